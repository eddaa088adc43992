"""What each area disclosed, counted from the frames in the journals.

A checkpoint replaces a journal's frames, so their totals are stored in a record that follows it.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tieline.files.errors import InputError
from tieline.files.text import label_key
from tieline.protocol.analyses import ANALYSES, OPF
from tieline.protocol.formulations import DEFAULT_FORMULATION
from tieline.protocol.journal import Record, read_journal
from tieline.protocol.messages import Hello, RelaxReply, Rewound, SolveReply, Welcome
from tieline.protocol.stored_frames import stored_fields, stored_message
from tieline.protocol.variable_names import buses_in
from tieline.results.file_names import AREA_FILE, JOURNAL_FILE
from tieline.results.migrate import with_analysis
from tieline.results.party_folders import area_folders, broker_folder, subfolders

_SOLVED_FOR_BOUND = "Solved*"
# What each message that an agent sends tells the broker, by its name on the wire.
MEANINGS = {
    "Hello": "The area's base, its ties with their impedances and limits, and the voltage limits at their "
    "ends. Which of those ends it connects, and whether it has a slack. The times of its periods, its "
    "scheduled export, and which outages take out a tie. Its analysis and formulation, the methods and the "
    "bound that it allows, and when its agent started. From an own model also the names and kV of its nodes, "
    "its price scale, and which outages disconnect its nodes.",
    "Refusal": "Why the area withdrew. If the cause is its policy, that a limit was passed, but no figure.",
    "Solved": "The shared values that the area chooses at the broker's prices, and whether it found a "
    "solution. Each one is a point on the area's supply curve.",
    "Begun": "The shared variables at no load, and an equivalent of the area's network.",
    "Moved": "The shared variables, a prediction of the next ones, and how that changes with the prices. "
    "These depend on the area's loads, network, costs and limits. Also how far it is from a solution.",
    "Aimed": "A corrected prediction of the shared variables.",
    "Measured": "How long a step the area can take before it reaches a limit.",
    "Checked": "Whether the area's point passed its check, and if so the small errors that remain.",
    "Weighed": "Whether the grid's errors are negligible beside the area's load and cost, each rounded down "
    "to a power of ten.",
    "Priced": "After convergence, once for each period: the LMP at the area's end of each tie, and its parts "
    "of the shadow prices of the tie's limits and of the far end's voltage limits. They are passed to that "
    "neighbour.",
    "Posed": "That the area has set up the next problem, and whether it has found that it has no solution "
    "whatever its neighbours do. Its later vectors cover every period and outage in that problem.",
    "Restricted": "Whether a storage unit of the area would charge and discharge at once, as it may where "
    "the price is not positive.",
    "Rescaled": "That the area has changed to a smaller cost unit.",
    "Kept": "That the area has stored the periods that were decided.",
    "Outdated": "That a request belongs to a problem that the area has left behind, or that the area "
    "computes other bits since it was restarted.",
    "Located": "How many rounds and periods the area has completed, which the broker knew before.",
    "Rewound": "That the area has gone back to the periods that all areas have stored.",
    "Relaxed": "That the area has switched to a relaxation, for a bound on the optimum.",
    _SOLVED_FOR_BOUND: "A Solved for the bound: the relaxation's shared variables, as the area chooses them "
    "at the broker's prices. Each one is a point on the supply curve of the relaxed area.",
    "Bounded": "That the area has evaluated its term of the bound. The value stays in its own folder.",
    "Noticed": "Which changes of the border voltages the area's measurements would notice. That "
    "depends on where its meters are, and not on their readings.",
    "Observable": "Whether all the area's buses are observable, but not which are not.",
    "Opened": "The voltages at the area's ends of its ties as a power flow starts, whether its file has "
    "angles, whether it holds a reference, and roughly how large it is.",
    "Flowed": "The voltages at the area's ends of its ties, for the intact grid or for each outage, and its "
    "mismatch to within a factor of two. Under newton, also their derivatives by the far ends' voltages, "
    "which are an equivalent of the area. By number, which outages are its own, and which violate a limit or "
    "reach a Q limit in the area, but neither the element nor by how much.",
    "Decided": "That the area has stored the outages and the period that were decided.",
    "Finished": "That the area has stored its result.",
    "Probed": "That the agent has read every earlier message.",
    "Heartbeat": "That the agent is still running.",
}
# The types of record that hold an area's frames, by whose journal it is.
_FRAME_RECORDS = {"agent": ("out",), "broker": ("hello", "reply")}
_WELCOME_RECORDS = {"agent": "in", "broker": "welcome"}
_HEADER_BYTES = 200


@dataclass
class Traffic:
    """All messages of one type from one area."""

    messages: int = 0
    bytes: int = 0
    values: Counter[str] = field(default_factory=Counter)  # the total number of values, by field


@dataclass
class Disclosure:
    source: str  # "agent" or "broker": whose journal was read
    variables: tuple[str, ...] = ()
    formulation: str = DEFAULT_FORMULATION
    analysis: str = OPF
    relaxed_variables: tuple[str, ...] | None = None  # those of the relaxation, if the run had a bound
    traffic: dict[str, Traffic] = field(default_factory=dict)  # by type of message
    name: str = ""  # this and the nodes are those of an area that joined from its own model
    nodes: tuple[str, ...] = ()

    @property
    def buses(self) -> list[int]:
        return buses_in(self.variables)

    @property
    def dc_ties(self) -> list[str]:
        return [name.removeprefix("dc:") for name in self.variables if name.startswith("dc:")]

    @property
    def bytes(self) -> int:
        return sum(traffic.bytes for traffic in self.traffic.values())


def meanings(disclosures: Iterable[Disclosure]) -> dict[str, str]:
    analyses = (ANALYSES[each.analysis] for each in disclosures if each.analysis in ANALYSES)
    return MEANINGS | {name: meaning for each in analyses for name, meaning in each.meanings.items()}


def has_journals(folder: Path) -> bool:
    return bool(_journals(folder))


def _journals(folder: Path) -> list[Path]:
    numbered = area_folders(folder).values()
    unnumbered = [each for each in subfolders(folder) if (each / AREA_FILE).is_file() and not numbered]
    folders = (folder, *numbered, *unnumbered, broker_folder(folder))
    return [path for party in folders if (path := party / JOURNAL_FILE).is_file()]


def audit(folder: Path) -> dict[int, Disclosure]:
    """Return each area's disclosure, given the folder of a study, a run or one party.

    An area's own journal has every message that the area sent. If that journal is missing, the broker's
    journal gives the messages that the broker accepted.
    """
    journals = list(map(read_journal, _journals(folder)))
    if not journals:
        raise InputError(
            f"{folder}: no journal is here. "
            "Give the --out folder of a distributed run, or a study that has run."
        )
    found: dict[int, Disclosure] = {}
    for source in _FRAME_RECORDS:
        for records in journals:
            counted = _counted(records, source)
            if min(counted, default=0) < 0:  # it has no number, since the parties never agreed
                counted = {min([0, *found]) - 1: counted[min(counted)]}
            found = counted | found
    return dict(sorted(found.items()))


def with_totals(source: str, new: Sequence[Record], old: Sequence[Record]) -> list[Record]:
    """Return the records that replace a journal's `old` ones, with the old totals after the checkpoint."""
    totals = [
        [
            area,
            each.variables,
            each.formulation,
            {name: vars(traffic) for name, traffic in each.traffic.items()},
            each.name,
            each.nodes,
        ]
        for area, each in _counted(old, source).items()
    ]
    after = 1 + [record[0] for record in new].index("checkpoint")
    return [*new[:after], ["totals", source, totals], *new[after:]]


def _counted(records: Sequence[Record], source: str) -> dict[int, Disclosure]:
    found: dict[int, Disclosure] = {}
    relaxed: set[int] = set()  # the areas that are now solving for a bound
    numbers = _numbers(records)
    for kind, *content in records:
        if kind == "totals" and content[0] == source:  # they include the frames that precede this record
            found = {
                area: Disclosure(
                    source,
                    tuple(variables),
                    formulation,
                    traffic={name: _traffic(**each) for name, each in sent.items()},
                    name=named[0] if named else "",
                    nodes=tuple(named[1]) if named else (),
                )
                for area, variables, formulation, sent, *named in content[1]
            }
        elif kind == _WELCOME_RECORDS[source]:
            if (welcome := _welcome_in(content[-1])) and welcome[1].variables:
                disclosure = found.setdefault(welcome[0], Disclosure(source))
                disclosure.variables, disclosure.formulation = welcome[1].variables, welcome[1].formulation
        elif kind in _FRAME_RECORDS[source]:
            message = stored_message(frame := content[-1])
            if isinstance(message.body, Hello) and message.body.name:
                area = numbers.setdefault(label_key(message.body.name), -1 - len(numbers))
                message = message._replace(area=area)
            disclosure = found.setdefault(message.area, Disclosure(source))
            name = message.body.NAME
            if isinstance(message.body, SolveReply) and message.area in relaxed:
                name = _SOLVED_FOR_BOUND  # its vectors have another length and meaning
            traffic = disclosure.traffic.setdefault(name, Traffic())
            traffic.messages += 1
            traffic.bytes += len(frame)
            fields = stored_fields(frame)
            traffic.values.update({name: _size(value) for name, value in fields.items()})
            if isinstance(hello := message.body, Hello):
                disclosure.variables = tuple(
                    fields.get("quantities", disclosure.variables)
                )  # until protocol 2
                problem = with_analysis(vars(hello))
                disclosure.formulation = problem["formulation"] or disclosure.formulation
                disclosure.analysis, disclosure.name = problem["analysis"], hello.name
                disclosure.nodes = tuple(node.name for node in hello.border.nodes if node.name)
            elif isinstance(message.body, RelaxReply):
                disclosure.relaxed_variables = message.body.variables
                relaxed.add(message.area)
            elif isinstance(message.body, Rewound):
                relaxed.discard(message.area)
    return found


def _numbers(records: Sequence[Record]) -> dict[str, int]:
    """By name, the number that the broker gave each area. Its Hello has none."""
    frames = (record[-1] for record in records if record[0] in _WELCOME_RECORDS.values())
    welcomes = filter(None, map(_welcome_in, frames))
    return {label_key(name): area for _, each in welcomes for area, name in each.terms.area_names} | {
        label_key(total[4]): total[0]
        for record in records
        if record[0] == "totals"
        for total in record[2]
        if total[4:]
    }


def _welcome_in(frame: bytes) -> tuple[int, Welcome] | None:
    if Welcome.NAME.encode() not in frame[:_HEADER_BYTES]:  # which spares decoding every request
        return None
    message = stored_message(frame)
    return (message.area, message.body) if isinstance(message.body, Welcome) else None


def _size(value: object) -> int:
    """The number of values in a field, as it is on the wire."""
    if isinstance(value, bytes):
        return len(value) // 8
    if isinstance(value, dict):
        return _size(list(value.values()))
    return sum(map(_size, value)) if isinstance(value, list) else 1


def _traffic(messages: int, bytes: int, values: dict[str, int]) -> Traffic:
    return Traffic(messages, bytes, Counter(values))
