"""`tieline broker`, `agent` and `node`: one party, run from its own folder."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import parameters
from tieline.cli.exits import finish
from tieline.cli.terminal import note
from tieline.protocol.errors import FinishedError
from tieline.protocol.transport.address import Address
from tieline.runs.options import Options


@parameters.with_options(["faults", "patience", "rule", "warm_start"])
def broker(
    folder: Annotated[Path, parameters.folder_argument("STUDY/broker", "The broker's folder.")],
    options: Options,
    listen: Annotated[
        Address | None,
        parameters.address_option(
            "--listen", "By default the study's port, on every interface unless its host is loopback."
        ),
    ] = None,
    every_round: Annotated[bool, typer.Option("--every-round", help="Print a line for each round.")] = False,
    insecure: parameters.InsecureOption = False,
    fresh: parameters.FreshOption = False,
) -> None:
    """Run the broker of a study, or resume its unfinished run.

    \b
    Example:
      tieline broker study/broker
    """
    from tieline.cli.serving import serve_broker
    from tieline.runs.folders.broker_folder import read_broker_folder

    study, address = read_broker_folder(folder)
    address = listen or address.for_listening()
    is_solved = serve_broker(
        folder, study, address, options, every_round=every_round, fresh=fresh, insecure=insecure
    )
    finish(is_solved)


@parameters.with_options(["warm_start", "patience"])
def agent(
    folder: Annotated[Path, parameters.folder_argument("STUDY/area-N", "The area's folder.")],
    options: Options,
    address: Annotated[
        Address | None, parameters.address_option("--broker", "By default the one in area.toml.")
    ] = None,
    insecure: parameters.InsecureOption = False,
    fresh: parameters.FreshOption = False,
) -> None:
    """Run one area's agent, or resume its unfinished run.

    \b
    Example:
      tieline agent study/area-1
    """
    from tieline.cli.serving import serve_agent

    is_solved = serve_agent(folder, address, options, fresh=fresh, insecure=insecure)
    finish(is_solved)


@parameters.with_options(["patience"])
def node(
    study: parameters.StudyArgument,
    options: Options,
    host: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The name or IP address of rank 0. By default its host name."),
    ] = None,
    insecure: parameters.InsecureOption = False,
    fresh: parameters.FreshOption = False,
) -> None:
    """Run the broker or one agent, chosen by this process's MPI or Slurm rank.

    \b
    Examples, for three areas:
      mpirun -n 4 tieline node study
      srun -n 4 tieline node study

    Rank 0 is the broker, and the others are the areas in order. STUDY must be on a file system that all
    share. An unfinished run is resumed, and a finished one is left as it is.
    """
    from tieline.cli.serving import serve_agent, serve_broker
    from tieline.results.party_folders import broker_folder, folder_of
    from tieline.results.party_results import read_broker_result
    from tieline.runs.folders.broker_folder import read_broker_folder
    from tieline.runs.launchers.cluster import Job, is_confirmed

    given = read_broker_folder(host_folder := broker_folder(study))[0]
    job = Job.from_environment(study, len(given.areas))
    # A restarted job may have been stopped after this party finished, and before the others did.
    if job.rank:
        folder = folder_of(study, sorted(given.areas)[job.rank - 1])
        try:
            if not fresh and is_confirmed(folder, host_folder):
                note(f"{folder} holds a finished run. Add --fresh to replace it.")
            else:
                serve_agent(folder, job.broker_address, options, fresh=fresh, insecure=insecure)
        except FinishedError as finished:
            note(str(finished))
        return  # mpirun and srun kill all ranks once one fails, so only the broker may exit with 1
    folder, address = host_folder, job.listening_address
    try:
        with job.announcing(host) as announce:
            is_solved = serve_broker(
                folder, given, address, options, on_listening=announce, fresh=fresh, insecure=insecure
            )
    except FinishedError as finished:
        note(str(finished))
        is_solved = read_broker_result(folder).status == "converged"
    finish(is_solved)
