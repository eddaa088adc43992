"""Executing a run on new parties, each with its own folder: as local processes, or in the simulation."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from tieline.files.atomic import scratch_folder
from tieline.protocol.errors import PeerError
from tieline.results.assemble import Parts
from tieline.results.file_names import BROKER_FOLDER, RESULT_FILE, party_folder
from tieline.results.progress import OnProgress
from tieline.results.result import Result
from tieline.runs.folders.area_folder import area_layout
from tieline.runs.folders.broker_folder import broker_layout
from tieline.runs.folders.out_folder import KindOfRun
from tieline.runs.folders.study_folder import write_study
from tieline.runs.folders.warm_start import earlier_state, kept_state, set_warm_start, states_in
from tieline.runs.launchers.local.fork_server import ForkServer
from tieline.runs.launchers.local.launcher import LocalLauncher
from tieline.runs.launchers.supervisor import Supervisor
from tieline.runs.merge import stored_parts
from tieline.runs.options import Options
from tieline.runs.prepare import Prepared
from tieline.runs.rules import absolute_rule, packed_rule


class DistributedExecutor:
    """It is given only the study and the areas' own inputs."""

    resumes: KindOfRun | None = "distributed"

    def __init__(
        self,
        prepared: Prepared,
        options: Options,
        fork_server: Callable[[], AbstractContextManager[ForkServer]],
    ) -> None:
        if options.rule and isinstance(options.rule, str):
            options = replace(options, rule=absolute_rule(options.rule))
        elif options.starts_processes:
            packed_rule(options.rule)  # raises InputError if the function cannot be sent to the broker
        self._study, self._areas = prepared.hosted or prepared.study, prepared.areas
        self._options, self._fork_server = options, fork_server
        self._states = self._earlier_states()

    @contextmanager
    def execute(self, out: Path | None, on_progress: OnProgress | None) -> Iterator[Parts]:
        with (
            self._fork_server() if self._options.starts_processes else nullcontext() as server,
            nullcontext(out) if out else scratch_folder(server.scratch if server else None) as place,
        ):
            folder = Path(place)
            process_ids, virtual_seconds = self._run(folder, server, on_progress)
            if missing := self._without_result(folder):
                raise PeerError(
                    f"area {missing[0]} was lost at the end of the run, before it had stored its result"
                )
            parts, _ = stored_parts(folder)
            run = replace(
                parts.run,
                transport=self._options.transport,
                virtual_seconds=virtual_seconds,
                process_ids=process_ids,
            )
            yield replace(parts, run=replace(run, states=states_in(folder)) if run.converged else run)

    def _run(
        self, folder: Path, server: ForkServer | None, on_progress: OnProgress | None
    ) -> tuple[dict[str, int], float | None]:
        """Return the parties' process ids, or the time on the simulation's clock."""
        # If an earlier run was interrupted after the parties finished, only the merge remains.
        options, must_run, supervisor = self._options, bool(self._without_result(folder)), None
        if must_run and server:
            supervisor = Supervisor(
                LocalLauncher(server, folder, options), self._study.areas, options.patience_seconds
            )

        def start_broker() -> None:
            for party, state in self._states.items():
                set_warm_start(folder / party, state)
            if supervisor:
                supervisor.start_broker()

        write_study(folder, self._study, self._areas, with_keys=bool(server), on_broker_written=start_broker)
        if supervisor:
            return supervisor.run(on_progress), None
        if not must_run:
            return {}, None
        from tieline.runs.simulation import simulate  # late, because it loads the parties' code

        return {}, simulate(folder, options, on_progress)

    def _without_result(self, folder: Path) -> list[int | str]:
        parties: list[int | str] = [*self._study.areas, "broker"]
        return [party for party in parties if not (party_folder(folder, party) / RESULT_FILE).exists()]

    def _earlier_states(self) -> dict[str, bytes]:
        """Read each party's warm start now, since this run may replace the earlier run's folder."""
        if not (earlier := self._options.warm_start):
            return {}
        layouts: dict[str, str | None] = {BROKER_FOLDER: broker_layout(self._study)}
        layouts |= {party_folder(Path(), area).name: area_layout(each) for area, each in self._areas.items()}
        if self._study.is_hosted:  # an own model may change from day to day, and its area then starts cold
            layouts = dict.fromkeys(layouts)
        if isinstance(earlier, Result):
            return {party: kept_state(earlier.states, party, layout) for party, layout in layouts.items()}
        return {party: earlier_state(Path(earlier) / party, layout) for party, layout in layouts.items()}
