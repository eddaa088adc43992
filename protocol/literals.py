"""The protocol's version and enumerated values, which the command line needs without the messages."""

from typing import Literal

PROTOCOL_VERSION = 3

LocalSolver = Literal["interior-point", "slsqp"]
Slack = Literal["reference", "shared"]  # who takes up the balance in a power flow
Status = Literal["converged", "not_converged", "infeasible", "failed"]
# What a problem asks for. "screening": a point after one outage, given the last dispatch. "feasibility": the
# least power imbalance, at any cost.
Goal = Literal["cost", "screening", "feasibility"]
