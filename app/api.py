"""The public functions. Import them from `tieline`."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from inspect import signature
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from tieline import parameters
from tieline.case import Case, for_user, plain_copy, rechecked
from tieline.files.arguments import checked_arguments
from tieline.files.errors import InputError
from tieline.files.kinds import SWITCH
from tieline.formats import sources
from tieline.grid import case as grid
from tieline.grid.areas import assign_areas
from tieline.parameters import in_python_terms
from tieline.protocol.analyses import ESTIMATION, FLOW, OPF
from tieline.protocol.errors import PeerError
from tieline.results.file_names import RESULT_FILE
from tieline.results.progress import Progress
from tieline.results.result import Result
from tieline.runs.folders.warm_start import states_in
from tieline.runs.local_run import LocalRun
from tieline.runs.merge import open_result
from tieline.runs.option_kinds import TABLE, or_by_area
from tieline.runs.options import Objective, Options, PathLike, options_of
from tieline.runs.prepare import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Source = Case | PathLike | Mapping[str, Any]
_Format = Literal["svg", "pdf", "png"]


@checked_arguments(in_python_terms, source=parameters.SOURCE, dc_lines=SWITCH)
def load_case(
    source: PathLike | Mapping[str, Any],
    *,
    dc_lines: bool = False,
    objective: Objective = "cost",
    costs: PathLike | None = None,
) -> Case:
    """Load a case from a file, a name like "pglib:case118_ieee", a `ppc` dict or a pandapower net."""
    Options(objective=objective, costs=costs)  # raises InputError if either is unusable
    if isinstance(source, Mapping):
        case = sources.case_from_mapping(source, dc_lines=dc_lines)
    else:
        case = sources.load_case(os.fspath(source), dc_lines=dc_lines)
    case = sources.with_costs(case, costs)
    case = sources.with_least_losses(case) if objective == "losses" else case
    for warning in case.warnings:
        warnings.warn(f"{case.name}: {in_python_terms(warning)}", stacklevel=3)
    return for_user(case)  # a copy, as a reader may share arrays between tables or with the user's ppc


@checked_arguments(in_python_terms, **parameters.OF_SOLVE)
def solve(
    case: _Source | Sequence[_Source] | Mapping[str, _Source],
    *,
    out: PathLike | None = None,
    fresh: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    **keywords: Any,
) -> Result:
    """Solve a case, as `tieline solve` does. Each of that command's options is a keyword here.

    `case` may be a list of each area's own model, or a dict of them by name. Each model's `costs`, `series`
    and `contingencies` are then in a dict by name too.

    `areas` may also be a dict, list, array or Series, `series` a DataFrame, `contingencies` a list of
    branch rows, `schedule` and `faults` dicts, `rule` a function, and `warm_start` a Result. A run that finds
    no solution is returned with its status. Bad input raises InputError, and a lost party raises PeerError.
    """
    return _run(case, Options(**keywords), out, fresh, on_progress)


@checked_arguments(in_python_terms, **parameters.OF_SOLVE, measurements=or_by_area(TABLE))
def estimate(
    case: _Source | Sequence[_Source] | Mapping[str, _Source],
    measurements: PathLike | Any,
    *,
    out: PathLike | None = None,
    fresh: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    **keywords: Any,
) -> Result:
    """Estimate a grid's state, as `tieline estimate` does. Each of that command's options is a keyword here.

    `measurements` is a table's file or a DataFrame, with the columns kind, index, value and sigma. A run that
    reaches no estimate is returned with its status, and names any `unobservable` buses.
    """
    options = Options(analysis=ESTIMATION, measurements=measurements, **keywords)
    return _run(case, options, out, fresh, on_progress)


@checked_arguments(in_python_terms, **parameters.OF_SOLVE)
def flow(
    case: _Source | Sequence[_Source] | Mapping[str, _Source],
    *,
    out: PathLike | None = None,
    fresh: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    **keywords: Any,
) -> Result:
    """Solve a power flow, as `tieline flow` does. Each of that command's options is a keyword here.

    The result has the `violations`, and with `contingencies` a row for each of the `outages`. A flow that
    diverges is returned with its status, and its reason says where.
    """
    return _run(case, Options(analysis=FLOW, **keywords), out, fresh, on_progress)


def _run(
    case: _Source | Sequence[_Source] | Mapping[str, _Source],
    options: Options,
    out: PathLike | None,
    fresh: bool,
    on_progress: Callable[[Progress], None] | None,
) -> Result:
    with LocalRun(expects_processes=options.checked().starts_processes) as run:
        divided: Grid
        if parameters.are_models(case):
            divided = _agreed(case, options)
        else:
            whole = usable_case(cast(_Source, case), options.for_whole_case())
            divided = assign_areas(whole, options.areas, options.seed or 0)
        with peer_errors_in_python_terms():
            result = run.solve(divided, options, None if out is None else Path(out), on_progress, fresh=fresh)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=4)
    return result


def _agreed(given: Any, options: Options) -> Grid:
    from tieline.runs.own_models import read_model
    from tieline.runs.several_models import agreed_models

    def model(source: _Source) -> grid.Case:
        if isinstance(source, grid.Case):
            return rechecked(source, is_whole=False)
        if isinstance(source, Mapping):
            return sources.case_from_mapping(source, dc_lines=options.dc_lines, is_whole=False).copy()
        return read_model(os.fspath(source), options)

    if isinstance(given, Mapping):
        models = agreed_models([(name, model(source)) for name, source in given.items()], options)
    else:
        models = agreed_models([(each.name, each) for each in map(model, given)], options)
    for warning in models.warnings:
        warnings.warn(in_python_terms(warning), stacklevel=5)
    return models


def usable_case(case: grid.Case | PathLike | Mapping[str, Any], options: Options) -> grid.Case:
    """Load the case, or check and copy it. A result keeps the copy, so the user may change the original."""
    if not isinstance(case, grid.Case):
        loaded = load_case(case, **options.for_reading())
        return plain_copy(loaded)
    if options.dc_lines or options.objective != Options.objective:
        raise InputError("dc_lines and objective apply as a case is read. Give them to load_case.")
    return rechecked(sources.with_costs(case, options.costs))


@contextmanager
def peer_errors_in_python_terms() -> Iterator[None]:
    try:
        yield
    except PeerError as error:
        error.args = tuple(in_python_terms(each) if isinstance(each, str) else each for each in error.args)
        raise


def list_options(function: Callable[..., Any], analysis: str) -> None:
    """Put the options in a signature, so that help() and editors list them, and a misspelt one is named."""
    *own, _ = signature(function).parameters.values()
    declared, named = signature(Options).parameters, {each.name for each in own}
    listed = [*(declared[name] for name in options_of(analysis) if name not in named), *own]
    vars(function)["__signature__"] = signature(function).replace(
        parameters=sorted(listed, key=attrgetter("kind"))
    )


list_options(solve, OPF)
list_options(estimate, ESTIMATION)
list_options(flow, FLOW)


@checked_arguments(in_python_terms, path=parameters.FOLDER)
def load_result(path: PathLike) -> Result:
    """Load a result from the folder of a run or of one party, or from its `result.json`.

    An unfinished run gives its finished periods, as `tieline merge` does, and has `is_unfinished` set.
    """
    folder = Path(path).parent if Path(path).name == RESULT_FILE else Path(path)
    result = open_result(folder)
    return replace(result, states=states_in(folder) if result.converged else {}, folder=folder.absolute())


@checked_arguments(in_python_terms, result=parameters.RESULTS, kind=parameters.FIGURE_KIND)
def plot(
    result: Result | Sequence[Result] | Mapping[Any, Result],
    kind: str = "residuals",
    *,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw one of the report's figures, on `ax` if that is given, and return the matplotlib figure.

    `kind` is residuals, cost_gap, prices, lambda, pg, qg, vm, va, grid, price_map, timeline or benefits. All
    but the last four can show several runs: give a list of results, or a dict of them by label. A series also
    has dispatch, generation, interchange, storage, energy, limits, outages and, for several runs too, cost.
    A power flow has loading_map and voltage_map, and over time violations, loadings and voltages.
    """
    from tieline.reports import plotting

    return plotting.plot(result, kind, ax)


@checked_arguments(
    in_python_terms, folder=parameters.FOLDER_OR_RESULT, path=parameters.PAGE, figures=parameters.FORMATS
)
def report(
    folder: PathLike | Result, path: PathLike | None = None, *, figures: _Format | Iterable[_Format] = ()
) -> Path:
    """Write the HTML report of a folder or a Result, as `tieline report` does, and return the page's path.

    Without `path`, the page goes in the run's folder or, if a Result has none, in a new temporary folder.
    """
    from tieline.reports.writing import write_report

    return write_report(folder if isinstance(folder, Result) else Path(folder), list(figures), path)
