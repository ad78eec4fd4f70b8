"""Asks a run for residuals, and keeps what has been learnt about them.

That is their noise, and the parameters that enter them linearly. All descents and guesses of one
fit share one `Evaluator`.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.projection import Projection, project
from valleys.problem.losses import Loss
from valleys.problem.records import Record, Records, Want
from valleys.problem.space import Space
from valleys.search.protocol import Evaluate, Point, Search, best_of
from valleys.search.run import Run

# Of the signal.
ROUNDING = 2e-16
NOISY = 1e-12
_MOST_NUMBERS = 1_000_000  # residuals in one batch, which bounds the memory
_FEWEST = 4  # guesses in a batch at first; then it grows
_WITNESSES = 12  # guesses that must give a probe the same residuals, for it to count as constant


@dataclass
class Trial:
    """A point with its residuals."""

    x: Array
    residuals: Array
    cost: float  # infinite where the model failed
    merit: float = math.inf  # as the gate ranks it; infinite until the very point is evaluated
    constraints: Array = field(default_factory=lambda: np.empty(0))
    record: Record | None = None


class Evaluator:
    """The residuals as a function of p parameters within a `box` of shape (2, p)."""

    def __init__(self, run: Run, box: Array, free: Indices, loss: Loss, signal: float) -> None:
        """`free` are the continuous parameters that are not fixed."""
        self.run = run
        self.box = box
        self.free = free
        self.loss = loss
        self.low, self.high = box
        self.log = np.zeros(len(self.low), bool)  # which parameters a descent moves by factors
        self.angles = np.zeros(len(self.low), bool)  # which have turned out to be phases
        self.periods: dict[int, float] = {}  # of those that are declared periodic
        self.signal = signal  # the norm of the data, or else of the first residuals
        self.noise = ROUNDING  # of the residuals, as a part of the signal
        self.count = 0  # of residuals
        self.plain = self.projection = Projection.of(free[:0], box[0, :0], *box)
        self.eager = False  # whether a descent may take differences at a trial before it is judged
        self.seeks_constants = False  # among the probes of the projection
        # Evaluated; and the run's best.
        self.lowest = Point(box[0], math.inf)
        self._seen = math.inf
        self.reach = np.full(len(self.low), math.inf)  # sizes beyond which no point is tried
        self.errors: Counter[str] = Counter()  # that the model has raised
        self.reserve = 0.0  # evaluations that guesses and scans must leave, to finish the answer
        self._screened = 0

    @classmethod
    def of(cls, run: Run, space: Space, loss: Loss, signal: float = 0.0) -> Self:
        """Return an evaluator for these parameters, in which a periodic one may pass its seam."""
        free = np.flatnonzero((space.low < space.high) & ~space.integer)
        evaluator = cls(run, space.box_past_seams(), free, loss, signal)
        for axis in np.flatnonzero(space.periodic).tolist():
            evaluator.periods[axis] = float(space.high[axis] - space.low[axis])
        return evaluator

    @property
    def commonest_error(self) -> str | None:
        """What the model has raised most often, if anything."""
        return max(self.errors, key=self.errors.__getitem__, default=None)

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

    def affordable(self, reserve: float, projected: bool = True) -> float:
        """Return how many more points the budget allows, if `reserve` evaluations must remain.

        A `projected` point has its linear parameters solved for, at one more evaluation for each.
        """
        calls_each = len(self.projection.linear) + 1 if projected else 1
        return max(self.run.left - reserve, 0) / calls_each

    def rounding_at(self, x: Array, column_norms: Array) -> float:
        """Return the noise that rounding these parameters causes, as a part of the signal."""
        return ROUNDING * float(np.nansum(np.abs(x) * column_norms)) / self.signal

    def contains(self, points: Array) -> np.ndarray:
        """Tell which rows lie within the bounds."""
        return np.asarray(((self.low <= points) & (points <= self.high)).all(axis=1))

    def variance(self, cost: float) -> float:
        """Return the variance of a residual, as a fit of this cost would estimate it."""
        return cost / max(self.count - len(self.free), 1)

    def forget_constant_probes(self) -> None:
        """Evaluate every probe from now on, since a prediction has failed."""
        projection = self.projection
        if len(projection.varying) <= len(projection.linear):
            self.projection = replace(projection, varying=np.arange(len(projection.linear) + 1))

    def nonlinear(self, axes: Indices, projection: Projection | None = None) -> Indices:
        """Return those of the axes that are not solved for."""
        keep = np.ones(len(self.low), dtype=bool)
        keep[(projection or self.projection).linear] = False
        return axes[keep[axes]]

    def _observe(self, points: Array) -> Search[tuple[Records, Array]]:
        seen: Records = yield Evaluate(points, True)
        residuals = seen.residual_rows(self.count)
        self.errors.update(seen.errors())
        if not (self.count or np.isfinite(residuals).any()):
            # Whether a failure has a row depends on what its process has evaluated beside it.
            residuals = residuals[:, :0]
        self.count = residuals.shape[1]
        if self.run.best.f < self._seen:
            self._seen = self.run.best.f
            self.lowest = min(self.lowest, best_of(points, seen.merits), key=lambda point: point.f)

        return seen, residuals

    def residuals(self, points: Array) -> Search[Array]:
        """Return a row of residuals for each point, with NaN where the model failed."""
        return (yield from self._observe(points))[1]

    def trials_at(self, points: Array) -> Search[list[Trial]]:
        """Evaluate the points, after moving them within the bounds."""
        points = np.minimum(np.maximum(points, self.low), self.high)
        seen, residuals = yield from self._observe(points)
        records = [seen.rows[k] for k in range(len(points))]
        costs = [cost if cost < math.inf else math.inf for cost in seen.values.tolist()]
        rows = points, residuals, costs, seen.merits.tolist(), seen.constraints, records
        return [Trial(*fields) for fields in zip(*rows, strict=False)]

    def at(self, x: Array) -> Search[Trial]:
        return (yield from self.trials_at(x[None]))[0]

    def inspect(self, x: Array, want: Want) -> Search[Record | None]:
        """Evaluate a point for what else is wanted of it."""
        seen: Records = yield Evaluate(x[None], in_user_units=True, to_the_end=True, want=want)
        return seen.rows[0]

    def solve(self, points: Array, diverse: bool = False) -> Search[tuple[Array, Array, Array]]:
        """Return the points with their best linear parameters, their residuals and their costs.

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
        """Note the probes whose residuals were the same for all these points."""
        found = found[np.isfinite(found.sum(axis=(1, 2)))]
        if len(found) >= _WITNESSES:
            constant = (found == found[0]).all(axis=(0, 2))
            constant[1:] &= (found[0, 1:] != found[0, 0]).any(axis=1)  # or its term has died out
            varying = np.flatnonzero(~constant)
            self.seeks_constants = False
            self.projection = replace(self.projection, varying=varying, constant=found[0].copy())

    def screen(self, points: Array, ends: list[int], diverse: bool = False) -> Search["Screened"]:
        """Find the best of each group of points. Group k ends before row `ends[k]`."""
        costs = np.full(len(points), math.inf)
        winners: dict[int, tuple[int, Trial]] = {}
        first = 0
        while first < len(points):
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
            self._screened += 2 * (last - first)
            first = last
        for group, start in list(enumerate([0, *ends[:-1]]))[len(winners) :]:
            winners[group] = start, Trial(points[start], np.full(self.count, np.nan), math.inf)
        return Screened(costs, *map(list, zip(*winners.values(), strict=True)))


@dataclass
class Screened:
    """The cost of every point, and the best trial of each group."""

    costs: Array
    rows: list[int]  # of the best in each group
    trials: list[Trial]
