"""What the records of the broker's journal say, without replaying them.

| Record | Is written |
|---|---|
| `run`, name | First |
| `digest`, hash of the rule | Once, if there is a rule. Each of its results is in a record `rule` |
| `hello`, route, frame | For every area once the parties agree, and again when an agent reconnects |
| `welcome`, frame | With the first Hellos. Only an audit reads it |
| `restart` | When the broker resumes |
| `reply`, time asked, time answered, frame | When its round ends. Finished has no times |
| `round`, seconds, retransmissions | When a round begins, with `asked` and a checksum of its requests |
| `checkpoint`, round, restarts, bytes, state | In place of a horizon's records |
| `back`, round | When all parties go back. The method starts again after this round |
"""

from collections.abc import Iterable, Sequence

from tieline.protocol.journal import Record
from tieline.protocol.stored_frames import stored_message


def since_going_back(records: Sequence[Record]) -> Sequence[Record]:
    """Return the last `back` and all that follows it, or else all the records."""
    start = max((place for place, record in enumerate(records) if record[0] == "back"), default=0)
    return records[start:]


def checkpoint_in(records: Iterable[Record]) -> bytes | None:
    """Return the state from which the method must start, if these records are to be replayed."""
    return next((record[-1] for record in records if record[0] == "checkpoint"), None)


def totals_in(records: Sequence[Record]) -> tuple[int, int, list[int]]:
    """Return the restarts, retransmissions and each area's bytes sent, up to the checkpoint."""
    _, _, restarts, received, _ = next(record for record in records if record[0] == "checkpoint")
    return restarts, next(record[2] for record in records if record[0] == "round"), received


def is_finished_reply(record: Record) -> bool:
    """Whether the record is of an area's Finished, which is the only reply that is stored without times."""
    return record[0] == "reply" and isinstance(record[1], bytes)


def is_confirmed_by_all(records: Sequence[Record]) -> bool:
    """Whether every area has sent Finished. Release 0.1.0 marked a journal finished even if one had not."""
    hellos = (stored_message(record[-1]) for record in records if record[0] == "hello")
    areas = {getattr(message.body, "name", "") or message.area for message in hellos}
    return sum(map(is_finished_reply, since_going_back(records))) == len(areas)
