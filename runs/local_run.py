"""Solving on this machine, by whichever method and transport.

Enter `LocalRun` before importing numpy or reading a case, so that the fork server starts meanwhile.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self

from tieline.files.errors import InputError
from tieline.protocol.errors import JournalError
from tieline.runs.launchers.local.fork_server import ForkServer

if TYPE_CHECKING:
    from tieline.results.progress import OnProgress
    from tieline.results.result import Result
    from tieline.runs.options import Options
    from tieline.runs.prepare import Grid, Prepared
    from tieline.runs.solve import Executor


class LocalRun:
    """`with LocalRun() as run: run.solve(...)`, for one case or for many, one after another."""

    is_open_ended = False

    def __init__(self, *, expects_processes: bool = True) -> None:
        self._expects_processes = expects_processes
        self._server: ForkServer | None = None

    def __enter__(self) -> Self:
        if self._expects_processes:
            self._server = ForkServer()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def solve(
        self,
        case: Grid,
        options: Options,
        out: Path | None = None,
        on_progress: OnProgress | None = None,
        *,
        fresh: bool = False,
    ) -> Result:
        """Solve a case in areas, or own models. Write the result, history and parties' folders to `out`.

        Raises InputError for bad input, and PeerError if a party is lost or refused.
        """
        from tieline.runs.solve import solve_case

        try:
            return solve_case(
                case, options, self.executor, out, on_progress, fresh=fresh, is_open_ended=self.is_open_ended
            )
        except JournalError as error:
            raise InputError(str(error)) from None

    def executor(self, prepared: Prepared, options: Options) -> Executor:
        if options.is_central:
            from tieline.runs.central import central_executor

            return central_executor(prepared)
        from tieline.runs.distributed import DistributedExecutor

        return DistributedExecutor(prepared, options, self._fork_server)

    def close(self) -> None:
        server, self._server = self._server, None
        if server:
            server.close()

    @contextmanager
    def _fork_server(self) -> Iterator[ForkServer]:
        """A failure in the block ends the server and any remaining parties. The next block starts another."""
        self._server = self._server or ForkServer()
        try:
            yield self._server
        except BaseException:
            self.close()
            raise
