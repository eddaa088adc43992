"""What is said of a run, in the order in which the summary and the page both show it."""

from tieline.reports.analyses import AnalysisReport, report_of
from tieline.reports.names import area_title
from tieline.reports.text import Section, TextTable, counted, tabulated
from tieline.results.result import Result
from tieline.runs.options import unused_by

MOST_WARNINGS = 8


def sections(result: Result) -> list[Section]:
    report = report_of(result)
    opening = [_headline(report), result.reason, *report.verdict(), *_delays(result)]
    return [
        Section(sentences=opening, style="solved" if result.converged else "unsolved"),
        *(
            Section(sentences=[each], style="caveat", is_in_summary=False)
            for each in _warnings(result, opening)
        ),
        *report.sections(),
        Section("Checks", sentences=[report.check(), _comparison(report)]),
        Section(
            "Convergence",
            _convergence_notes(result),
            figures=["residuals", "cost_gap", "lambda", "pg", "qg", "vm", "va"],
        ),
        Section("Time and faults", page_tables=[lambda: _faults(result)], figures=["timeline"]),
    ]


def _headline(report: AnalysisReport) -> str:
    result = report.result
    headline = result.status_text
    if not result.is_central:
        headline += f" after {counted(result.rounds, 'round')}"
    elif not result.is_unfinished:  # or its iterations and time are not stored
        # The history of a series holds only its last horizon, but numbers the iterations from the start.
        headline += f" after {counted(result.history[-1].round if result.history else 0, 'iteration')}"
    if result.seconds:  # an area does not know how long the run took
        headline += f" and {result.seconds:.2f} s"
    return f"{headline}. {report.outcome()}" if result.has_outcome else f"{headline}."


def _delays(result: Result) -> list[str]:
    sentences = []
    if result.virtual_seconds is not None:
        sentences.append(f"On the simulated network's clock it took {result.virtual_seconds:.6g} s.")
    counts = f"{counted(result.retransmissions, 'retransmission')}, {counted(result.restarts, 'restart')}"
    if late := sum(entry.late > 0 for entry in result.history):
        counts += f", {counted(late, 'round')} with a late area"
    if result.retransmissions or result.restarts or late:
        sentences.append(f"{counts}.")
    return sentences


def _warnings(result: Result, said: list[str]) -> list[str]:
    """A command prints them on stderr, so they are only for the page."""
    known = {sentence.lower() for sentence in said}
    warnings = [f"Warning: {warning}" for warning in result.warnings if warning.lower() not in known]
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = [
            f"The run has {len(result.warnings)} warnings. They are all in result.json."
        ]
    return warnings


def _comparison(report: AnalysisReport) -> str:
    if (central := report.result.central) is None:
        return ""
    if central.status != "converged":
        return f"A central solve ended {central.status} after {central.seconds:.2f} s."
    return report.comparison(central)


def _convergence_notes(result: Result) -> str:
    notes = []
    if result.history and "rho" not in unused_by(result.method):
        notes.append(f"ρ = {result.settings.rho:g}{' at first' if result.rule else ''}.")
    if result.residuals and result.is_central:
        notes.append("The threshold is the mismatch that the independent check allows.")
    elif result.residuals and result.residuals.dual is not None:
        notes.append(
            "The stopping test can start once the residuals are below their thresholds, and a failed test "
            "may lower those. The disagreement has no threshold of its own."
        )
    if result.history and result.history[0].round > 1:
        notes.append("Only the rounds since the last horizon began, or since the run went back, are shown.")
    if (
        result.history
        and result.objective
        and (result.savings is not None or any(result.by_period("outages")))
    ):
        notes.append("The run solves several problems, and the residuals rise again at the start of each.")
    if any(trace.rounds for trace in result.traces.values()):
        notes.append(
            "The values within an area are from its own records. The plots show the generators with the "
            "largest output, and a few buses."
        )
    return " ".join(notes)


def _faults(result: Result) -> TextTable:
    rows = []
    for link in result.faults.links:
        settings = ((key, value) for key, value in vars(link).items() if key != "area")
        given = [f"{key} {value}" for key, value in settings if value and value != "both"]
        rows.append(("every link" if link.area is None else area_title(result, link.area), ", ".join(given)))
    for event in result.faults.events:
        target = "broker" if event.target == "broker" else area_title(result, event.target)
        rows.append((target, f"{event.action} in round {event.round}, for {event.seconds:g} s"))
    return tabulated("Faults", ("Where", "What"), rows, prose=1, most=15)
