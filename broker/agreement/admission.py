"""Whether one agent may join, whatever the others declare."""

from collections import Counter
from collections.abc import Iterator

from tieline.broker.study import MAX_BOUNDARY_BUSES, Study
from tieline.files.text import label_key
from tieline.protocol.analyses import ANALYSES
from tieline.protocol.border import NO_PART
from tieline.protocol.fields import MAX_ITEMS
from tieline.protocol.messages import Border, Hello

_MOST_PARALLEL = 100  # each of the lines between two nodes is compared with each of the neighbour's


def area_of(study: Study, number: int, hello: Hello) -> int:
    """An area that joins from its own model knows only its name."""
    return study.area_named(hello.name) if hello.name else number


def reason_to_refuse(study: Study, area: int, hello: Hello) -> str | None:
    """Return why the agent that sent this Hello cannot join the run, or None if it can."""
    settings, title = study.settings, hello.name[:100] or f"area {area}"
    if bool(hello.name) != study.is_hosted:
        return (
            f"only one of {title} and the broker is for own models. Make all folders with `tieline host` and "
            "`tieline join`, or none"
        )
    if not study.is_hosted and hello.study != study.name:
        return f'{title} belongs to the study "{hello.study[:100]}", and the broker to "{study.name}"'
    if area not in study.areas:
        others = f". Its areas are {', '.join(study.area_names)}" if study.is_hosted else ""
        return f"the study has no area {hello.name[:100] or area}{others}"
    if settings.method not in hello.methods:
        return f"{title} does not allow the method {settings.method}"
    if (bound := settings.bound) and hello.bound != bound:
        return f'{title} does not allow the bound {bound}. Its area.toml needs bound = "{bound}"'
    if hello.analysis not in (ANALYSES if study.is_hosted else [settings.analysis]):
        return f"{title} has the analysis {hello.analysis[:20]}, and the broker {settings.analysis}"
    if hello.formulation not in ("", settings.formulation):
        return f"{title} has the formulation {hello.formulation[:20]}, and the broker {settings.formulation}"
    return next(
        (f"{title} broke the protocol: {fault}" for fault in _faults(hello.border, bool(hello.name))), None
    )


def _faults(border: Border, lists_own_outages: bool) -> Iterator[str]:
    """What the types of the fields cannot rule out."""
    nodes, parts = {node.number: node for node in border.nodes}, range(len(border.parts))
    names = [label_key(node.name) for node in border.nodes if node.name]
    if len(nodes) < len(border.nodes) or len(set(names)) < len(names):
        yield "it declares a node twice"
    if len(nodes) > 2 * MAX_BOUNDARY_BUSES or (lists_own_outages and border.outages > MAX_ITEMS):
        yield f"it has over {2 * MAX_BOUNDARY_BUSES} nodes or {MAX_ITEMS} outages"
    if any(node.part != NO_PART and node.part not in parts for node in border.nodes):
        yield "a node is in no part"
    parallel = Counter(frozenset(line[:2]) for line in border.lines)
    parallel.update(frozenset(line[:2]) for line in border.dc_lines)
    for ends in parallel:
        if len(ends & nodes.keys()) < 2:
            yield "a line does not join two of its nodes"
        elif any(nodes[end].owner != "neighbour" and nodes[end].part == NO_PART for end in ends):
            yield "a line ends at a node that is out of service"
    if max(parallel.values(), default=0) > _MOST_PARALLEL:
        yield f"it has over {_MOST_PARALLEL} parallel lines"
    if any(line.impedance == 0 or line.circuits not in range(1, _MOST_PARALLEL) for line in border.lines):
        yield f"a line has no impedance, or not from 1 to {_MOST_PARALLEL - 1} circuits"
    if any(line.loss1 >= 1 for line in border.dc_lines):
        yield "a DC line loses all its power"
    if border.periods.number < 1:
        yield "it has no period"
    for outage in border.border_outages:
        is_known = 1 <= outage.number <= border.outages and len(outage.parts) in (0, len(nodes))
        if not (is_known and all(0 <= place < len(border.lines + border.dc_lines) for place in outage.lines)):
            yield "an outage is not of its lines and nodes"
