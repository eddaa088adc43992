"""Every option of a run, and the checks that they fit together.

The command line, the Python API, scenarios, sweeps and `split` all read these declarations. This module
imports no numerics, so that the command line starts quickly.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from tieline.broker.algorithms.registry import CENTRAL, DEFAULT_METHOD, METHODS
from tieline.broker.algorithms.settings import SCALED_RHO, Settings
from tieline.broker.plan import HORIZON, STEP
from tieline.files.errors import InputError
from tieline.files.kinds import FLAG, POSITIVE, SWITCH, one_of, whole
from tieline.protocol.analyses import ANALYSES, OPF
from tieline.protocol.formulations import DEFAULT_FORMULATION, FORMULATIONS, RELAXATIONS
from tieline.protocol.literals import LocalSolver, Slack
from tieline.protocol.transport.faults import Faults
from tieline.runs import option_kinds as kinds
from tieline.runs.option_kinds import Option, Scope, option

if TYPE_CHECKING:
    from tieline.files.toml_file import Section
    from tieline.results.result import Result

PATIENCE_SECONDS = 60.0
LEAST_TOLERANCE = 1e-12

PathLike = str | os.PathLike[str]
Objective = Literal["cost", "losses"]
Transport = Literal["zmq", "sim"]

_METHODS = "".join(f"{method.name} {method.summary}, " for method in METHODS.values())
_FORMULATIONS = ", ".join(f"{each.name} {each.summary}" for each in FORMULATIONS.values())
_SCALED = "By default scaled to the grid's prices."


def _parameter(kind: Any, metavar: str, meaning: str) -> Any:
    """A parameter of the methods whose rows list it."""
    return option("study", kind, metavar, meaning)


@dataclass(frozen=True, kw_only=True)
class Options:
    analysis: str = OPF  # the command or the function chooses it, so it is no option

    areas: int | PathLike | Mapping[int, Any] | Any | None = option(
        "case",
        kinds.AREAS,
        "N|FILE|case|zone",
        "A number of areas, a table of bus,area, or a column of the case. By default the area column if "
        "it names two or more, and otherwise 2, 4 or 8 areas by the grid's size.",
        in_python=kinds.LISTED_AREAS,
    )
    boundary: PathLike | None = option(
        "case",
        kinds.FILE,
        "FILE",
        "For own models: a table of node,area,bus,owner. CGMES, XIIDM and UCTE models need none.",
    )
    reference: str | None = option(
        "case",
        kinds.AREA_NAME,
        "AREA",
        "For own models: the area whose slack is the reference. By default the first.",
    )
    method: str | None = option(
        "study",
        one_of([*METHODS, CENTRAL]),
        None,
        f"{_METHODS}and {CENTRAL} solves in one piece. By default {DEFAULT_METHOD}, or with a rule "
        "plain-admm.",
    )
    formulation: str = option(
        "study",
        one_of(FORMULATIONS),
        None,
        f"The network equations: {_FORMULATIONS}.",
        default=Settings.formulation,
    )
    bound: str | None = option(
        "study",
        one_of(RELAXATIONS),
        None,
        "Solve this relaxation too, and say how far the cost can be above the global optimum.",
        is_for_snapshot=True,
    )
    rho: float | None = option(
        "study",
        POSITIVE,
        "R",
        "The fixed penalty, for cost in $/h and voltages in p.u. By default 1e5 for plain-admm, and "
        "scaled to the grid's prices for gauss-seidel and jacobian.",
        in_python=kinds.ONE_RHO,
    )
    tau: float | None = _parameter(
        kinds.SHARE, "T", "jacobian's proximal weight. By default 1.1 rho gamma / (2 - gamma)."
    )
    gamma: float | None = _parameter(
        kinds.DUAL_STEP, "G", "jacobian's dual step, as a multiple of rho.  [default: 1]"
    )
    atc_alpha: float | None = _parameter(
        kinds.GROWTH, "A", "The factor by which atc's beta grows.  [default: 1.05]"
    )
    atc_beta: float | None = _parameter(POSITIVE, "B", f"atc's first beta. {_SCALED}")
    atc_beta_max: float | None = _parameter(POSITIVE, "B", f"atc's largest beta. {_SCALED}")
    app_alpha: float | None = _parameter(POSITIVE, "A", f"app's dual step. {_SCALED}")
    app_beta: float | None = _parameter(POSITIVE, "B", "app's proximal weight. By default twice its alpha.")
    app_gamma: float | None = _parameter(
        POSITIVE, "G", "app's weight on the last disagreement. By default its alpha."
    )
    tol: float = option(
        "study",
        POSITIVE,
        "T",
        "The largest mismatch or violation to accept, in p.u.",
        default=Settings.tolerance,
        key="tolerance",
    )
    max_rounds: int = option(
        "study", whole(1), "N", "Give up after this many rounds.", default=Settings.max_rounds
    )
    local_solver: LocalSolver = option(
        "study",
        one_of(get_args(LocalSolver)),
        None,
        "slsqp is a slow cross-check.",
        default=Settings.local_solver,
    )
    staleness: int = option(
        "study",
        whole(0),
        "K",
        "Let ADMM go on without an area that is at most K rounds late.",
        default=Settings.staleness,
    )
    faults: PathLike | Mapping[str, Any] | Faults | None = option(
        "operator", kinds.FAULTS, "FILE", "A TOML file of delays, losses and outages to inject."
    )
    transport: Transport = option(
        "run", one_of(get_args(Transport)), None, "Real sockets, or a simulated network.", default="zmq"
    )
    patience: float | None = option(
        "run",
        POSITIVE,
        "SECONDS",
        "How long a party may be silent before it counts as lost. By default 60 under solve, else 300.",
    )
    seed: int | None = option(
        "case", whole(0), "N", "Seed of the automatic partition, and of any faults.  [default: 0]"
    )
    dc_lines: bool = option(
        "case",
        FLAG,
        None,
        "Switch on the case's DC lines, as toggle_dcline does.",
        default=False,
        is_for_reading=True,
    )
    objective: Objective = option(
        "case",
        one_of(get_args(Objective)),
        None,
        "What to minimise. losses needs no costs.",
        default="cost",
        is_for_reading=True,
    )
    costs: PathLike | Any | None = option(
        "case",
        kinds.FILE,
        "FILE",
        "A CSV or .xlsx table of bus,id,c2,c1,c0: each generator's cost, in $/h and MW.",
        is_for_each_model=True,
        is_for_reading=True,
    )
    series: PathLike | Any | None = option(
        "case",
        kinds.TABLE,
        "FILE",
        "A CSV or .xlsx table of loads, fixed generation and generator limits, with a row for each period.",
        is_for_each_model=True,
        makes_plan=True,
    )
    horizon: int | None = option(
        "case",
        whole(1),
        "N",
        f"How many periods are solved together.  [default: {HORIZON}]",
        adjusts="series",
    )
    step: int | None = option(
        "case",
        whole(1),
        "N",
        f"How many of them are kept before the horizon moves on.  [default: {STEP}]",
        adjusts="series",
    )
    contingencies: PathLike | Iterable[Any] | None = option(
        "case",
        kinds.CONTINGENCIES,
        "FILE|ties|all",
        "The outages to be secure against: a table of branches and generators, a MATPOWER contingency "
        "table, every tie, or every branch whose loss leaves the grid whole.",
        is_for_each_model=True,
        makes_plan=True,
    )
    redispatch: float | None = option(
        "case",
        kinds.SHARE,
        "SHARE",
        "How far a generator without RAMP_10 may move after an outage, as a share of Pmax.  [default: 0.1]",
        adjusts="contingencies",
    )
    schedule: PathLike | Mapping[Any, float] | None = option(
        "case",
        kinds.SCHEDULE,
        "FILE|zero",
        "Hold each area's export to a table of area,export_mw, or to zero.",
        makes_plan=True,
    )
    savings: bool = option(
        "case",
        FLAG,
        None,
        "Solve on the schedule and freely, and give each area's benefit.",
        default=False,
        makes_plan=True,
    )
    slack: Slack = option(
        "study",
        one_of(get_args(Slack)),
        None,
        "Who takes up a power flow's balance: the reference bus, or all units that run, in proportion to "
        "Pmax.",
        default=Settings.slack,
    )
    q_limits: bool = option(
        "study",
        FLAG,
        None,
        "In a power flow, hold a PV bus that is beyond its Q limits at the limit.",
        default=False,
    )
    measurements: PathLike | Any | None = option(
        "operator",
        kinds.TABLE,
        "FILE",
        "Estimate the state from this table of kind,index,value,sigma.",
        is_for_each_model=True,
    )
    rule: str | Callable[[Any], Any] | None = option(
        "operator",
        kinds.RULE,
        "MODULE:NAME",
        "Your own ADMM update rule. Also file.py:name.",
        is_for_snapshot=True,
    )
    warm_start: "PathLike | Result | None" = option(
        "operator",
        kinds.WARM_START,
        "DIR",
        "Start from the run in this folder, which had the same areas.",
    )
    compare: bool = option("run", FLAG, None, "Solve centrally too, and give the differences.", default=False)

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            declared = OPTIONS[name]
            kind = SWITCH if declared.kind is FLAG else declared.in_python or declared.kind
            if not kind.accepts(value):
                raise InputError(f"{name} {kind.complaint(value)}")
            object.__setattr__(self, name, kind.convert(value))

    def given(self) -> dict[str, Any]:
        """The options that do not have their defaults."""

        def is_default(value: object, default: object) -> bool:
            return value is default or (type(value) is type(default) and value == default)

        values = {name: getattr(self, name) for name in OPTIONS}
        return {
            name: value for name, value in values.items() if not is_default(value, getattr(Options, name))
        }

    def for_reading(self) -> dict[str, Any]:
        """The keywords of `load_case`."""
        return {name: getattr(self, name) for name, each in OPTIONS.items() if each.is_for_reading}

    def for_one_model(self) -> "Options":
        for name in (name for name in OF_EACH_MODEL if isinstance(getattr(self, name), Mapping)):
            raise InputError(
                f"{name} is given by area, as it is for several models. Give it once, without a name."
            )
        return self

    def for_whole_case(self) -> "Options":
        for name in self.given().keys() & OF_MODELS:
            raise InputError(
                f"{name} is for several models, and there is one case. Give them all, or leave it out."
            )
        return self.for_one_model()

    def for_folders(self, analysis: str | None = None) -> "Options":
        """The analysis is by default the first of those that take the most of the given options.

        A party's folder allows a method that discloses more than the border's phasors only if it is given.
        """
        likeliest = max(ANALYSES.values(), key=lambda each: len(self.given().keys() & each.options))
        return replace(self, analysis=analysis or likeliest.name, method=self.chosen_method)

    def after_reading(self) -> "Options":
        """The options for a case that has been read with these."""
        return replace(self, **Options().for_reading())

    @property
    def chosen_method(self) -> str:
        """The method that was given. By default, it is the one that takes a rule if there is a rule."""
        if self.method:
            return self.method
        if methods := ANALYSES[self.analysis].methods:
            return methods[0]
        return _methods_taking("rule")[0] if self.rule else DEFAULT_METHOD

    @property
    def is_central(self) -> bool:
        return self.method == CENTRAL

    @property
    def has_operation(self) -> bool:
        """Whether this is a run of several snapshots."""
        return any(OPTIONS[name].makes_plan for name in self.given())

    @property
    def starts_processes(self) -> bool:
        return not self.is_central and self.transport == "zmq"

    @property
    def settings(self) -> Settings:
        given = {key: getattr(self, name) for key, name in keys_of("study").items()}
        method = self.chosen_method
        given |= {"analysis": self.analysis, "method": None if self.is_central else method}
        if self.rho is None and method in _methods_taking("rho") and METHODS[method].defaults:
            given["rho"] = SCALED_RHO
        return Settings.from_flat({key: value for key, value in given.items() if value is not None})

    @cached_property
    def injected_faults(self) -> Faults:
        """`seed` applies to faults from a file or a dict. A `Faults` has a seed of its own."""
        from tieline.files.toml_file import Section  # imported late, to keep --help quick
        from tieline.protocol.transport import faults_file

        if isinstance(self.faults, Faults):
            return self.faults
        if self.faults is None or isinstance(self.faults, Mapping):
            top = Section(Path("solve"), "", {"faults": dict(self.faults or {})})
            faults = faults_file.faults_in(top.section("faults", faults_file.KEYS))
        else:
            faults = faults_file.read_faults(Path(self.faults))
        return faults if self.seed is None else replace(faults, seed=self.seed)

    @property
    def patience_seconds(self) -> float:
        """The timeout for a silent party: as given, or a default long enough for a slow link."""
        return self.patience or max(PATIENCE_SECONDS, 20 * self.injected_faults.longest_delay_seconds)

    def with_rule(self, rule: str | Callable[[Any], Any]) -> "Options":
        """Return these options with the rule set. Their method then stays, even if the rule is taken out."""
        options = replace(self, rule=rule)
        return replace(options, method=options.chosen_method)

    def conflict(self, ignored: Iterable[str] = ()) -> tuple[str, str] | None:
        """If an option is set that the method does not take, return its name and an error message."""
        method = self.chosen_method
        for name in sorted(unused_by(method).intersection(self.given()).difference(ignored)):
            *others, last = _methods_taking(name) or ["the distributed methods"]
            takers = f"{', '.join(others)} and {last}" if others else last
            return name, f"belongs to {takers}, and {method} does not take it."
        if self.atc_beta and self.atc_beta_max and self.atc_beta > self.atc_beta_max:
            return "atc_beta", f"is {self.atc_beta:g}, which is above atc_beta_max, {self.atc_beta_max:g}."
        formulation = FORMULATIONS[self.formulation]
        if formulation.is_relaxation and self.local_solver != Options.local_solver:
            return "local_solver", f"{self.local_solver} cannot solve the cones of {self.formulation}."
        is_chosen = self.is_central or ANALYSES[self.analysis].methods  # then the analysis says what it takes
        if formulation.methods is not None and not is_chosen and method not in formulation.methods:
            takers = f"{', '.join(formulation.methods)} and {CENTRAL}"
            return "formulation", f"{self.formulation} is solved by {takers}, and not by {method}."
        return None

    def problem_conflict(self) -> tuple[str, str] | None:
        """If the options that choose the problem do not fit together, return a name and a message."""
        given, taken, analysis = self.given(), options_of(self.analysis), ANALYSES[self.analysis]
        for name in (name for name in given if name not in taken):
            taker = next(each.title for each in ANALYSES.values() if name in options_of(each.name))
            return name, f"is for {taker}, and not for {analysis.title}. Leave it out."
        if analysis.methods and self.chosen_method not in (*analysis.methods, CENTRAL):
            return (
                "method",
                f"is {self.method}, and {analysis.title} has {', '.join(analysis.methods)} and {CENTRAL}.",
            )
        if analysis.methods and not FORMULATIONS[self.formulation].takes_plan:
            return "formulation", f"is {self.formulation}, which is a relaxation of an OPF. Give ac or dc."
        if self.q_limits and not FORMULATIONS[self.formulation].has_reactive_power:
            return (
                "q_limits",
                f"has no effect in formulation {self.formulation}, which has no Q. Leave it out.",
            )
        if self.bound and self.formulation != DEFAULT_FORMULATION:
            return "bound", f"is for the AC optimum, and cannot be used with formulation {self.formulation}."
        for name in given:
            if (needed := OPTIONS[name].adjusts) and needed not in given:
                return name, f"has no effect without {needed}. Give {needed} too, or leave it out."
        if (step := self.step or STEP) > (horizon := self.horizon or HORIZON):
            return (
                "step",
                f"is {step}, and the horizon has only {horizon}. Keep no more periods than are solved.",
            )
        for planned in (name for name in given if OPTIONS[name].makes_plan):
            refusal = f"is for a single snapshot, and cannot be used with {planned}."
            for name in (name for name in given if OPTIONS[name].is_for_snapshot):
                return name, f"{refusal} Leave it out."
            if not FORMULATIONS[self.formulation].takes_plan:
                return "formulation", f"{self.formulation} {refusal}"
            if self.local_solver == "slsqp":
                return "local_solver", f"slsqp {refusal} Leave it out."
        return None

    def require_solvable(self) -> None:
        """This is checked only before a run, since a stored file with a smaller tolerance must open."""
        if conflict := self.problem_conflict():
            raise InputError(" ".join(conflict))
        if self.tol < LEAST_TOLERANCE:
            raise InputError(
                f"a tolerance of {self.tol:g} is below the rounding error of the power flow equations, so no "
                f"method can reach it. Give {LEAST_TOLERANCE:g} or more."
            )

    def checked(self) -> "Options":
        if conflict := self.conflict():
            raise InputError(f"{' '.join(conflict)} Leave it out, or choose another method.")
        self.require_solvable()
        self.injected_faults  # noqa: B018 (a bad file is reported before anything starts)
        return self


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Options) if each.metadata}
# The options that describe a run of several snapshots.
OF_OPERATION = [name for name, each in OPTIONS.items() if each.makes_plan or each.adjusts]
OF_MODELS = ("boundary", "reference")
OF_EACH_MODEL = [name for name, each in OPTIONS.items() if each.is_for_each_model]
# A session is a plan whose periods the caller supplies, so it takes no series and nothing a plan refuses.
NOT_IN_SESSION = [
    *(name for name, each in OPTIONS.items() if each.is_for_snapshot or "series" in (name, each.adjusts)),
    *("warm_start", *OF_MODELS),
]


def options_of(analysis: str) -> list[str]:
    """The options that this analysis takes."""
    specific = {name for each in ANALYSES.values() for name in each.options}
    if ANALYSES[analysis].methods:  # those have no parameters
        specific |= {"warm_start", *(name for each in METHODS.values() for name in each.options)}
    return [name for name in OPTIONS if name not in specific or name in ANALYSES[analysis].options]


def unused_by(method: str) -> set[str]:
    """The options that this method does not take."""
    specific = {name for each in METHODS.values() for name in each.options}
    if method == CENTRAL:
        return specific - {"local_solver"} | {"faults", "transport", "warm_start"}
    return specific.difference(METHODS[method].options)


def keys_of(*scopes: Scope) -> dict[str, str]:
    """Map the key used in files to the option's name, for each option in these scopes."""
    return {each.key or name: name for name, each in OPTIONS.items() if each.scope in scopes}


def read_options(section: "Section", *scopes: Scope) -> dict[str, Any]:
    """Return the values that the section sets for options in these scopes, keyed by option name."""
    present = {key: name for key, name in keys_of(*scopes).items() if key in section}
    return {name: section.get(key, OPTIONS[name].kind) for key, name in present.items()}


def _methods_taking(name: str) -> list[str]:
    return [method.name for method in METHODS.values() if name in method.options]
