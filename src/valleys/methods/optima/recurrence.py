"""Where dips recur regularly, the step between two of them leads straight to a third.

That costs one evaluation for a dip, where a local search of a rough one costs thousands.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.problem.lattice import Lattice
from valleys.search.protocol import Point, Search
from valleys.search.run import Run

_REMEMBERED = 1000
_LARGEST_POOL = 64  # its distances would otherwise cost more than the evaluations
# For each place in the pool; most draws repeat or leave the box.
_TRIALS = 3
_OVERSAMPLING = 4
_GREED = np.array([[3], [1.5], [1.5]])  # powers that favour deep dips, as base and as step
_SAME_DIP = 0.02  # of the pool's reach
_PATIENCE = 3  # generations without a deeper dip. One that finds no good dip at all counts twice


class RecurringMinima:
    """The points at which local searches have ended."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._points = np.empty((0, run.dim))
        self._values = np.empty(0)

    def add(self, dip: Point) -> None:
        if dip.f < math.inf:
            self._points = np.vstack([self._points[-_REMEMBERED:], dip.x])
            self._values = np.append(self._values[-_REMEMBERED:], dip.f)

    def step_from(self, origin: Point) -> Search[tuple[Point, float]]:
        """Run differential evolution with F = CR = 1 among the deep minima around a point.

        Returns the best point, and the distance within which two points are the same minimum.
        """
        run = self._run
        size = min(4 * run.dim + 4, _LARGEST_POOL)
        own = self._on_side_of(origin, self._points)
        points = self._points[own]
        values = self._values[own]
        distances = np.linalg.norm(self._run.lattice.offsets(points, origin.x), axis=1)
        near = (distances * (values - run.best.f)).argsort(kind="stable")[:size]
        if len(near) < 3:
            return origin, 0.0
        same = _SAME_DIP * float(np.median(distances[near]))
        points, values = _distinct(run.lattice, points[near], values[near], same)
        best = origin
        idle = 0
        while idle < _PATIENCE:
            trials = self._trials(origin, points, same, run.widen(_TRIALS * size))
            if not len(trials):
                break
            found = yield trials
            if found.min() < best.f:
                idle = 0
            else:
                idle += 1 if found.min() < np.median(values) else 2
            points, values = _distinct(
                run.lattice, np.vstack([points, trials]), np.append(values, found), same
            )
            points = points[:size]
            values = values[:size]
            if values[0] < best.f:
                best = Point(points[0], float(values[0]))
        return best, same

    def _trials(self, origin: Point, pool: Array, same: float, count: int) -> Array:
        """Return up to `count` new points a + b − c from the pool, on the origin's side."""
        ranks = (len(pool) * self._run.rng.random((3, _OVERSAMPLING * count)) ** _GREED).astype(int)
        a, b, c = pool[ranks]
        trials = a + b - c
        inside = (trials == self._run.lattice.inside(trials)).all(axis=1)
        novel = self._run.lattice.distances(trials, pool).min(axis=1) > same
        trials = trials[inside & novel & self._on_side_of(origin, trials)]
        firsts = np.unique(trials.round(12), axis=0, return_index=True)[1]
        return trials[np.sort(firsts)[:count]]

    def _on_side_of(self, origin: Point, points: Array) -> np.ndarray:
        """Tell which points are nearer to the origin than to any deeper known valley."""
        archive = self._run.archive
        deeper = archive.points.reshape(-1, self._run.dim)[archive.values < origin.f]
        nearest = self._run.lattice.distances(points, deeper).min(axis=1, initial=math.inf)
        return np.linalg.norm(self._run.lattice.offsets(points, origin.x), axis=1) <= nearest


def _distinct(lattice: Lattice, points: Array, values: Array, same: float) -> tuple[Array, Array]:
    """Return the best of each set of points within `same` of each other, deepest first."""
    order = values.argsort(kind="stable")
    repeats = np.tril(lattice.distances(points[order], points[order]) <= same, -1).any(axis=1)
    return points[order[~repeats]], values[order[~repeats]]
