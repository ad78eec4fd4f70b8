"""A bounded record of points and all that is known of them, for the searches that fit a model."""

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import Records

_CAPACITY = 2000  # points; beyond it the worse half goes


class History:
    """Points in the cube with their merits, values and constraints, a row each."""

    def __init__(self, dim: int) -> None:
        self._rows = np.empty((16, dim + 2))
        self._count = 0
        self._dim = dim
        self.pending: list[Array] = []  # points that are being evaluated

    def __len__(self) -> int:
        return self._count

    @property
    def points(self) -> Array:
        return self._rows[: self._count, : self._dim]

    @property
    def merits(self) -> Array:
        return self._rows[: self._count, self._dim]

    @property
    def values(self) -> Array:
        """Feasible or not. NaN or an infinity marks a failure."""
        return self._rows[: self._count, self._dim + 1]

    @property
    def constraints(self) -> Array:
        """NaN where they are unknown."""
        return self._rows[: self._count, self._dim + 2 :]

    def add(self, points: Array, found: Records | Array) -> None:
        """Append points with their records, or with their merits alone."""
        parts = (
            [found.merits, found.values, found.constraints]
            if isinstance(found, Records)
            else [found] * 2
        )
        new = np.column_stack([points, *parts])
        if new.shape[1] > self._rows.shape[1]:  # an Outcome has brought more, in another order
            unknown = np.full((len(self._rows), new.shape[1] - self._dim - 2), np.nan)
            self._rows = np.hstack([self._rows[:, : self._dim + 2], unknown])
            self.merits[:] = np.inf
        if self._count + len(new) > len(self._rows):
            kept = self._rows[: self._count]
            if self._count >= _CAPACITY:
                kept = kept[np.sort(self.merits.argsort(kind="stable")[: _CAPACITY // 2])]
            room = np.empty((len(kept) + len(new), kept.shape[1]))
            self._rows = np.vstack([kept, room])
            self._count = len(kept)
        rows = self._rows[self._count : self._count + len(new)]
        width = new.shape[1] if new.shape[1] == rows.shape[1] else self._dim + 2
        rows[:, :width] = new[:, :width]
        rows[:, width:] = np.nan
        self._count += len(new)
