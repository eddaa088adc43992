"""The benchmark's command line."""

import signal
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.comparison import compare
from benchmarks.judge import pglib_cases
from benchmarks.latency import compare_delays
from benchmarks.leak.comparison import report_leaks
from benchmarks.leak.scan import report_scan_leaks
from benchmarks.methods.comparison import Limits, compare_methods
from benchmarks.operation.comparison import Part, compare_operation
from benchmarks.own_models import OWN_MODEL_CASES, compare_own_models
from benchmarks.plot import SUFFIXES
from benchmarks.record import Record
from benchmarks.relaxations import compare_gaps
from benchmarks.runs import PEERS
from benchmarks.scan import SCAN_CASES, compare_scans
from benchmarks.specs import OWN_AREAS, bus_count, checked, has_own_areas, name_of
from benchmarks.sweep import sweep
from tieline.broker.algorithms.registry import DEFAULT_METHOD, METHODS
from tieline.cli.exits import failures_reported
from tieline.files.errors import InputError
from tieline.protocol.formulations import FORMULATIONS

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)

Cases = Annotated[
    list[str] | None,
    typer.Argument(
        help="PGLib names: 118_ieee, 118_ieee/3 in three areas, or 588_sdet/case in its own areas."
    ),
]
RecordFile = Annotated[
    Path | None,
    typer.Option(
        help="Add each outcome to this file, and skip the runs that it has. Start a new one for new code."
    ),
]
Methods = Annotated[list[str] | None, typer.Option(help=f"By default newton and {DEFAULT_METHOD}.")]
Repeats = Annotated[int, typer.Option(min=1, help="How many runs to take the median time of.")]
Limit = Annotated[
    float,
    typer.Option(min=0, help="Seconds after which a run is stopped. With 0, only the record is printed."),
]
MaxRounds = Annotated[int, typer.Option(min=1, help="Rounds after which a run has failed.")]

PEER_CASES = ["118_ieee", "588_sdet", "588_sdet/case", "1354_pegase", "2869_pegase", "9241_pegase"]
PEER_CASES += ["10000_goc", "10000_goc/case", "13659_pegase"]
LATENCY_CASES = ["118_ieee", "1354_pegase", "2869_pegase"]
LEAK_CASES = ["ieee14", "24_ieee_rts/4", "30_ieee/3", "39_epri/3", "57_ieee/2", "73_ieee_rts/3", "118_ieee/3"]


@app.command("peers")
@failures_reported()
def peers(
    cases: Cases = None,
    method: Methods = None,
    peer: Annotated[list[str] | None, typer.Option(help="ipopt, pypower or none. By default ipopt.")] = None,
    repeats: Repeats = 3,
    limit: Limit = 300,
    memory: Annotated[bool, typer.Option("--memory", help="Measure memory, in one more run.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw time against size, in an SVG or PNG file.")] = None,
    record: RecordFile = None,
) -> None:
    """The whole command beside the central solvers' solve time. Example: peers 9241_pegase/8"""
    if plot and plot.suffix not in SUFFIXES:
        raise InputError(f"{plot}: the name of the plot must end in {' or '.join(SUFFIXES)}.")
    specs, methods = checked(cases or PEER_CASES), _methods(method)
    central = [name for name in _among("peer", peer or ["ipopt"], [*PEERS, "none"]) if name in PEERS]
    compare(Record(record), specs, methods, central, repeats, limit, watch_memory=memory, plot=plot)


@app.command("sweep")
@failures_reported()
def sweep_pglib(
    cases: Cases = None,
    method: Methods = None,
    min_buses: int = 0,
    max_buses: int | None = None,
    own_areas: Annotated[
        bool, typer.Option("--own-areas", help="Only the cases that have two or more areas, in those areas.")
    ] = False,
    jobs: Annotated[int, typer.Option(min=1, help="How many cases run at once.")] = 1,
    limit: Limit = 300,
    record: RecordFile = None,
) -> None:
    """Solve all of PGLib, and exit with 1 on a false verdict. Example: sweep --max-buses 3500 --jobs 2"""
    methods = _methods(method)
    sizes = {spec: bus_count(name_of(spec)) for spec in checked(cases or list(pglib_cases()))}
    specs = [spec for spec, buses in sizes.items() if min_buses <= buses <= (max_buses or buses)]
    if own_areas:
        specs = [f"{name}/{OWN_AREAS}" for name in dict.fromkeys(map(name_of, specs)) if has_own_areas(name)]
    if not specs:
        raise InputError("no case is left to run. Check --min-buses, --max-buses and --own-areas.")
    if not sweep(Record(record), specs, methods, limit, jobs):
        raise typer.Exit(1)


@app.command("latency")
@failures_reported()
def latency(
    cases: Cases = None,
    method: Methods = None,
    delay_ms: Annotated[
        list[float] | None, typer.Option(min=0, help="The one-way delay. By default 0, 20 and 100.")
    ] = None,
    repeats: Repeats = 3,
    limit: Limit = 300,
    record: RecordFile = None,
) -> None:
    """The time to solution over slow links. Example: latency 118_ieee --delay-ms 50"""
    specs, methods = checked(cases or LATENCY_CASES), _methods(method)
    compare_delays(Record(record), specs, methods, sorted(set(delay_ms or [0, 20, 100])), repeats, limit)


@app.command("bus")
@failures_reported()
def bus(
    rounds: Annotated[int, typer.Option(min=1, help="The rounds in each run.")] = 1000,
    repeats: Repeats = 5,
    record: RecordFile = None,
) -> None:
    """A round of four idle areas, beside HELICS and bare pyzmq. Example: bus --repeats 9"""
    from benchmarks.bus.comparison import compare_buses  # only this benchmark loads HELICS

    compare_buses(Record(record), rounds, repeats)


@app.command("operation")
@failures_reported()
def operation(
    cases: Cases = None,
    part: Annotated[list[Part] | None, typer.Option(help="What to measure. By default all four.")] = None,
    method: Annotated[list[str] | None, typer.Option(help="By default each part has its own.")] = None,
    repeats: Repeats = 3,
    limit: Annotated[float, typer.Option(min=1, help="Seconds after which a run is stopped.")] = 1800,
    record: RecordFile = None,
) -> None:
    """A day, a rolling horizon, outages and a Session. Example: operation 118_ieee/3 --part day"""
    specs, methods = checked(cases or []), method and _methods(method)
    compare_operation(Record(record), part or list(Part), specs, methods, repeats, limit)


@app.command("methods")
@failures_reported()
def methods(
    cases: Cases = None,
    formulation: Annotated[list[str] | None, typer.Option(help="By default all.")] = None,
    method: Annotated[list[str] | None, typer.Option(help="By default all.")] = None,
    max_rounds: MaxRounds = 5000,
    limit: Annotated[
        float, typer.Option(min=0, help="Processor seconds for a run. With 0, only the record is printed.")
    ] = 20,
    record: RecordFile = None,
) -> None:
    """Rounds by method and formulation. Example: methods 14_ieee/2 --formulation ac"""
    specs, methods = checked(cases or []), _among("method", method or [], METHODS)
    formulations = _among("formulation", formulation or [], FORMULATIONS)
    compare_methods(Record(record), specs, formulations, methods, Limits(max_rounds, limit))


@app.command("relaxations")
@failures_reported()
def relaxations(
    cases: Annotated[
        list[str] | None, typer.Argument(help="By default all to 300 buses, and 1354_pegase.")
    ] = None,
    method: Annotated[str, typer.Option(help="Tieline's method.")] = DEFAULT_METHOD,
    max_rounds: MaxRounds = 1000,
    record: RecordFile = None,
) -> None:
    """The SOC relaxation's gap beside PGLib's. Example: relaxations 118_ieee__api"""
    compare_gaps(Record(record), cases or [], method, max_rounds)


@app.command("leak")
@failures_reported()
def leak(cases: Cases = None, record: RecordFile = None) -> None:
    """A broker's errors in estimating each area's data, in an OPF and in a scan. Example: leak 57_ieee/2"""
    report_leaks(Record(record), checked(cases or LEAK_CASES))
    report_scan_leaks(checked(cases or LEAK_CASES))


@app.command("own-models")
@failures_reported()
def own_models(
    cases: Annotated[list[str] | None, typer.Argument(help="PGLib cases. By default three sizes.")] = None,
    method: Annotated[list[str] | None, typer.Option(help="By default newton and admm.")] = None,
) -> None:
    """Rounds from each area's own model, beside those of a split. Example: own-models 118_ieee"""
    compare_own_models(cases or OWN_MODEL_CASES, _methods(method))


@app.command("scan")
@failures_reported()
def scan(
    cases: Annotated[
        list[str] | None, typer.Argument(help="MATPOWER cases. By default two large ones.")
    ] = None,
    method: Annotated[str, typer.Option(help="Tieline's method.")] = "newton",
    delay_ms: Annotated[float, typer.Option(min=0, help="The one-way delay in a second run.")] = 20,
) -> None:
    """The power flow after every branch outage, beside lightsim2grid. Example: scan case1354pegase"""
    compare_scans(cases or SCAN_CASES, method, delay_ms)


def _methods(given: list[str] | None) -> list[str]:
    return _among("method", given or ["newton", DEFAULT_METHOD], [*METHODS, "central"])


def _among(option: str, given: list[str], known: Collection[str]) -> list[str]:
    for name in given:
        if name not in known:
            raise InputError(f"--{option} is {name!r}, and must be one of {', '.join(known)}.")
    return list(dict.fromkeys(given))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the runs in progress are ended too
    app(prog_name="scripts/benchmark")
