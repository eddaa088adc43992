"""A model of each area's derivatives, learnt from its replies alone by recursive least squares."""

from collections.abc import Collection, Mapping

import numpy as np

from tieline.broker.flow.border import Border
from tieline.protocol.messages import Floats

# At first, an end is taken to follow its ties' far ends by these shares. An angle follows the mean of all the
# far ends with the rest, apart from a little in the reference's area.
_OF_ANGLE, _OF_MAGNITUDE, _OF_REFERENCE = 0.5, 0.4, 0.2
_SHARE_VARIANCE = 1e4  # nothing is known of how an area answers to a share of the balance
_LEAST_NOISE = 1e-8


class SecantModel:
    def __init__(self, border: Border, references: Collection[int]) -> None:
        """`references` are the areas that hold one. In any other, turning all inputs turns all outputs."""
        self._border, consensus = border, border.consensus
        self.blocks: dict[int, Floats] = {}
        self._priors: dict[int, Floats] = {}
        ties = np.zeros((border.size, border.size))
        np.add.at(ties, tuple(consensus.positions[consensus.pairs].T), consensus.pair_scales)
        for area, inputs in border.inputs.items():
            outputs, angles = border.outputs[area], border.is_angle[inputs]
            near = (ties + ties.T)[np.ix_(outputs, inputs)]
            mean = near.sum(axis=0) * angles / max(near.sum(axis=0) @ angles, 1e-300)
            near /= np.maximum(near.sum(axis=1, keepdims=True), 1e-300)
            rest = (1 - _OF_ANGLE) * (1 - _OF_REFERENCE * (area in references))
            self.blocks[area] = np.where(
                border.is_angle[outputs, None], _OF_ANGLE * near + rest * mean, _OF_MAGNITUDE * near
            )
            prior = np.diag(np.where(inputs < border.voltages, 1.0, _SHARE_VARIANCE))
            self._priors[area] = prior - (area not in references) * np.outer(angles, angles) / max(
                1, angles.sum()
            )
        self.covariances = dict(self._priors)

    def copy(self) -> "SecantModel":
        """Its arrays are replaced and never changed, so they can be shared."""
        model = object.__new__(SecantModel)
        vars(model).update(vars(self), blocks=dict(self.blocks), covariances=dict(self.covariances))
        return model

    def doubt(self, share: float) -> None:
        """The derivatives may have changed by about this share."""
        self.covariances = {
            area: each + share**2 * self._priors[area] for area, each in self.covariances.items()
        }

    def learn(self, area: int, moves: Floats, changes: Floats, noise: Floats) -> None:
        """Each row is a move of the inputs, the change of the outputs, and the error of that change."""
        sizes = np.linalg.norm(moves, axis=1)
        weights = (sizes > 0) / np.maximum(noise**2 + _LEAST_NOISE * sizes**2, 1e-300)
        covariance, weighted = self.covariances[area], moves * weights[:, None]
        covariance = np.linalg.solve(np.eye(len(covariance)) + covariance @ moves.T @ weighted, covariance)
        self.covariances[area] = covariance = (covariance + covariance.T) / 2
        self.blocks[area] = (
            self.blocks[area] + (changes - moves @ self.blocks[area].T).T @ weighted @ covariance
        )

    def stored(self) -> list[list[Floats]]:
        return [[self.blocks[area].ravel(), self.covariances[area].ravel()] for area in self.blocks]

    def restore(self, stored: list[list[Floats]]) -> None:
        for area, (block, covariance) in zip(self.blocks, stored, strict=True):
            self.blocks[area] = block.reshape(self.blocks[area].shape)
            self.covariances[area] = covariance.reshape(self.covariances[area].shape)

    def take(self, blocks: Mapping[int, Floats]) -> None:
        self.blocks.update(blocks)
