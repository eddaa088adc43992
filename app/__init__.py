"""Distributed AC optimal power flow for control centres that will not share their grids.

The names in `__all__` are the whole public Python surface. They are loaded on first use, so that the command
line can answer without waiting for numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tieline.version import __version__ as __version__

__all__ = [
    "Case",
    "InputError",
    "PeerError",
    "Progress",
    "Result",
    "Round",
    "Session",
    "Update",
    "estimate",
    "flow",
    "load_case",
    "load_result",
    "plot",
    "report",
    "solve",
]

_MODULES = {
    "Case": "case",
    "InputError": "files.errors",
    "PeerError": "protocol.errors",
    "Progress": "results.progress",
    "Result": "results.result",
    "Round": "broker.algorithms.admm.user_rule",
    "Session": "session",
    "Update": "broker.algorithms.admm.user_rule",
}

if TYPE_CHECKING:
    from tieline.api import estimate, flow, load_case, load_result, plot, report, solve
    from tieline.broker.algorithms.admm.user_rule import Round, Update
    from tieline.case import Case
    from tieline.files.errors import InputError
    from tieline.protocol.errors import PeerError
    from tieline.results.progress import Progress
    from tieline.results.result import Result
    from tieline.session import Session
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'tieline' has no attribute {name!r}")
        return getattr(import_module(f"tieline.{_MODULES.get(name, 'api')}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
