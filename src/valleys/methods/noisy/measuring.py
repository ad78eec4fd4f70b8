"""Repeated evaluations: to tell a few points apart, and to measure the answer."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import Record, mean_of
from valleys.search.answer import Answer
from valleys.search.protocol import Phase, Publish, Search, observe
from valleys.search.run import Run

_DUEL_MARGIN = 1.5  # standard errors by which the lowest point must win
_WORSE = 2.0  # standard errors, by which a new answer may trail the last one and still replace it
_COMPARED = 5  # evaluations of a new answer, before which the last one stands
_PROBATION = 3  # evaluations that must all fail, if any has a value, to rule a point out


class Measurer:
    """Measures an answer, by evaluations that have had no part in choosing its point."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._previous = run.answer
        self.point: Array | None = None
        self._sign = 1.0  # of the records, which hold the values as the user gave them
        self._records: list[Record] = []
        self._accepted = True

    def measure(self, x: Array) -> Search[None]:
        """Spend the rest on x, unless it turns out to fail or to be infeasible."""
        run = self._run
        self.point = x
        self._records = []
        self._accepted = False
        feasible = yield from self.once(run.batch_size)
        while not feasible and 0 < len(self._records) < _PROBATION and self._may_be_random():
            feasible = yield from self.once()
        while feasible:
            yield from self.once(1 if run.asynchronous else run.left)

    def _may_be_random(self) -> bool:
        """Tell whether the constraints have differed at every evaluation so far."""
        draws = {repr((record.given, record.reported)) for record in self._records}
        return len(draws) == len(self._records)

    def go_on(self) -> Search[None]:
        """Add to the measurements of the last round's answer."""
        assert self._previous is not None
        self.point = self._previous.x
        self._records = [*self._previous.records]
        self._previous = None
        yield from self.keep_measuring()

    def keep_measuring(self) -> Search[None]:
        while True:
            yield from self.once(1 if self._run.asynchronous else self._run.left)

    def once(self, count: int = 1) -> Search[bool]:
        """Evaluate `count` times, publish the mean, and return whether any was feasible."""
        run = self._run
        x = self.point
        yield Publish(phase=Phase.MEASUREMENT)
        assert x is not None
        points = x[None].repeat(max(min(count, run.left), 1), axis=0)
        found = yield from observe(points, to_the_end=True)
        feasible = bool(found.merits.min() < run.infeasible)
        for record, value in zip(found.rows, found.values, strict=True):
            self._sign = math.copysign(1, record.value * value) if record and value else self._sign
        if x is self.point:
            # Infeasible draws count too, or a noisy constraint would be judged by its lucky ones.
            self._records += [one for one in found.rows if one and math.isfinite(one.value)]
            self._accepted = self._accepted or feasible
            if self._accepted:
                yield Publish(answer=self._better(Answer(x, [*self._records])))
        return feasible

    def _better(self, new: Answer) -> Answer:
        """Return the new answer, unless that of an earlier round is clearly better."""
        if (old := self._previous) is None:
            return new
        if len(new.records) < min(_COMPARED, len(old.records)):
            return old
        lag = self._sign * (mean_of(new.records).value - mean_of(old.records).value)
        return old if lag > _WORSE * math.hypot(new.error or 0, old.error or 0) else new


def race(run: Run, points: Array, until: int) -> Search[Array]:
    """Return the point with the best mean, by successive halving (Karnin et al., 2013)."""
    yield Publish(phase=Phase.RACE)
    totals = np.zeros(len(points))
    while len(points) > 1:
        repeats = (until - run.used) // (len(points) * math.ceil(math.log2(len(points))))
        if repeats > 0:
            merits = yield np.repeat(points, repeats, axis=0)
            totals += merits.reshape(len(points), -1).sum(axis=1)
        kept = totals.argsort(kind="stable")[: len(points) // 2]
        points = points[kept]
        totals = totals[kept]
    return points[0]


def duel(run: Run, estimates: list[Array], repeats: int) -> Search[list[Array]]:
    """Put the lowest point seen before the estimates, if it wins over repeated evaluations.

    On a rugged function an average can lie on a ridge, and the lowest draw is then no mere luck.
    """
    yield Publish(phase=Phase.RACE)
    lowest = run.best.x.copy()
    merits = (yield np.repeat([estimates[0], lowest], repeats, axis=0)).reshape(2, repeats)
    if not np.abs(merits).max() < run.infeasible:
        return estimates
    error = math.sqrt(merits.var(axis=1, ddof=1).sum() / repeats)
    wins = merits[1].mean() < merits[0].mean() - _DUEL_MARGIN * error
    return [lowest, *estimates] if wins else estimates
