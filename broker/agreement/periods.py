"""The plan, from the areas' periods, outages and scheduled exports."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from tieline.broker.agreement.topology import roots
from tieline.broker.plan import HORIZON, Plan
from tieline.broker.study import Study
from tieline.protocol.border import Periods
from tieline.protocol.errors import DisagreementError
from tieline.protocol.formulations import FORMULATIONS
from tieline.protocol.messages import Border

_TOLERANCE_MW = 1e-6


def agreed_plan(study: Study, borders: Mapping[int, Border], outages: int) -> Plan | None:
    first, *others = study.areas
    periods = borders[first].periods
    for area in others:
        if _compared(borders[area].periods) != _compared(periods):
            raise DisagreementError(
                f"the periods differ: {study.title(first)} has {_in_words(periods)}, and "
                f"{study.title(area)} has {_in_words(borders[area].periods)}"
            )
    plan = _learnt(study, borders, outages) if study.is_hosted else study.plan
    for area, border in borders.items() if not study.is_hosted else ():
        _require_as_planned(study.title(area), border, plan)
    _require_balanced_schedule(study, borders)
    return plan


def _learnt(study: Study, borders: Mapping[int, Border], outages: int) -> Plan | None:
    given, settings = study.plan or Plan(horizon=HORIZON), study.settings
    planning = [study.title(area) for area, border in borders.items() if border.has_plan]
    if not (planning or given.has_savings):
        return None
    if (
        settings.bound
        or settings.local_solver == "slsqp"
        or not FORMULATIONS[settings.formulation].takes_plan
    ):
        setting = settings.bound or ("slsqp" if settings.local_solver == "slsqp" else settings.formulation)
        raise DisagreementError(
            f"the broker has {setting}, which is for a single snapshot, and {planning[0]} has a series, "
            "outages or a schedule"
        )
    periods = borders[study.areas[0]].periods.number
    horizon = min(given.horizon, periods) if any(each.periods.are_linked for each in borders.values()) else 1
    with_outages = [each for each in borders.values() if each.outages]
    return replace(
        given,
        periods=periods,
        horizon=horizon,
        step=min(given.step, horizon),
        outages=outages,
        must_secure=bool(with_outages) and all(each.must_secure for each in with_outages),
        has_schedule=given.has_savings or any(each.has_schedule for each in borders.values()),
    )


def _require_as_planned(title: str, border: Border, plan: Plan | None) -> None:
    if plan is None:
        if border.has_plan:
            raise DisagreementError(
                f"the area.toml of {title} has an [operation], and the broker has no [plan]"
            )
    elif not border.has_plan:
        raise DisagreementError(f"the broker has a [plan], and the area.toml of {title} has no [operation]")
    elif (plan.periods, plan.outages) != (border.periods.number, border.outages):
        raise DisagreementError(
            f"the broker plans {plan.periods} periods and {plan.outages} outages, and the inputs of {title} "
            f"have {border.periods.number} and {border.outages}"
        )
    elif plan.has_schedule and not border.has_schedule:
        raise DisagreementError(f"the broker plans a schedule, and the inputs of {title} have no export_mw")
    elif border.has_schedule and not plan.has_schedule:
        raise DisagreementError(f"the inputs of {title} have an export_mw, and the broker plans no schedule")


def _require_balanced_schedule(study: Study, borders: Mapping[int, Border]) -> None:
    if not (scheduled := [area for area, border in borders.items() if border.has_schedule]):
        return
    for area in (area for area in borders if area not in scheduled):
        raise DisagreementError(
            f"{study.title(scheduled[0])} has a scheduled export of {borders[scheduled[0]].export_mw:g} MW, "
            f"and {study.title(area)} has none. Give every area a schedule, or none"
        )
    groups = defaultdict[int, list[int]](list)
    for area, root in roots(study.areas, (tie[2:4] for tie in study.every_tie)).items():
        groups[root].append(area)
    for areas in groups.values():
        if abs(total := sum(borders[area].export_mw for area in areas)) > _TOLERANCE_MW:
            listed = ", ".join(
                f"{study.title(area)} {borders[area].export_mw:g} MW" for area in sorted(areas)
            )
            raise DisagreementError(
                f"the scheduled exports sum to {total:g} MW, and must sum to 0, with an import negative: "
                f"{listed}"
            )


def _compared(periods: Periods) -> tuple[object, ...]:
    """Times in different zones are equal if they are the same instant."""
    with suppress(ValueError):
        if not periods.first.isdigit():
            return *map(datetime.fromisoformat, periods[:2]), periods.number, periods.hours
    return periods[:4]


def _in_words(periods: Periods) -> str:
    if not periods.first:
        return "no series"
    return (
        f"{periods.number} periods of {60 * periods.hours:g} minutes, from {periods.first} to {periods.last}"
    )
