"""The residuals as a function of the parameters, and what is known of that function."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.projection import Projection, project
from valleys.problem.losses import Loss
from valleys.problem.records import Record, Records
from valleys.search.protocol import Evaluate, Point, Search, best_of
from valleys.search.run import Run

# Of the signal.
ROUNDING = 2e-16
NOISY = 1e-12
_MOST_NUMBERS = 1_000_000  # residuals in one batch, which bounds the memory
_FEWEST = 4  # guesses in a batch, at first and after a call has been given up; then it grows
_WITNESSES = 12  # guesses that must give a probe the same residuals, for it to count as constant


@dataclass
class Trial:
    x: Array
    residuals: Array
    cost: float  # infinite where the model failed
    merit: float = math.inf  # as the gate ranks it; infinite until the very point is evaluated
    constraints: Array = field(default_factory=lambda: np.empty(0))
    record: Record | None = None


class Surface:
    def __init__(self, run: Run, box: Array, free: Indices, loss: Loss, signal: float) -> None:
        """`free` are the continuous parameters that are not fixed."""
        self.run = run
        self.box = box
        self.free = free
        self.loss = loss
        self.low, self.high = box
        self.log = np.zeros(len(self.low), bool)  # which parameters a descent moves by factors
        self.signal = signal  # the norm of the data, or else of the first residuals
        self.noise = ROUNDING  # of the residuals, as a part of the signal
        self.count = 0  # of residuals
        self.plain = self.projection = Projection.of(free[:0], box[0, :0], *box)
        self.eager = False  # whether a descent may take differences at a trial before it is judged
        self.seeks_constants = False  # among the probes of the projection
        # Evaluated; and the run's best.
        self.lowest = Point(box[0], math.inf)
        self._seen = math.inf
        self.reach = np.full(len(self.low), math.inf)  # sizes beyond which it may be slow again
        self._screened = 0
        self.slow: list[Array] = []  # points at which the model was given up

    @property
    def floor(self) -> float:
        """A cost that cannot be told from zero."""
        return float(4 * self.noise * self.signal) ** 2

    @property
    def jitter(self) -> float:
        """The noise of a cost, over its root, if the model has more than a formula's rounding."""
        return 2 * self.noise * self.signal / math.sqrt(self.count or 1) * (self.noise > NOISY)

    @property
    def batch(self) -> int:
        """The most points that should be asked for at once."""
        return max(_MOST_NUMBERS // self.count, 1) if self.count else 1

    def variance(self, cost: float) -> float:
        """Of a residual, as a fit of this cost would estimate it."""
        return cost / max(self.count - len(self.free), 1)

    def doubt_the_constants(self) -> None:
        projection = self.projection
        if len(projection.varying) <= len(projection.linear):
            self.projection = replace(projection, varying=np.arange(len(projection.linear) + 1))

    def nonlinear(self, axes: Indices, projection: Projection | None = None) -> Indices:
        keep = np.ones(len(self.low), dtype=bool)
        keep[(projection or self.projection).linear] = False
        return axes[keep[axes]]

    def _observe(self, points: Array) -> Search[tuple[Records, Array]]:
        seen: Records = yield Evaluate(points, True)
        residuals, slow = seen.residual_rows(self.count)
        if not (self.count or np.isfinite(residuals).any()):
            # Whether a failure has a row depends on what its process has evaluated beside it.
            residuals = residuals[:, :0]
        self.count = residuals.shape[1]
        if self.run.best.f < self._seen:
            self._seen = self.run.best.f
            self.lowest = min(self.lowest, best_of(points, seen.merits), key=lambda point: point.f)
        if slow:
            self.slow += [points[row].copy() for row in slow]
        return seen, residuals

    def residuals(self, points: Array) -> Search[Array]:
        """A row for each point, with NaN where the model failed."""
        return (yield from self._observe(points))[1]

    def look(self, points: Array) -> Search[list[Trial]]:
        points = np.minimum(np.maximum(points, self.low), self.high)
        seen, residuals = yield from self._observe(points)
        records = [seen.rows[k] for k in range(len(points))]
        costs = [cost if cost < math.inf else math.inf for cost in seen.values.tolist()]
        rows = points, residuals, costs, seen.merits.tolist(), seen.constraints, records
        return [Trial(*fields) for fields in zip(*rows, strict=False)]

    def at(self, x: Array) -> Search[Trial]:
        return (yield from self.look(x[None]))[0]

    def solve(self, points: Array, diverse: bool = False) -> Search[tuple[Array, Array, Array]]:
        """The points with their best linear parameters, their residuals and their costs.

        Points that are `diverse` in every parameter can show which probes never change.
        """
        projection = self.projection
        points = np.minimum(np.maximum(points, self.low), self.high)
        if not len(projection.linear):
            residuals = yield from self.residuals(points)
            costs = self.loss.total(residuals) if self.count else np.full(len(points), math.inf)
            return points, residuals, np.fmin(costs, math.inf)
        found = np.empty((0, self.count))
        if len(projection.varying):
            found = yield from self.residuals(projection.probes(points))
        firsts = np.arange(len(points)) * len(projection.varying)
        residuals = np.empty((len(points), self.count))
        outputs = points, residuals, np.empty((1, len(projection.linear), self.count))
        first_weights = self.loss.first_weights(len(points), self.count)
        project(found, firsts, projection.arrays, first_weights, *outputs)
        if self.loss.robust:
            project(found, firsts, projection.arrays, self.loss.weights(residuals), *outputs)
        if diverse and self.seeks_constants and projection is self.projection:
            self._find_constants(found.reshape(len(points), -1, self.count))
        return points, residuals, np.fmin(self.loss.total(residuals), math.inf)

    def _find_constants(self, found: Array) -> None:
        found = found[np.isfinite(found.sum(axis=(1, 2)))]
        if len(found) >= _WITNESSES:
            constant = (found == found[0]).all(axis=(0, 2))
            constant[1:] &= (found[0, 1:] != found[0, 0]).any(axis=1)  # or its term has died out
            varying = np.flatnonzero(~constant)
            self.seeks_constants = False
            self.projection = replace(self.projection, varying=varying, constant=found[0].copy())

    def screen(self, points: Array, ends: list[int], diverse: bool = False) -> Search["Screened"]:
        """The best of each group of points. A group's last row is the one before its end."""
        costs = np.full(len(points), math.inf)
        winners: dict[int, tuple[int, Trial]] = {}
        first = 0
        slow = len(self.slow)
        while first < len(points) and len(self.slow) == slow:  # or the rest may be as slow
            size = min(self.batch // (len(self.projection.varying) + 1), _FEWEST + self._screened)
            last = min(first + max(size, 1), len(points))
            solved, residuals, costs[first:last] = yield from self.solve(
                points[first:last], diverse
            )
            for group, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
                if start < last and end > first:
                    row = start + int(costs[start : min(end, last)].argmin())
                    if row >= first:
                        x = solved[row - first].copy()
                        own = residuals[row - first].copy()
                        winners[group] = row, Trial(x, own, costs.item(row))
            self._screened = (self._screened + 2 * (last - first)) * (len(self.slow) == slow)
            first = last
        for group, start in list(enumerate([0, *ends[:-1]]))[len(winners) :]:
            winners[group] = start, Trial(points[start], np.full(self.count, np.nan), math.inf)
        return Screened(costs, *map(list, zip(*winners.values(), strict=True)))


@dataclass
class Screened:
    costs: Array
    rows: list[int]  # of the best in each group
    trials: list[Trial]
