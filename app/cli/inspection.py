"""A case or a study, described without solving it: what each party holds, and what it would disclose."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tieline.agents.subproblem import area_formulation
from tieline.broker.algorithms.registry import METHODS
from tieline.broker.plan import Plan
from tieline.broker.study import Study
from tieline.cli.layout import laid_out, wrapped
from tieline.grid.adequacy import shortage
from tieline.grid.areas import assign_areas
from tieline.grid.case import Case
from tieline.grid.checks.equations import modelled_case
from tieline.grid.inputs import Inputs
from tieline.grid.labels import first_few
from tieline.grid.operation.outages import OutageLabels
from tieline.grid.split import dc_ties, ties
from tieline.protocol.analyses import FLOW
from tieline.protocol.border import POINTS
from tieline.protocol.formulations import DEFAULT_FORMULATION, FORMULATIONS
from tieline.protocol.messages import SCALE_BASE_MVA
from tieline.protocol.variable_names import in_words
from tieline.reports.text import ARROW, counted, fixed, periods_in_words, tabulated
from tieline.results.file_names import AREA_FILE, BROKER_FILE
from tieline.results.party_folders import area_folders, broker_folder, subfolders
from tieline.runs.analyses import inputs_of
from tieline.runs.folders.area_folder import AreaInputs, read_area_folder
from tieline.runs.folders.broker_folder import read_broker_folder
from tieline.runs.joining import Joining
from tieline.runs.options import Options
from tieline.runs.prepare import study_of

if TYPE_CHECKING:
    from tieline.runs.own_models import JoinedModel
    from tieline.runs.several_models import AgreedModels

MAX_ROWS = 12

_HINT = ": --all shows them"
_NOT_SENT = (
    "Loads, costs, dispatch and inner branches are not sent, but a broker that chooses its requests can "
    "find the load less the minimum generation, often to a few per cent, and much of the cost curve. A "
    "[policy] in area.toml hides only some of the costs and capacity."
)
_TABLES = {"buses": "Buses", "generators": "Generators", "branches": "Branches"}
_OPTIONAL_TABLES = {"dc_lines": "DC lines", "storage": "Storage units"}


def party_folders(folder: Path) -> tuple[list[Path], list[Path]]:
    """The broker's folder and the areas' folders, among this folder and those in it."""
    return (
        [each for each in (folder, broker_folder(folder)) if (each / BROKER_FILE).is_file()],
        [
            each
            for each in (folder, *(area_folders(folder).values() or subfolders(folder)))
            if (each / AREA_FILE).is_file()
        ],
    )


@dataclass(frozen=True)
class Inspection:
    """Its public methods yield paragraphs, some of which may be empty."""

    most: int | None = MAX_ROWS  # of the rows in a table or a list

    def of_case(self, as_read: Case, options: Options) -> Iterator[str]:
        divided = assign_areas(as_read, options.areas, options.seed or 0)
        options.require_solvable()
        whole, plan = inputs_of(options.analysis).read(divided, options)
        case, modelled = whole.case, modelled_case(options.formulation, whole.case)
        parts = {area: whole.of_area(area) for area in np.unique(case.buses.area).tolist()}
        yield from self._contents(as_read, case)
        yield self._holdings(parts, options.analysis)
        if options.is_central:
            yield "A central solve holds the whole grid in one process."
        elif len(ties(case)) or len(dc_ties(case)):
            yield self._ties(case)
            yield from self._disclosure(study_of(whole, options.settings), case)
        else:
            yield "There are no ties, so no area has a voltage to disclose."
        if options.bound:
            modelled_case(options.bound, case)  # refuses what the relaxation cannot model
        if operation := whole.operation:
            if series := operation.series:
                yield f"The series has {periods_in_words(series.times, series.hours)}."
            labels = list(map(OutageLabels(case), operation.islanding))
            yield self._list("These outages are left out, because they split the grid", labels)
        if plan and not options.is_central:
            yield self._operations(parts)
            yield _plan(plan)
        warnings = [*case.warnings, "" if options.analysis == FLOW else shortage(modelled)]
        if not case.has_costs and options.analysis != FLOW:
            warnings.append(
                "The case has no costs. Give --costs FILE, add mpc.gencost, or solve with --objective losses."
            )
        yield from (f"Warning: {warning}" for warning in warnings if warning)

    def of_models(self, models: "AgreedModels", options: Options) -> Iterator[str]:
        study, case = models.study, models.whole.case
        yield f"{study.name}: {counted(len(case.buses), 'bus', 'buses')}, on a base of {study.base_mva:g} MVA"
        yield self._holdings(models.areas, options.analysis)
        for area, model in models.models.items():
            yield self._list(f"Left out of {study.title(area)}", model.left_out)
        yield self._ties(case, models.whole)
        if options.is_central:
            yield "A central solve holds the whole grid in one process."
        else:
            for model in models.models.values():
                yield self._declaration(model.inputs)
            yield from self._disclosure(study, case)
        if study.plan:
            yield self._operations(models.areas)
            yield _plan(study.plan)
        yield from (f"Warning: {warning}" for warning in models.warnings)

    def of_joined(self, model: "JoinedModel") -> Iterator[str]:
        yield self._list("Left out as equivalents", model.left_out) or "Nothing is left out as an equivalent."
        yield from self._of_own_model(model.inputs)

    def _of_own_model(self, inputs: AreaInputs) -> Iterator[str]:
        yield self._holdings({inputs.area: inputs}, inputs.analysis)
        yield self._operations({inputs.area: inputs})
        yield self._declaration(inputs)
        if inputs.analysis == FLOW:
            yield from _of_flow(inputs.methods)
            return
        shares = FORMULATIONS[inputs.formulation or DEFAULT_FORMULATION].shares
        yield wrapped(f"Each round it sends {shares}, with status flags and residual norms. {_NOT_SENT}")
        size = 4 * len(Joining(inputs).declared.rows)
        for method in (METHODS[name] for name in inputs.methods):
            if method.disclosure:
                yield wrapped(
                    f"It allows {method.name}, and then sends up to {method.disclosure.format(size=size)}"
                )
        if inputs.bound:
            yield wrapped(
                f"It allows the bound {inputs.bound}, for which it sends {FORMULATIONS[inputs.bound].shares}."
            )

    def _declaration(self, inputs: AreaInputs) -> str:
        """All that the area's Hello has of its model."""
        hello = Joining(inputs).hello(0.0)
        border, scale = hello.border, inputs_of(inputs.analysis).scale_in_words
        names = [node.name for node in border.nodes if node.name]
        count = len(border.lines) + len(border.dc_lines)
        lines = [
            f"its base of {hello.base_mva:g} MVA, and its nodes: {first_few(names, self.most or len(names))}",
            f"the impedances and limits of {counted(count, 'line')} at those nodes",
            "the kV and the voltage limits at its ends of those lines, but no bus's number or name",
            "which of those ends it connects, and whether it has a slack, a load or a unit there",
        ]
        if border.price_scale:
            lines.append(f"one {scale(border.price_scale, SCALE_BASE_MVA)}")
        if border.periods.first:
            lines.append(f"that it has {border.periods.number} periods, from {border.periods.first}")
        if border.outages:
            at_border = len(border.border_outages)
            lines.append(
                f"that it has {counted(border.outages, 'outage')}, and what {at_border} of them do at the "
                "border"
            )
        if border.has_schedule:
            lines.append(f"its scheduled export of {border.export_mw:g} MW")
        return "\n  ".join([f"As it joins, {hello.name} tells the broker:", *lines])

    def of_study(self, folder: Path) -> Iterator[str]:
        """Describe a study's folder, or that of one of its parties."""
        brokers, places = party_folders(folder)
        for study, address in map(read_broker_folder, brokers):
            if study.is_hosted:
                yield wrapped(
                    f"The broker of {study.name}, at {address}, holds the names of "
                    f"{counted(len({node.name for node in study.nodes}), 'node')} and the settings of "
                    f"{study.settings.method}. It learns the ties, the price scale and the plan as the "
                    "areas join."
                )
                continue
            settings, formulation = study.settings, FORMULATIONS[study.settings.formulation]
            scale = inputs_of(settings.analysis).scale_in_words(study.cost_unit, study.base_mva)
            yield wrapped(
                f"The broker of {study.name}, at {address}, holds {counted(len(study.every_tie), 'tie')} "
                f"between {counted(len(study.areas), 'area')}, the settings of {settings.method}, and "
                f"one {scale}. Its formulation, {formulation.name}, shares {formulation.shares}."
            )
            if study.plan:
                yield _plan(study.plan)
            if settings.bound:
                yield f"It asks for a bound on the optimum, from the {settings.bound} relaxation."
        areas = list(map(read_area_folder, places))
        for own in (each for each in areas if each.own_model):
            yield from self._of_own_model(own)
        if not (areas := [each for each in areas if not each.own_model]):
            return
        parts = {each.area: each for each in areas}
        yield self._holdings(parts, areas[0].analysis)
        for name in sorted({each.formulation for each in areas}):
            shared = {
                each.case.area_title(each.area): area_formulation(name, each.analysis).shared_variables(
                    each.case, each.area
                )
                for each in areas
                if each.formulation == name
            }
            yield self._variables(
                f"In each round of formulation {name}, an area sends the broker", name, shared
            )
        for bound in sorted({each.bound for each in areas if each.bound}):
            allowing = ", ".join(each.case.area_title(each.area) for each in areas if each.bound == bound)
            shares = FORMULATIONS[bound].shares
            yield wrapped(f"These areas allow the bound {bound}: {allowing}. For it they send {shares}.")
        yield self._operations(parts)

    def _contents(self, as_read: Case, case: Case) -> Iterator[str]:
        load_mva = case.buses.load_mva().sum()
        load = f"{fixed(load_mva.real)} MW and {fixed(load_mva.imag)} MVAr of load"
        if len(case.fixed_generation):
            load += f", {fixed(case.fixed_generation.pg_mw.sum())} MW of fixed generation"
        yield f"{case.name}: {load}, on a base of {case.base_mva:g} MVA"
        titles = _TABLES | {name: title for name, title in _OPTIONAL_TABLES.items() if getattr(as_read, name)}
        rows = ((titles[name], len(getattr(as_read, name)), len(getattr(case, name))) for name in titles)
        yield self._table(("", "Read", "In service"), rows)

    def _holdings(self, parts: Mapping[int, Inputs], analysis: str) -> str:
        rows = []
        for area, part in parts.items():
            case, held = part.case, inputs_of(analysis).holdings(part)
            halves = np.isin(
                [case.branches.from_bus, case.branches.to_bus],
                part.own_model.buses(*POINTS) if part.own_model else [],
            )
            counts = (
                np.count_nonzero(case.buses.area == area),
                len(ties(case)) + len(dc_ties(case)) + halves.sum(),
            )
            rows.append((_title(part, area), *counts, *held.values()))
        return self._table(("Area", "Buses", "Ties", *held), rows)

    def _ties(self, case: Case, joined: Inputs | None = None) -> str:
        ac, dc, rows = ties(case), case.dc_lines.take(dc_ties(case)), []
        ratings = [limit or "none" for limit in ac.rate_a_mva]
        for lines, limits, kind in ((ac, ratings, ""), (dc, list(dc.pmax_mw), " (DC)")):
            pairs = np.column_stack([lines.from_bus, lines.to_bus])
            owners = case.buses.area[case.buses.rows_of(pairs)].tolist()
            for (start, end), areas, index, limit in zip(pairs, owners, lines.index, limits, strict=True):
                between = ARROW.join(case.area_names.get(area, str(area)) for area in areas)
                ends, row = f"{start}{ARROW}{end}{kind}", index
                if joined:
                    ends, row = (
                        joined.in_own_rows(ends),
                        joined.element("DC line" if kind else "branch", index).row,
                    )
                rows.append((ends, between, row, limit))
        return self._table(("Tie", "Areas", "Row", "Limit MVA"), rows)

    def _disclosure(self, study: Study, case: Case) -> Iterator[str]:
        def shared_in(run: Study) -> dict[str, Sequence[str]]:
            """The variables that the broker would require each area's Hello to name."""
            return {
                case.area_title(area): run.consensus.names[run.consensus.spans[area]] for area in run.areas
            }

        settings, shared = study.settings, shared_in(study)
        if settings.analysis == FLOW:
            yield self._variables("An area exchanges with the broker", settings.formulation, shared)
            yield from _of_flow([settings.method])
            return
        yield self._variables("Each round, an area sends the broker", settings.formulation, shared)
        has_voltages = FORMULATIONS[settings.formulation].has_reactive_power
        of_voltages = ", and of those voltage limits" if has_voltages else ""
        yield wrapped(
            "It also sends status flags and residual norms. The broker is given the ties and one price "
            f"scale, {study.cost_unit / case.base_mva:g} $/MWh, and its multipliers show the prices at the "
            "border. It and the neighbours learn the ties' limits, and the voltage limits at their ends. "
            "After convergence, a tie's two areas exchange the LMPs at its ends and their parts of the "
            f"shadow prices of its limits{of_voltages}. {_NOT_SENT}"
        )
        if more := METHODS[settings.method].disclosure.format(size=max(map(len, shared.values()))):
            yield wrapped(f"{settings.method} discloses more. An area sends up to {more}")
        if settings.bound and study.relaxed:
            opening = (
                f"The bound discloses more. Once the run has converged, the areas solve the {settings.bound} "
                "relaxation by admm. An area's term of the bound stays in its own folder, and is never sent "
                "to the broker. In each of those rounds it sends"
            )
            yield self._variables(opening, settings.bound, shared_in(study.relaxed))

    def _variables(self, opening: str, formulation: str, shared: Mapping[str, Sequence[str]]) -> str:
        lines = [
            f"area {area}: {counted(len(names), 'number')}: {in_words(names, self.most)}"
            for area, names in shared.items()
        ]
        return self._list(f"{opening} {FORMULATIONS[formulation].shares}", lines)

    def _operations(self, parts: Mapping[int, Inputs]) -> str:
        rows = []
        for area, part in parts.items():
            if operation := part.operation:
                case, series = part.case, operation.series
                periods = (len(series), len(series.columns)) if series else (1, 0)
                counts = (
                    np.count_nonzero(case.generators.ramp_30 > 0),
                    len(case.storage),
                    len(operation.outages),
                )
                export = fixed(operation.export_mw[area]) if area in operation.export_mw else "free"
                rows.append((_title(part, area), *periods, *counts, export))
        if not rows:
            return ""
        headings = "Area", "Periods", "Series columns", "Ramp limits", "Storage units", "Outages", "Export MW"
        return f"Each area holds only its own series, outages and export:\n\n{self._table(headings, rows)}"

    def _table(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
        return laid_out(tabulated("", headings, rows), self.most, _HINT)

    def _list(self, opening: str, lines: Sequence[str]) -> str:
        shown = list(lines[: self.most])
        if len(shown) < len(lines):
            shown.append(f"and {len(lines) - len(shown)} more{_HINT}")
        return "\n  ".join([wrapped(f"{opening}:"), *shown]) if lines else ""


def _of_flow(methods: Sequence[str]) -> Iterator[str]:
    yield wrapped(
        "In each round of a power flow, it sends the voltages at its own ends of its ties, and its mismatch. "
        "In a scan it does so for each outage, and says by number which outages are its own and which "
        "violate one of its limits. It names no element, but the voltages give away its equivalent at the "
        "border, and someone with a map of its grid can often tell the element from them."
    )
    if "newton" in methods:
        yield wrapped("Under newton it sends that equivalent outright, at each step of the intact flow.")


def _title(inputs: Inputs, area: int) -> str:
    return inputs.own_model.name if inputs.own_model else inputs.case.area_title(area)


def _plan(plan: Plan) -> str:
    """All that the broker learns of an operation."""
    facts = [counted(plan.periods, "period")]
    if plan.periods > 1:
        facts[0] += f", solved {plan.horizon} at a time"
    if 1 < plan.horizon < plan.periods:
        facts[0] += f" in steps of {plan.step}"
    if plan.outages:
        facts.append(f"{counted(plan.outages, 'outage')}, known only by number")
    if plan.has_schedule:
        facts.append("a schedule, and a free run for the savings" if plan.has_savings else "a schedule")
    return wrapped(
        f"The broker's plan has {'; '.join(facts)}. The broker learns the times, any scheduled exports and "
        "which outages take out a tie, but no load, ramp limit or storage unit, and no other outage's "
        "element. An area sends its boundary values for each period and outage that is solved."
    )
