"""Anderson acceleration of a fixed-point iteration u ← u + step(u)."""

import numpy as np

from tieline.protocol.messages import Floats

REGULARISATION = 1e-8


class Anderson:
    """Extrapolates to where the recent steps, taken as linear in u, would vanish."""

    def __init__(self, size: int, memory: int) -> None:
        self._step_changes = np.zeros((memory, size))
        self._image_changes = np.zeros((memory, size))
        self._products = np.zeros((memory, memory))
        self._previous: tuple[Floats, Floats] | None = None
        self._count = 0

    def forget(self) -> None:
        self._previous, self._count = None, 0

    def extrapolate(self, image: Floats, step: Floats, length: Floats) -> Floats:
        """`image` is u + step, and `length` is the step in coordinates where its norm is to be made least."""
        previous, self._previous = self._previous, (image, length)
        if previous is None or not (norm := np.linalg.norm(length - previous[1])):
            return image
        slot = self._count % len(self._products)
        self._count += 1
        kept = min(self._count, len(self._products))
        self._image_changes[slot] = (image - previous[0]) / norm
        self._step_changes[slot] = (length - previous[1]) / norm
        changes = self._step_changes[:kept]
        self._products[slot, :kept] = self._products[:kept, slot] = changes @ changes[slot]
        products = self._products[:kept, :kept] + REGULARISATION * np.eye(kept)
        return image - np.linalg.solve(products, changes @ length) @ self._image_changes[:kept]
