"""Records that need no evaluation: known points, and visited ones where variables are discrete."""

import math

from valleys.engine.batch import FREE, Batch
from valleys.problem.records import Record
from valleys.problem.space import Space

_MOST_BYTES = 1 << 27  # of visited cells, so that memory does not follow the budget
# Where some variables are continuous, a run that goes past so many points has a cheap objective.
# Looking a point up then costs more than repeating it.
_MOST_MIXED = 5000
_STUCK = 1000  # points in a row that were remembered there


class Cache:
    """Remembers records by the bytes of their points."""

    def __init__(self, space: Space, useless: bool = False) -> None:
        """It is `useless` for random values, where each repeat tells something new."""
        self._useless = useless
        self._records: dict[bytes, Record] = {}
        self._cells = space.cells
        self._capacity = _MOST_BYTES // (400 + 16 * space.size)
        self._discrete = space.cells < math.inf and not useless
        self._mixed = space.lattice.has_steps and not (self._discrete or useless)
        self.active = self._discrete or self._mixed
        self.exhausted = False
        self._told: dict[bytes, Record] = {}  # what stays when the visits of a mixed space go
        self._in_a_row = 0

    @property
    def remembers_visits(self) -> bool:
        return self._discrete or self._mixed

    def finds_it_stuck(self) -> bool:
        """Return True once for each long stretch of requests for nothing new."""
        stuck = self._mixed and self._in_a_row > _STUCK
        if stuck:
            self._in_a_row = 0
        return stuck

    def add(self, record: Record) -> None:
        """Remember an evaluation that the search did not ask for."""
        if self._mixed:
            self._told[record.x.tobytes()] = record
        if not self._useless:
            self._keep(record)
            self.active = True

    def visit(self, record: Record) -> None:
        """Remember one that it did ask for, if the space is at least partly discrete."""
        if self._discrete or self._mixed:
            self._keep(record)
            self._in_a_row = 0
        if self._mixed and (len(self._records) > _MOST_MIXED or record.residuals is not None):
            self._records = self._told
            self._mixed = False
            self.active = bool(self._told)

    def _keep(self, record: Record) -> None:
        if record.known or len(self._records) < self._capacity:
            self._records[record.x.tobytes()] = record
            self.exhausted = len(self._records) >= self._cells

    def unseen(self) -> float:
        """Return how many cells are left, or infinity if they are too many to enumerate."""
        return self._cells - len(self._records) if self._cells <= self._capacity else math.inf

    def answer(self, batch: Batch) -> None:
        """Fill the rows that are remembered, and those that repeat an earlier row."""
        first_rows: dict[bytes, int] = {}
        for row in batch.waiting():
            key = batch.points[row].tobytes()
            if key in self._records:
                batch.fill(row, self._records[key], FREE)
                self._in_a_row += 1
            elif first_rows.setdefault(key, row) != row:
                batch.pair(row, first_rows[key])
