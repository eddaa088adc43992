"""What the parties agree on before they solve. It follows from the broker's study and every area's Hello."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from tieline.broker.agreement.nodes import SharedNode, shared_nodes
from tieline.broker.agreement.outages import AnyLine, agreed_outages, of_lines
from tieline.broker.agreement.periods import agreed_plan
from tieline.broker.agreement.ties import SharedLine, agreed_lines
from tieline.broker.agreement.topology import agreed_topology, part_of
from tieline.broker.algorithms.settings import Settings
from tieline.broker.study import Study
from tieline.broker.ties import DcTie, Tie
from tieline.protocol.analyses import ANALYSES
from tieline.protocol.border import NO_PART, AgreedNode, DcLine, Line
from tieline.protocol.errors import DisagreementError
from tieline.protocol.messages import SCALE_BASE_MVA, Hello, Terms

_LARGEST_BASE_MVA = 100.0  # on a larger one, the tolerance would allow more than users expect
_SCALE_RANGE = 1e3  # the methods follow a price up to about this multiple of the scale


class Agreement(NamedTuple):
    study: Study  # with all that the broker has learnt
    terms: Mapping[int, Terms]


def agree(study: Study, hellos: Mapping[int, Hello]) -> Agreement:
    """Raise DisagreementError, with a message for every party, if the areas' inputs do not fit together."""
    borders = {area: hellos[area].border for area in study.areas}
    if study.is_hosted:
        study = _with_settings(study, hellos)
    nodes = shared_nodes(study, hellos)
    lines, dc_lines = agreed_lines(study, hellos, nodes)
    references, turns, islands = agreed_topology(study, borders, lines)
    outages = agreed_outages(study, borders, nodes, lines, dc_lines, references)
    of_nodes = {
        node.number: islands.get(part_of(node), -1) for own in nodes.values() for node in own.values()
    }
    study = replace(study, islands=of_nodes)
    if study.is_hosted:
        ties = [Tie._make(_as_tie(each, 7)) for each in lines.every if each.is_tie]
        dc_ties = [DcTie._make(_as_tie(each, 4)) for each in dc_lines.every]
        study = replace(study, ties=tuple(ties), dc_ties=tuple(dc_ties))
    study = replace(study, plan=agreed_plan(study, borders, outages.count))
    if excess := study.limit_exceeded():
        raise DisagreementError(excess)

    def agreed(node: SharedNode) -> AgreedNode:
        own = node.copies[node.owner]
        start_deg = own.start_deg + (0.0 if own.part == NO_PART else turns[node.owner][own.part])
        is_shared, island = len(node.copies) > 1, of_nodes[node.number]
        return AgreedNode(node.number, node.owner, own.base_kv, own.limits, start_deg, is_shared, island)

    def terms_of(area: int) -> Terms:
        own = lines.by_area[area]
        every: list[AnyLine] = [*own, *dc_lines.by_area[area]]
        known = dict.fromkeys([*nodes[area].values(), *(end for each in own for end in each.ends)])
        neighbours = sorted({area, *(node.owner for node in known)}) if study.is_hosted else []
        return Terms(
            base_mva=study.base_mva,
            area_names=tuple((each, study.title(each)) for each in neighbours),
            nodes=tuple(map(agreed, known)),
            lines=tuple(each.agreed for each in own),
            dc_lines=tuple(each.agreed for each in dc_lines.by_area[area]),
            references=tuple(references[area]),
            turns_deg=tuple(turns[area]),
            has_plan=study.plan is not None,
            has_schedule=study.plan is not None and study.plan.has_schedule,
            outages=outages.count,
            outage_numbers=tuple(outages.numbers[area]),
            line_outages=tuple(of_lines(outages.lost, every)),
            dead_lines=tuple(of_lines(outages.dead, every)),
        )

    return Agreement(study, {area: terms_of(area) for area in study.areas})


def _as_tie(line: SharedLine[Line] | SharedLine[DcLine], columns: int) -> tuple[object, ...]:
    return *line.agreed[:2], *(end.owner for end in line.ends), *line.agreed[2:columns]


def _with_settings(study: Study, hellos: Mapping[int, Hello]) -> Study:
    """Learn what is solved, the base and the price scale."""
    analysis = _common(study, "analysis", {area: hello.analysis for area, hello in hellos.items()})
    objectives = {area: hello.border.objective for area, hello in hellos.items()}
    objective = _common(study, "objective", objectives)
    if study.objective not in ("", objective):
        raise DisagreementError(f"the broker has the objective {study.objective}, and the areas {objective}")
    settings = replace(study.settings, analysis=analysis)
    for name, value in _settings_refused(settings):
        raise DisagreementError(
            f"the areas joined for {ANALYSES[analysis].title}, which does not take the broker's {name} "
            f"{value}"
        )
    bases = {hello.base_mva for hello in hellos.values()}
    base_mva = min(max(bases), _LARGEST_BASE_MVA) if len(bases) > 1 else max(bases)
    scale = _typical_scale(hellos) * (base_mva / SCALE_BASE_MVA) ** ANALYSES[analysis].scale_exponent
    return replace(study, settings=settings, base_mva=base_mva, cost_unit=10.0 ** round(math.log10(scale)))


def _settings_refused(settings: Settings) -> Iterator[tuple[str, object]]:
    analysis = ANALYSES[settings.analysis]
    for name in ("formulation", "bound", "slack", "q_limits"):
        if name not in analysis.options and getattr(settings, name) != getattr(Settings, name):
            yield name, getattr(settings, name)
    if analysis.methods and settings.method not in analysis.methods:
        yield "method", settings.method


def _common(study: Study, what: str, values: Mapping[int, str]) -> str:
    first, *others = study.areas
    for area in others:
        if values[area] != values[first]:
            raise DisagreementError(
                f"{study.title(first)} has the {what} {values[first]}, and {study.title(area)} {values[area]}"
            )
    return values[first]


def _typical_scale(hellos: Mapping[int, Hello]) -> float:
    """The median of the areas' scales, weighted by their ties so that feeders do not outvote a grid."""
    borders = [hello.border for hello in hellos.values() if hello.border.price_scale]
    scales = sorted(each.price_scale for each in borders for _ in range(1 + len(each.lines)))
    return max(scales[len(scales) // 2], scales[-1] / _SCALE_RANGE) if scales else SCALE_BASE_MVA
