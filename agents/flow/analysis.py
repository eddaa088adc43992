"""What `area_formulation` gives for a power flow, which has no subproblem: see `FlowPlan`."""

from tieline.agents.opf.analysis import formulated

__all__ = ["formulated"]
