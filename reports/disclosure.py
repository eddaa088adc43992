"""What each area disclosed, counted from the messages in the journals: for a report, and for an audit."""

from collections.abc import Iterator, Mapping
from typing import Any

from tieline.protocol.formulations import FORMULATIONS
from tieline.protocol.variable_names import in_words
from tieline.reports.names import area_name
from tieline.reports.text import Section, counted, tabulated
from tieline.results.audit import Disclosure, meanings
from tieline.results.result import Result

_TITLE = "What each area disclosed"


def disclosure_section(result: Result, disclosures: Mapping[int, Disclosure]) -> Section:
    if any(
        {"Kept", "Decided"} & each.traffic.keys() or "Hello" not in each.traffic
        for each in disclosures.values()
    ):
        # A count of the messages that are left would understate what was disclosed.
        caveat = "The journals have replaced this run's messages by a checkpoint, so they are not listed."
        sent = ((area_name(result, area), f"{count:,}") for area, count in result.bytes_sent.items())
        table = tabulated("By area", ("Area", "Bytes sent"), sent, most=32)
        return Section(_TITLE, sentences=[caveat], tables=[table])
    areas = (
        (area_name(result, area), f"{each.bytes:,}", len(each.buses), in_words(each.variables, most=12))
        for area, each in disclosures.items()
    )
    fields = {name: sent.values for each in disclosures.values() for name, sent in each.traffic.items()}
    told = meanings(disclosures.values())
    messages = ((name, told.get(name), ", ".join(values) or "none") for name, values in fields.items())
    tables = [
        tabulated("By area", ("Area", "Bytes", "Buses", "Shared variables"), areas, prose=1, most=32),
        tabulated(
            "By message", ("Message", "What it tells the broker", "Fields"), messages, prose=2, most=15
        ),
    ]
    return Section(_TITLE, "Counted from the messages that were sent.", tables=tables)


def audit_sections(disclosures: Mapping[int, Disclosure]) -> Iterator[Section]:
    for area, each in disclosures.items():
        sentences = [
            f"{each.name or f'Area {area}'} sent {counted(each.bytes, 'byte')}, by the {each.source}'s "
            "journal."
        ]
        if each.nodes:
            sentences.append(
                f"It named the nodes {', '.join(each.nodes)}. Bus numbers here are the broker's."
            )
        if formulation := FORMULATIONS.get(each.formulation):
            sentences.append(f"Its formulation, {formulation.name}, shares {formulation.shares}.")
        sentences.append(f"The variables in its vectors and matrices: {in_words(each.variables)}.")
        if each.relaxed_variables:
            sentences.append(f"Those for the bound: {in_words(each.relaxed_variables)}.")
        if "Posed" in each.traffic:
            sentences.append(
                "They cover each snapshot of a problem, so the numbers of values are means over the run."
            )
        rows = []
        for name, sent in each.traffic.items():
            fields = (f"{field} ({count // sent.messages})" for field, count in sent.values.items())
            rows.append((name, sent.messages, sent.bytes, ", ".join(fields)))
        headings = "Message", "Sent", "Bytes", "Fields (values in each message)"
        yield Section(sentences=sentences, tables=[tabulated("", headings, rows, prose=1, most=len(rows))])
    names = {name for each in disclosures.values() for name in each.traffic}
    told = [(name, meaning) for name, meaning in meanings(disclosures.values()).items() if name in names]
    yield Section(
        sentences=[] if disclosures else ["No message has been sent yet."],
        tables=[tabulated("", ("Message", "What it tells the broker"), told, prose=1, most=len(told))],
    )


def audit_json(disclosures: Mapping[int, Disclosure]) -> dict[str, Any]:
    areas = []
    for area, each in disclosures.items():
        shared = {"area": area, "source": each.source, "buses": each.buses, "dc_ties": each.dc_ties}
        # Under the defaults, the buses and the DC ties give the variables.
        if (each.analysis, each.formulation) != (Disclosure.analysis, Disclosure.formulation):
            shared |= {key: getattr(each, key) for key in ("analysis", "formulation", "variables")}
        if each.name:
            shared |= {"area": area if area >= 0 else None, "name": each.name, "nodes": each.nodes}
        if each.relaxed_variables is not None:
            shared["bound_variables"] = each.relaxed_variables
        messages = {name: vars(sent) for name, sent in each.traffic.items()}
        areas.append(shared | {"bytes": each.bytes, "messages": messages})
    return {"format": "tieline-audit", "version": 1, "areas": areas}
