"""An area's Hello, and its inputs under the terms that the Welcome brings."""

from dataclasses import replace

from tieline.agents.joining.declaration import Declaration
from tieline.agents.joining.terms import agreed_inputs
from tieline.agents.subproblem import area_formulation
from tieline.grid.own_model import rebased
from tieline.grid.renumbering import Renumbering
from tieline.protocol.analyses import FLOW
from tieline.protocol.errors import ProtocolError
from tieline.protocol.fields import record
from tieline.protocol.formulations import FORMULATIONS
from tieline.protocol.messages import SCALE_BASE_MVA, Hello, Terms, Welcome
from tieline.runs.analyses import inputs_of
from tieline.runs.folders.area_folder import AreaInputs

TERMS = record(Terms)  # as an area's result stores them


class Joining:
    def __init__(self, inputs: AreaInputs) -> None:
        self.inputs = inputs
        self.declared = Declaration(inputs, inputs.area, is_flow=inputs.analysis == FLOW)

    def hello(self, started: float) -> Hello:
        inputs, border = self.inputs, self.declared.border
        if inputs.own_model:
            rescaled = replace(inputs, case=rebased(inputs.case, SCALE_BASE_MVA))
            border = replace(border, price_scale=inputs_of(inputs.analysis).own_scale(rescaled))
        return Hello(
            study=inputs.study,
            base_mva=inputs.case.base_mva,
            methods=inputs.methods,
            started=started,
            border=border,
            name=inputs.own_model.name if inputs.own_model else "",
            formulation=inputs.formulation,
            bound=inputs.bound or "",
            analysis=inputs.analysis,
        )

    def under(self, area: int, terms: Terms) -> AreaInputs:
        return replace(self.inputs, **vars(agreed_inputs(self.declared, area, terms)), area=area)

    def agreed(self, area: int, welcome: Welcome) -> AreaInputs:
        """Raise ProtocolError if the Welcome does not fit the Hello, or InputError if its settings do not."""
        if welcome.formulation not in FORMULATIONS:
            raise ProtocolError(f"the formulation {welcome.formulation[:20]} is not known")
        inputs = replace(
            self.under(area, welcome.terms), study=welcome.study, formulation=welcome.formulation
        )
        if not self.inputs.formulation:
            inputs_of(inputs.analysis).require_solvable(inputs, inputs.formulation, inputs.bound)
        on_the_wire = Renumbering.for_the_wire(inputs.nodes)(inputs.case)
        shared = area_formulation(inputs.formulation, inputs.analysis).shared_variables(on_the_wire, area)
        if shared != welcome.variables:
            raise ProtocolError("the broker names other shared variables than the area's ties call for")
        return inputs
