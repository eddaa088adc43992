"""The border's variables, and one round of Flow.

Given its *inputs*, which are the voltages at its ties' far ends and the share of each balance, an area finds
its *outputs*, which are the voltages at its own ends and the next share. A flow is a point u of the border
that the areas give back: G(u) = u.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array, eye_array
from scipy.sparse.linalg import SuperLU, splu

from tieline.broker.algorithms.rounds import Exchange, Replies, Residuals, Rounds
from tieline.broker.layouts.voltages import AC
from tieline.broker.study import Study
from tieline.protocol.errors import ProtocolError
from tieline.protocol.messages import NO_FLOW, Floats, Flow, FlowReply, Request

Blocks = Mapping[int, Floats]  # by area: the derivatives of its outputs by its inputs
ERROR_SHARE = 0.6  # of the tolerance, for the error in the far ends. The rest is for an area's own mismatch
START = AC._replace(kinds=("va",))


class Answers(NamedTuple):
    """Arrays have a row for each snapshot that was solved or linearised."""

    outputs: Mapping[int, Floats]  # by area
    values: Floats  # G(u)
    mismatch: Floats  # with a column for each area
    sensitivities: list[Blocks]  # of those that were linearised
    own: Mapping[int, Sequence[int]]  # by area, the outages that are in it
    failed: set[int]  # these three are of the check
    holding: set[int]
    violating: set[int]


class Border:
    def __init__(self, study: Study, *, is_start: bool = False) -> None:
        """If it `is_start`, it is that of the DC flow from which an AC flow starts."""
        consensus = self.consensus = START.consensus(study.areas, study.ties) if is_start else study.consensus
        is_voltage = np.array([not name.startswith("dc:") for name in consensus.names], bool)
        islands = np.array([study.islands.get(bus, 0) for bus in consensus.buses.tolist()], np.int64)
        numbers, self.voltages = (
            np.unique(islands[is_voltage]),
            len(np.unique(consensus.positions[is_voltage])),
        )
        self.size, self.areas = self.voltages + len(numbers), list(consensus.shared)
        self.inputs, self.outputs = {}, {}
        for area in self.areas:
            own = is_voltage & (consensus.areas == area)
            shares = self.voltages + np.searchsorted(numbers, np.unique(islands[own]))
            self.inputs[area] = np.append(consensus.positions[own & ~consensus.is_owners], shares)
            self.outputs[area] = np.append(consensus.positions[own & consensus.is_owners], shares)
        self.is_angle = np.zeros(self.size, bool)
        angles = [name.startswith("va:") for name in consensus.names]
        self.is_angle[consensus.positions[np.array(angles, bool)]] = True
        # The mismatch, in p.u., that an error of 1 in each variable may cause at a neighbour's bus.
        ends, scales = consensus.positions[consensus.pairs].ravel(), np.repeat(consensus.pair_scales, 2)
        self.scales = np.append(np.bincount(ends, scales, self.voltages), np.full(len(numbers), 2.0))
        self._residuals: Residuals | None = None

    def gathered(self, outputs: Mapping[int, Floats]) -> Floats:
        """G(u), from each area's rows of outputs. Only the reference's area gives a share."""
        values = np.zeros((len(next(iter(outputs.values()))), self.size))
        for area, own in outputs.items():
            values[:, self.outputs[area]] += own
        return values

    def error(self, residuals: Floats) -> Floats:
        """The largest mismatch that each row of G(u) − u may cause."""
        return np.asarray((abs(residuals) * self.scales).max(axis=-1, initial=0))

    def to_check(self, points: Floats, values: Floats) -> Floats:
        """Each voltage as its owner found it, with the shares that it was found for."""
        return np.concatenate([values[..., : self.voltages], points[..., self.voltages :]], axis=-1)

    def factors(self, blocks: Blocks) -> "SuperLU[np.float64]":
        """Of I − G'. Raise RuntimeError if that is singular."""
        places = [np.meshgrid(self.outputs[area], self.inputs[area], indexing="ij") for area in blocks]
        rows, columns = (np.concatenate([each[k].ravel() for each in places]) for k in (0, 1))
        values = np.concatenate([each.ravel() for each in blocks.values()])
        return splu(csc_array(eye_array(self.size) - coo_array((values, (rows, columns)), (self.size,) * 2)))

    def exchange(self, requests: Mapping[int, Request]) -> Rounds[Replies]:
        """A round that reports the last Flow's residuals."""
        residuals, self._residuals = self._residuals, None
        return (yield Exchange(requests, residuals))

    def ask(
        self,
        *,
        solve: Sequence[int] = (),
        linearise: Sequence[int] = (),
        points: Floats,
        hold: Sequence[int] = (),
        check: Sequence[int] = (),
        checked: Floats,
    ) -> Rounds[Answers]:
        """`points` has a row for each to solve or linearise, and `checked` one for each to check."""
        lists = tuple(solve), tuple(linearise)
        requests = {
            area: Flow(
                *lists,
                points[:, inputs].ravel(),
                tuple(hold),
                tuple(check),
                checked[:, np.append(inputs, self.outputs[area])].ravel(),
            )
            for area, inputs in self.inputs.items()
        }
        replies: Mapping[int, FlowReply] = yield from self.exchange(requests)
        outputs, blocks = {}, {}
        for area, reply in replies.items():
            shape = len(self.outputs[area]), len(self.inputs[area])
            outputs[area] = shaped(reply.values, (len(points), shape[0]), area)
            blocks[area] = shaped(reply.sensitivity, (len(linearise), *shape), area)
        mismatch = np.column_stack(
            [shaped(each.mismatch, (len(points),), area) for area, each in replies.items()]
        )
        values = self.gathered(outputs)
        if len(points) and (is_solved := mismatch.max(axis=1) < NO_FLOW).any():
            residuals = (values - points)[is_solved]
            worst = (
                mismatch[is_solved].max()
                if linearise
                else max(mismatch[is_solved].max(), self.error(residuals).max())
            )
            self._residuals = Residuals(float(abs(residuals).max(initial=0)), float(worst))
        return Answers(
            outputs,
            values,
            mismatch,
            [{area: each[k] for area, each in blocks.items()} for k in range(len(linearise))],
            {area: each.own for area, each in replies.items()},
            *(
                {number for each in replies.values() for number in getattr(each, name)}
                for name in ("failed", "holding", "violating")
            ),
        )


def shaped(values: Floats, shape: tuple[int, ...], area: int) -> Floats:
    if len(values) != np.prod(shape):
        raise ProtocolError(f"area {area} sent {len(values)} values instead of {np.prod(shape)}")
    return values.reshape(shape)
