"""The options that the broker's algorithm depends on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from tieline.broker.algorithms.registry import DEFAULT_METHOD, METHODS, Parameters
from tieline.protocol.analyses import OPF
from tieline.protocol.formulations import DEFAULT_FORMULATION, FORMULATIONS
from tieline.protocol.literals import LocalSolver, Slack

SCALED_RHO = 0.0  # as `rho`, it stands for a default that follows the price scale


@dataclass(frozen=True)
class Settings:
    method: str = DEFAULT_METHOD
    rho: float = 1e5  # a fixed penalty, in $/h per p.u.² or rad². The default is the paper's
    tolerance: float = 1e-4
    max_rounds: int = 5000
    local_solver: LocalSolver = "interior-point"
    staleness: int = 0  # how many rounds the broker may go on without an area's reply
    formulation: str = DEFAULT_FORMULATION
    bound: str | None = None  # the relaxation that gives a lower bound, once the run has converged
    analysis: str = OPF
    slack: Slack = "reference"  # this and the next are for a power flow
    q_limits: bool = False
    parameters: Parameters = field(default_factory=dict)  # those of the method beside rho, if they are set

    def method_parameters(self, price_scale: float) -> Parameters:
        """The parameters of a method that has `defaults`, each as given or by default."""
        if not (defaults := METHODS[self.method].defaults):
            return {}
        given = self.parameters if self.rho == SCALED_RHO else {**self.parameters, "rho": self.rho}
        return defaults(price_scale * FORMULATIONS[self.formulation].penalty_scale, given)

    def with_defaults(self, price_scale: float) -> "Settings":
        parameters = {**self.parameters, **self.method_parameters(price_scale)}
        return replace(self, rho=parameters.pop("rho", self.rho), parameters=parameters)

    @staticmethod
    def from_flat(values: Mapping[str, Any]) -> "Settings":
        """Files and options have the parameters beside the other settings."""
        own = {each.name: values[each.name] for each in fields(Settings) if each.name in values}
        return Settings(**own, parameters={name: values[name] for name in values if name not in own})
