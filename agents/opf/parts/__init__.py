"""The parts of the OPF. The numbers are those of the paper's equations.

Stored warm starts hold the variables and multipliers in this order, so a new part goes at the end.
"""

from tieline.agents.opf.model import Part
from tieline.agents.opf.parts import buses, costs, generators, lines, reactive_limits, storage

PARTS: tuple[Part, ...] = (
    buses.bus_voltages,  # 16, 19
    buses.power_balance,  # 17, 20
    lines.flow_limits,
    lines.angle_limits,
    generators.generator_outputs,  # 16, 19
    generators.capability_curves,
    costs.generator_costs,  # 15, 18
    lines.dc_lines,
    costs.dc_line_costs,
    buses.shortfall,
    storage.storage_outputs,
    storage.stored_energy,
    generators.ramp_limits,
    generators.redispatch_limits,
    storage.thermal_ratings,
    lines.schedules,
    buses.current_loads,
    buses.dead_buses,
    storage.converter_losses,
    generators.plant_limits,
    reactive_limits.voltage_dependent_limits,
    reactive_limits.piecewise_curves,
    lines.link_directions,
)
