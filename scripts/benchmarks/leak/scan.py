"""What an honest broker can tell from a scan of all outages, under the method that sends only voltages."""

from collections.abc import Iterable
from typing import Any
from unittest.mock import patch

import numpy as np

import tieline
from benchmarks.judge import source_of
from benchmarks.markdown import print_table
from benchmarks.specs import areas_of, name_of
from tieline.broker.algorithms.rounds import Rounds
from tieline.broker.flow.border import Answers, Border
from tieline.protocol.messages import NO_FLOW, Floats

_LOAD_ERROR = 0.1  # of each load in the broker's own map of the grid
_LEAST_CHANGE = 1e-6


class Overheard:
    """The broker's view of one scan."""

    def __init__(self, case: tieline.Case, areas: int | str, method: str) -> None:
        self.rounds: list[tuple[dict[str, Any], Answers]] = []
        ask = Border.ask

        def noting(border: Border, **given: Any) -> Rounds[Answers]:
            answers = yield from ask(border, **given)
            self.border = border
            self.rounds.append((given, answers))
            return answers

        with patch.object(Border, "ask", noting):
            self.result = tieline.flow(
                case, areas=areas, method=method, contingencies="all", transport="sim", tol=1e-7
            )

    def changes(self, area: int) -> dict[int, Floats]:
        """By each of the area's outages, the direction in which its ends move while the far ends stay."""
        first = next(place for place, (given, _) in enumerate(self.rounds) if any(given["solve"]))
        (given, answers), intact = self.rounds[first], self.rounds[first][0]["points"][0]
        moves = answers.outputs[area] - intact[self.border.outputs[area]]
        return {
            number: move / np.linalg.norm(move)
            for number, move, mismatch in zip(
                given["solve"], moves, answers.mismatch.max(axis=1), strict=True
            )
            if number in answers.own[area] and mismatch < NO_FLOW and np.linalg.norm(move) > _LEAST_CHANGE
        }

    def fitted_equivalent(self, area: int) -> Floats:
        """The area's derivatives, by least squares from its replies to the other areas' outages."""
        scan = [(given, answers) for given, answers in self.rounds if any(given["solve"])]
        intact, inputs, outputs = scan[0][0]["points"][0], self.border.inputs[area], self.border.outputs[area]
        moves, changes = [], []
        for given, answers in scan:
            kept = ~np.isin(given["solve"], answers.own[area]) & (answers.mismatch.max(axis=1) < NO_FLOW)
            moves.append((given["points"] - intact)[kept][:, inputs])
            changes.append(answers.outputs[area][kept] - intact[outputs])
        weights = 1 / (np.linalg.norm(np.vstack(moves), axis=1, keepdims=True) + 1e-4) ** 2
        return np.asarray(
            np.linalg.lstsq(np.vstack(moves) * weights, np.vstack(changes) * weights, 1e-4)[0].T
        )


def report_scan_leaks(specs: Iterable[str]) -> None:
    rows = []
    for spec in specs:
        case, areas = tieline.load_case(source_of(name_of(spec))), areas_of(spec)
        known = case.copy()
        known.buses.pd_mw *= np.random.default_rng(0).uniform(
            1 - _LOAD_ERROR, 1 + _LOAD_ERROR, len(case.buses)
        )
        heard, simulated, newton = (
            Overheard(each, areas, method)
            for each, method in ((case, "admm"), (known, "admm"), (case, "newton"))
        )
        if not all(each.result.converged for each in (heard, simulated, newton)):
            rows.append([spec, "no power flow", "", "", ""])
            continue
        *_, exact = (each.sensitivities[0] for given, each in newton.rounds if given.get("linearise") == [0])
        named, errors = set(), []
        for area in heard.border.areas:
            errors.append(
                np.linalg.norm(heard.fitted_equivalent(area) - exact[area]) / np.linalg.norm(exact[area])
            )
            candidates = simulated.changes(area)
            for number, change in heard.changes(area).items():
                fits = {other: abs(change @ each) for other, each in candidates.items()}
                named |= {number} if max(fits, key=fits.__getitem__, default=0) == number else set()
        outages = heard.result.outages
        counts = len(outages), int((outages.status != "secure").sum())
        rows.append(
            [
                spec,
                *map(str, counts),
                f"{100 * len(named) / len(outages):.0f}",
                f"{100 * np.median(errors):.1f}",
            ]
        )
    print_table(
        ["Scan of", "Outages", "Told as not secure", "Element found %", "Error of an equivalent %"], rows
    )
