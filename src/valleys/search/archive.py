"""The local minima of a run, labelled by valley, and the scale on which their values differ."""

import math
from collections import deque

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.lattice import Lattice
from valleys.search.merits import INFEASIBLE
from valleys.search.precision import Precision

# Depths count as equal within this share of the objective's scale: far above what a converged
# search leaves, and far below the gaps that matter to anyone.
RELATIVE_TOLERANCE = 1e-8
ROUNDING = 1e-13  # of |f|: what rounding leaves in a sum of some hundred terms
_NOISE_MARGIN = 8  # deviations: the luckiest and the unluckiest of many values lie so far apart
_SMALLEST_SAMPLE = 4
_ARRIVALS = 50_000
_HIT = 1e-6  # of a value: searches that end so near to it have reached it
_FEWEST_HITS = 3
_MATCHED = 8  # of the nearest points, whose interchangeable items are matched exactly
CAPACITY = 5000  # points; beyond it the worst is forgotten, so memory does not follow the budget


def agree(hits: int, searches: int) -> bool:
    """Tell whether so many hits are strong evidence. `benchmarks/runs/evidence.py` tests it."""
    return hits >= _FEWEST_HITS and 2 * hits >= searches


class Archive:
    """Converged points in the cube. A valley with a flat floor has several, under one label."""

    def __init__(self, lattice: Lattice, tolerance: float | None, ftol: float = 0.0) -> None:
        self._lattice = lattice
        self.ftol = ftol
        self.ends: list[float] = []  # the merit of each independent search that has ended
        self.points = np.empty((0, 0))
        self.values = np.empty(0)
        self.labels = np.empty(0, dtype=int)
        self.typical: float | None = None  # a value that is good for an unoptimised point
        self._spread = 0.0
        self.precision = Precision()
        self._given_tolerance = tolerance
        # The depth of each valley that a search has come to lately, and whether it was new.
        self.arrivals: deque[tuple[float, bool]] = deque(maxlen=_ARRIVALS)
        self.walked = 0  # evaluations of this round that went to following flat floors
        self.isolated = False  # the latest minimum that was tested for a flat floor has none
        self.walking_share = 0.03  # of a round: the most that may
        self.confirmed = math.inf  # the lowest smooth minimum that the values alone have shown

    def emptied(self) -> "Archive":
        """Return an archive with the same settings, which has learnt nothing."""
        return Archive(self._lattice, self._given_tolerance, self.ftol)

    def calibrate(self, feasible: Array, everything: Array | None = None) -> None:
        """Take the scale from a sample that spans the box, unless an earlier one has given it.

        Low quantiles ignore poles and walls. Where too few points are feasible to be typical, the
        spread of all their values stands in.
        """
        if self.typical is None and len(feasible) >= _SMALLEST_SAMPLE:
            self.typical = float(np.sort(feasible)[max(1, len(feasible) // 8)])
        elif not self._spread and everything is not None and len(everything) >= _SMALLEST_SAMPLE:
            self._spread = float(np.sort(everything)[len(everything) // 4] - everything.min())

    def scale(self, best: float) -> float:
        """Return how far a good unoptimised value lies above `best`."""
        return self._spread if self.typical is None else max(0.0, self.typical - best)

    def resolution(self, best: float) -> float:
        """Return the smallest difference of value that means something near `best`."""
        if not math.isfinite(best):
            return 0.0
        exact = RELATIVE_TOLERANCE * self.scale(best) + ROUNDING * abs(best)
        return (
            exact + _NOISE_MARGIN * self.precision.noise(best) if self.precision.measured else exact
        )

    def negligible(self, value: float) -> float:
        """Return the gain from a value that is not worth evaluations, by the user's `ftol`."""
        return self.ftol * abs(value) if self.ftol and abs(value) < INFEASIBLE else 0.0

    def tolerance(self, best: float) -> float:
        """Return how far above the best a valley may lie and still count as equally deep."""
        if self._given_tolerance is not None:
            return self._given_tolerance
        return self.resolution(best) + self.negligible(best)

    def note_end(self, merit: float) -> None:
        """Count a search that has run to its end, and did not start from another's result."""
        self.ends.append(merit)

    def hits(self, best: float) -> int:
        """Count the independent searches that have reached a merit."""
        if best >= INFEASIBLE:
            return 0
        level = best + self.tolerance(best) + _HIT * min(abs(best), self.scale(best))
        return sum(end <= level for end in self.ends)

    def distances(self, x: Array) -> Array:
        """Return the distance from x to each archived point, whatever the order of their items."""
        lattice = self._lattice
        if lattice.items is None:
            gaps = lattice.offsets(self.points, x)
            return np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        # Sorted coordinates give a bound from below, so only the nearest need matching.
        gaps = lattice.offsets(lattice.items.sorted(self.points), lattice.items.sorted(x))
        distances = np.linalg.norm(gaps, axis=1)
        order = distances.argsort(kind="stable")
        nearest = order[:_MATCHED]
        distances[nearest] = [lattice.distance(self.point_near(k, x), x) for k in nearest]
        others = order[_MATCHED:]
        distances[others] = distances[others].clip(distances[nearest].max())
        return np.asarray(distances)

    def point_near(self, index: int, x: Array) -> Array:
        """Return a copy of an archived point, with its items in the order that is nearest to x."""
        return self._lattice.matched(self.points[index].copy(), x)

    def neighbours(self, x: Array, count: int, among: np.ndarray | None = None) -> list[int]:
        """Return the index of the nearest point of each of the `count` nearest valleys."""
        if not len(self.values):
            return []
        distances = self.distances(x)
        if among is not None:
            distances[~among] = math.inf
        found: list[int] = []
        while len(found) < count and distances[nearest := int(distances.argmin())] < math.inf:
            found.append(nearest)
            distances[self.labels == self.labels[nearest]] = math.inf
        return found

    def add(self, x: Array, f: float, same_as: list[int]) -> None:
        """Keep a point, merging the valleys of `same_as` into its own, less their higher points."""
        label = self.labels.max(initial=-1) + 1
        self.arrivals.append((f, not same_as))
        for index in same_as:
            self.labels[self.labels == self.labels[index]] = label
        keep = (self.labels != label) | (self.values <= f + self.resolution(f))
        if keep.sum() >= CAPACITY:
            keep[self.values.argmax()] = False
        self.points, self.values, self.labels = (  # at once, since Ctrl-C still lists the valleys
            np.vstack([self.points.reshape(-1, len(x))[keep], self._lattice.wrapped(x)]),
            np.append(self.values[keep], f),
            np.append(self.labels[keep], label),
        )

    def revisit(self, index: int, x: Array, f: float) -> None:
        """Note that a search has come to a known point again, and keep the lower of the two."""
        self.arrivals.append((float(self.values[index]), False))
        if f < self.values[index]:
            self.points[index] = self._lattice.wrapped(x)
            self.values[index] = f

    def repeats(self, level: float) -> int:
        """Count the latest searches in a row that came below `level` in a known valley."""
        count = 0
        for depth, new in reversed(self.arrivals):
            if depth <= level:
                if new:
                    break
                count += 1
        return count

    def confirm(self, value: float) -> None:
        """Note a smooth minimum that was reached without trusting the user's gradient."""
        self.confirmed = min(self.confirmed, value)

    def deepest(self) -> list[int]:
        """Return the index of the best point of each valley, best first."""
        return best_of_each(self.labels, self.values)


def best_of_each(labels: Indices, values: Array) -> list[int]:
    """Return the index of the lowest value under each label, best first."""
    order = values.argsort(kind="stable")
    return order[np.sort(np.unique(labels[order], return_index=True)[1])].tolist()
