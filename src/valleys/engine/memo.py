"""Outcomes that need no evaluation: known points, and visited cells of an all-integer space."""

import math

from valleys.engine.batch import FREE, Batch
from valleys.engine.records import Record
from valleys.engine.space import Space

_MOST_BYTES = 1 << 27  # of visited cells, so that memory does not follow the budget


class Memo:
    def __init__(self, space: Space, useless: bool = False) -> None:
        """It is `useless` for random values, where each repeat tells something new."""
        self._useless = useless
        self._outcomes: dict[bytes, Record] = {}
        self._cells, self._capacity = space.cells, _MOST_BYTES // (400 + 16 * space.size)
        self.discrete = self.active = space.cells < math.inf and not useless
        self.exhausted = False

    def add(self, record: Record) -> None:
        if not self._useless and (record.known or len(self._outcomes) < self._capacity):
            self._outcomes[record.x.tobytes()] = record
            self.active, self.exhausted = True, len(self._outcomes) >= self._cells

    def unseen(self) -> float:
        """How many cells are left, if they are few enough to enumerate."""
        return self._cells - len(self._outcomes) if self._cells <= self._capacity else math.inf

    def answer(self, batch: Batch) -> None:
        """Fill the rows that are remembered, and those that repeat an earlier row."""
        first_rows: dict[bytes, int] = {}
        for row in batch.waiting():
            key = batch.points[row].tobytes()
            if key in self._outcomes:
                batch.fill(row, self._outcomes[key], FREE)
            elif first_rows.setdefault(key, row) != row:
                batch.pair(row, first_rows[key])
