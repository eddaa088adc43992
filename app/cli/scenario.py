"""`tieline scenario list | show | copy | run`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import parameters
from tieline.cli.exits import failures_reported, finish
from tieline.cli.terminal import note, say
from tieline.files.errors import InputError
from tieline.runs.options import Options

if TYPE_CHECKING:
    from tieline.scenarios.scenario import Scenario

group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="NAME|FILE", help="A name from `tieline scenario list`, or a .toml file.")
]


@group.callback()
def _scenario() -> None:
    """List, show and run repeatable studies, such as the paper's.

    \b
    Example:
      tieline scenario run paper-quadratic
    """


@group.command("list")
@failures_reported()
def list_scenarios() -> None:
    """List the bundled scenarios.

    \b
    Example:
      tieline scenario list
    """
    from tieline.cli.layout import laid_out
    from tieline.reports.text import tabulated
    from tieline.scenarios.scenario import bundled_scenarios, load_scenario

    rows = ((name, load_scenario(name).title) for name in bundled_scenarios())
    say(laid_out(tabulated("", ("Scenario", "Title"), rows, prose=1)))


@group.command("show")
@failures_reported()
def show_scenario(name: ScenarioArgument) -> None:
    """Print a scenario's file, to read or to start your own from.

    \b
    Example:
      tieline scenario show paper-linear > mine.toml
    """
    from tieline.files.text import read_text
    from tieline.scenarios.scenario import load_scenario

    say(read_text(load_scenario(name).path).expandtabs(4).rstrip())


@group.command("copy")
@failures_reported()
def copy_scenario(
    name: ScenarioArgument, out: Annotated[Path, parameters.folder_argument("DIR", "The folder to write.")]
) -> None:
    """Copy a bundled scenario with its models and tables, to try other commands on them.

    \b
    Example:
      tieline scenario copy three-companies demo
    """
    from tieline.scenarios.scenario import copy_bundled

    say(f"{out} has {', '.join(copy_bundled(name, out))}.")


@group.command("run")
@parameters.with_options(["rule"])
@failures_reported()
def run_scenario(
    name: ScenarioArgument,
    options: Options,
    out: parameters.OutOption = None,
    scheduler: parameters.SchedulerOption = None,
    fresh: parameters.FreshOption = False,
    as_json: parameters.JsonOption = False,
) -> None:
    """Run a scenario, and check that it ends as it expects.

    \b
    Examples:
      tieline scenario run paper-quadratic
      tieline scenario run delay-sweep
      tieline scenario run delay-sweep --scheduler tcp://cluster:8786
      tieline scenario run mine.toml --out results

    Exits with 0 if the outcome is the expected one, even if that is a failure to converge, and 1 if not.
    A sweep writes sweep.csv and report.html to --out, by default NAME-results, and resumes there.
    """
    from tieline.runs.local_run import LocalRun

    with LocalRun() as run:
        from tieline.cli.running import run_and_report
        from tieline.results.file_names import SCENARIO_FILE
        from tieline.results.ownership import require_replaceable
        from tieline.scenarios.scenario import load_scenario

        scenario = load_scenario(name)
        tell = note if as_json else say
        tell(f"{scenario.title}\n{scenario.description}".rstrip() + "\n")
        if scenario.sweep:
            run.close()
            assert not callable(options.rule)  # the command line can only name one
            out = out or Path(f"{scenario.path.stem}-results")
            finish(_sweep(scenario, options.rule, out, scheduler, fresh=fresh, as_json=as_json))
        if scheduler:
            raise InputError(f"--scheduler is for a sweep, and {name} has no [sweep] table. Leave it out.")
        chosen = scenario.options_with(options.rule) if options.rule else scenario.options
        case = scenario.build_case()
        if out:
            require_replaceable(out, [SCENARIO_FILE])
        result = run_and_report(run, case, chosen, out, fresh=fresh, as_json=as_json)
    from tieline.runs.folders.out_folder import claimed
    from tieline.scenarios.outcome import outcome_of, write_outcome

    central = None
    if scenario.published and (out or not as_json):
        from tieline.runs.prepare import prepare
        from tieline.runs.solve import central_result

        central = central_result(prepare(case, scenario.options))
    outcome = outcome_of(scenario, result, central)
    if out:
        with claimed(out):
            write_outcome(out, outcome)
    if outcome.figures and not as_json:
        from tieline.cli.layout import laid_out
        from tieline.reports.scenarios import published_table

        say(f"\n{laid_out(published_table(outcome))}")
    tell(f"\n{outcome.verdict}")
    assert scenario.expected is not None
    finish(scenario.expected.is_met_by(result))


def _sweep(
    scenario: "Scenario", rule: str | None, out: Path, scheduler: str | None, *, fresh: bool, as_json: bool
) -> bool:
    """Return whether every run is as expected."""
    from tieline.cli.layout import laid_out
    from tieline.cli.progress import progress_bar
    from tieline.reports.scenarios import sweep_table
    from tieline.reports.writing import write_report
    from tieline.results.file_names import REPORT_FILE, SWEEP_TABLE_FILE
    from tieline.scenarios.sweep import run_sweep

    with progress_bar() as show:
        sweep = run_sweep(
            scenario,
            rule,
            out,
            fresh,
            lambda done, total: show(f"{done} of {total} runs", done, total),
            scheduler,
        )
    write_report(out)
    if as_json:
        say(json.dumps({"format": "tieline-sweep-table", "version": 1, "rows": sweep.rows}))
    else:
        say(laid_out(sweep_table(sweep)))
        say(f"\nThe table is in {out / SWEEP_TABLE_FILE}, and the plots in {out / REPORT_FILE}")
    is_met = scenario.expected is None or all(row["as_expected"] for row in sweep.rows)
    if not is_met:
        note(f"Not every run is as expected: {scenario.expected}.")
    return is_met
