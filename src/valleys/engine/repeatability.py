"""Finds out whether the best value is a lucky draw, by evaluating the best point again.

The lowest of many random values lies far below the mean at its point. So unless the run has already
shown that its values repeat, its last evaluation is made at the best point. If the value differs,
the run reports the fresh evaluations, which had no part in choosing that point.
"""

import math

import numpy as np

from valleys.engine.ledger import Ledger
from valleys.problem.records import Record
from valleys.search.answer import Answer
from valleys.search.run import Run

LEAST_EVALUATIONS = 10.0  # A shorter run cannot spare one.
_MOST_REPEATS = 20  # of a random value, where the budget has room
_NEGLIGIBLE = 1e-7  # of a value; threads that add in another order differ by less
# The gaps between record values of noise are about as large as the noise. So a run whose last gains
# were this small a part of its early ones has none that matters.
_CONVERGED = 1e-9
_LAST_GAINS = 3


class Repeatability:
    def __init__(self, ledger: Ledger, run: Run, enabled: bool) -> None:
        self._ledger = ledger
        self._run = run
        self.enabled = enabled
        self.first: Record | None = None
        self._repeats: list[Record] = []

    def wanted(self, evaluations: float) -> int:
        """Return how many more evaluations of the best point a run of this length should make."""
        incumbent = self._ledger.incumbent
        if not self.enabled or evaluations < LEAST_EVALUATIONS or incumbent.lowest == math.inf:
            return 0
        if self.first is not None:
            return _MOST_REPEATS - len(self._repeats) if self._is_random() else 0
        if incumbent.best is None or incumbent.best.record.known:
            return 0
        precision = self._run.archive.precision
        if precision.random:
            return 1
        return 0 if precision.repeatable or self._has_converged() else 1

    def point(self) -> Record:
        """Return the record to repeat, which is the best at the first call."""
        if self.first is None:
            assert self._ledger.incumbent.best is not None
            self.first = self._ledger.incumbent.best.record
        return self.first

    def note(self, record: Record) -> None:
        """Take in an evaluation, if it is a repeat."""
        if self.first is not None and np.array_equal(record.x, self.first.x):
            self._repeats.append(record)

    def answer(self) -> Answer | None:
        """Return the fresh evaluations, if the values have turned out to be random."""
        if self.first is None or not self._is_random():
            return None
        return Answer(self.first.x, [one for one in self._repeats if math.isfinite(one.value)])

    def _is_random(self) -> bool:
        assert self.first is not None
        first = self.first.value
        return any(
            math.isfinite(one.value) and not math.isclose(one.value, first, rel_tol=_NEGLIGIBLE)
            for one in self._repeats
        )

    def _has_converged(self) -> bool:
        values = self._ledger.history(self._ledger.incumbent)[:, 1]
        if len(values) <= 2 * _LAST_GAINS:
            return False
        last_gains = abs(values[-1] - values[-1 - _LAST_GAINS])
        early_gains = np.median(np.abs(np.diff(values[: 2 * _LAST_GAINS])))
        return bool(last_gains < _CONVERGED * early_gains)
