"""`tieline launch`"""

import shlex
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import parameters
from tieline.cli.results import merge
from tieline.cli.terminal import note, say
from tieline.files.errors import InputError
from tieline.runs.options import Options


@parameters.with_options(["faults", "patience"])
def launch(
    study: parameters.StudyArgument,
    hosts_file: Annotated[
        Path, parameters.folder_argument("HOSTS", "A TOML file that gives each party a host.")
    ],
    options: Options,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the commands, and run none.")] = False,
    fresh: parameters.FreshOption = False,
    as_json: parameters.JsonOption = False,
) -> None:
    """Run a study on other machines over ssh, and merge its results.

    \b
    Example:
      tieline launch study hosts.toml

    Each party's folder is copied to its host. Every host needs Tieline, and must let you in without a
    password. An unfinished run is resumed.
    """
    if sys.platform == "win32":
        raise InputError(
            "`tieline launch` does not run on Windows. Run it under WSL, or start each party yourself with "
            "`tieline broker` and `tieline agent`."
        )
    from tieline.cli.progress import show_log
    from tieline.cli.serving import patience_of
    from tieline.protocol.transport.faults_file import check_targets
    from tieline.results.file_names import RESULT_FILE
    from tieline.results.party_folders import broker_folder, folder_of
    from tieline.runs.folders.broker_folder import read_broker_folder
    from tieline.runs.launchers.ssh import RemoteParty, SshLauncher, read_hosts
    from tieline.runs.launchers.supervisor import Supervisor

    given, address = read_broker_folder(broker_folder(study))
    hosts, faults = read_hosts(hosts_file, given, address), options.injected_faults
    check_targets(faults, given.areas)
    remotes = {
        party: RemoteParty(
            party, host, folder_of(study, party), hosts.broker_address, faults, options.patience
        )
        for party, host in hosts.parties.items()
    }
    if dry_run:
        for remote in remotes.values():
            say(f"# {remote.name} gets {', '.join(remote.inputs())}")
            fetches = map(remote.fetch_command, remote.outputs())
            for command in (remote.copy_command(fresh), remote.run_command(fresh), *fetches):
                say(shlex.join(command))
        return
    if not fresh and (study / RESULT_FILE).exists():
        raise InputError(f"{study} already holds a result. Add --fresh to replace it.")
    for remote in remotes.values():
        remote.check_fetch_target()
    for remote in remotes.values():
        note(f"Copying {remote.name} to {remote.host.name}")
        remote.copy(fresh)
    show_log()
    with closing(SshLauncher(remotes, faults, fresh, note)) as launcher:
        Supervisor(launcher, given.areas, patience_of(options)).run()
    for remote in remotes.values():
        remote.fetch()
    merge(study, as_json)
