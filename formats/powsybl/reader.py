"""From a CGMES, XIIDM, JIIDM or UCTE-DEF model to a case."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.files.errors import InputError
from tieline.formats.powsybl import hvdc, loads, tables
from tieline.formats.powsybl.areas import area_names
from tieline.formats.powsybl.branches import Branch, branches
from tieline.formats.powsybl.buses import Bus, Topology
from tieline.formats.powsybl.cgmes import correct_cgmes
from tieline.formats.powsybl.documents import SUFFIXES, model_documents
from tieline.formats.powsybl.generators import Generator, generators
from tieline.formats.powsybl.hvdc import DcLine
from tieline.formats.powsybl.inverters import Battery, inverters
from tieline.formats.powsybl.loading import BASE_MVA, Network, natural_order
from tieline.formats.powsybl.loads import FixedInjection
from tieline.formats.powsybl.reactive_limits import ReactiveLimits
from tieline.formats.powsybl.ucte import correct_ucte
from tieline.formats.powsybl.unmodelled import refuse_unmodelled, warn_of_controls
from tieline.grid.case import Case
from tieline.grid.costs import Costs
from tieline.grid.elements import ISOLATED_BUS, PQ_BUS, PV_BUS, REFERENCE_BUS
from tieline.grid.topology import components
from tieline.grid.validation import case_warnings, check_case


def read_model(path: Path, *, dc_lines: bool = False) -> Case:
    """Read a file, folder or archive. `dc_lines` has no effect, since HVDC lines are always modelled."""
    documents = model_documents(path)
    network = Network(documents, str(path))
    refuse_unmodelled(network, documents)
    try:
        if network.format == "CGMES":
            correct_cgmes(network, network.cim)
        elif network.format == "UCTE":
            correct_ucte(network)
        with np.errstate(all="ignore"):  # the check reports any value that is not finite
            case = _case(network, _case_name(path))
    except ArithmeticError:
        raise InputError(
            f"{path}: a nominal voltage, ratio or impedance is zero or far out of range. Check the units."
        ) from None
    check_case(case, str(path))
    warn_of_controls(network)
    return replace(case, warnings=(*network.warnings, *case_warnings(case, is_whole=True)))


def _case_name(path: Path) -> str:
    if path.is_dir():
        return path.resolve().name
    unpacked = Path(path.stem)
    return unpacked.stem if unpacked.suffix.lower() in SUFFIXES else path.stem


def _case(network: Network, name: str) -> Case:
    topology, limits = Topology(network), ReactiveLimits(network)
    boundary_buses = loads.add_boundary_buses(network, topology)
    lines = branches(network, topology, boundary_buses)
    links = list(hvdc.dc_lines(network, topology, limits))
    behind_inverters = list(inverters(network, topology))
    units = [
        *generators(network, topology, limits, boundary_buses),
        *hvdc.lone_converters(network, topology, limits),
        *(each for each in behind_inverters if isinstance(each, Generator)),
    ]
    fixed = [
        *loads.add_loads(network, topology),
        *(each for each in behind_inverters if isinstance(each, FixedInjection)),
        *loads.exchanges(network, topology, boundary_buses),
    ]
    loads.add_shunts(network, topology)

    buses = topology.numbered_buses()
    kinds = _bus_kinds(network, buses, units, lines, links)
    feeding = {each.terminal.bus for each in fixed if each.terminal.is_connected and each.power_mva}
    for bus, kind in kinds.items():
        if kind == ISOLATED_BUS and (any(bus.load_mva) or bus in feeding):
            network.warn("No generator can supply these buses, so they are dead and serve no load", bus.name)
    area_of = area_names(network)
    areas = sorted({area_of[bus.voltage_level] for bus in buses}, key=natural_order)
    area_number = {area: row + 1 for row, area in enumerate(areas)}
    return Case(
        name=name,
        base_mva=BASE_MVA,
        buses=tables.bus_table(
            buses, list(kinds.values()), [area_number[area_of[bus.voltage_level]] for bus in buses]
        ),
        generators=tables.generator_table(units),
        branches=tables.branch_table(lines),
        costs=Costs.free(len(units)),
        reactive_costs=Costs.free(len(units)),
        dc_lines=tables.dc_line_table(links),
        dc_costs=Costs.free(len(links)),
        has_costs=False,
        dc_lines_count=bool(links),
        # A grid with only one area is partitioned later. Its name would fit none of the parts, so omit it.
        area_names=dict(enumerate(areas, 1)) if len(areas) > 1 else {},
        storage=tables.storage_table([each for each in behind_inverters if isinstance(each, Battery)]),
        fixed_generation=tables.fixed_table(fixed),
        boundary_nodes={
            row["pairing_key"]: boundary_buses[row["id"]].number
            for row in network.rows("boundary_lines")
            if row["pairing_key"] and row["id"] in boundary_buses
        },
    )


def _bus_kinds(
    network: Network, buses: list[Bus], units: list[Generator], lines: list[Branch], links: list[DcLine]
) -> dict[Bus, int]:
    """Isolate the buses that no generator can supply, and give each synchronous island a reference bus."""

    def islands(joining: Sequence[Branch | DcLine]) -> dict[Bus, int]:
        ends = [(each.from_bus.number - 1, each.to_bus.number - 1) for each in joining if each.is_closed]
        tails, heads = np.array(ends, dtype=np.int64).reshape(-1, 2).T
        return dict(zip(buses, components(len(buses), tails, heads).tolist(), strict=True))

    running = sorted((unit for unit in units if unit.terminal.is_connected), key=lambda unit: -unit.pmax_mw)
    island, synchronous = islands([*lines, *links]), islands(lines)
    supplied = {island[unit.terminal.bus] for unit in running if unit.pmax_mw > 0}
    if not supplied:
        raise InputError(f"{network.source}: no generator that can produce power is connected to the grid.")
    kinds = dict.fromkeys(buses, PQ_BUS) | {unit.terminal.bus: PV_BUS for unit in running}
    references: dict[int, Bus] = {}
    for bus in [*(unit.terminal.bus for unit in running), *buses]:
        references.setdefault(synchronous[bus], bus)
    kinds |= dict.fromkeys(references.values(), REFERENCE_BUS)
    return kinds | {bus: ISOLATED_BUS for bus in buses if island[bus] not in supplied}
