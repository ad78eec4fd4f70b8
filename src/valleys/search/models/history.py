"""A bounded record of points and their merits, for the searches that fit a model."""

import numpy as np

from valleys._arrays import Array

_CAPACITY = 2000  # points; beyond it the worse half goes


class History:
    def __init__(self, dim: int) -> None:
        self._rows, self._count = np.empty((16, dim + 1)), 0

    def __len__(self) -> int:
        return self._count

    @property
    def points(self) -> Array:
        return self._rows[: self._count, :-1]

    @property
    def merits(self) -> Array:
        return self._rows[: self._count, -1]

    def add(self, points: Array, merits: Array) -> None:
        if self._count + len(points) > len(self._rows):
            kept = self._rows[: self._count]
            if self._count >= _CAPACITY:
                kept = kept[np.sort(self.merits.argsort(kind="stable")[: _CAPACITY // 2])]
            room = np.empty((len(kept) + len(points), kept.shape[1]))
            self._rows, self._count = np.vstack([kept, room]), len(kept)
        self._rows[self._count : self._count + len(points)] = np.column_stack([points, merits])
        self._count += len(points)
