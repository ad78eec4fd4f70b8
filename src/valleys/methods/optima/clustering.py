"""Hill-valley clustering (Maree, Alderliesten and Bosman, 2019), with its tests run in batches."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.search.noise import NOISE_BUDGET, measure_noise
from valleys.search.protocol import Point, Search
from valleys.search.run import Run, uniform

_ELITE = 0.35  # share of a sample that is clustered, besides what lies within the gap
_LARGEST_SAMPLE = 1 << 15
_NEIGHBOURS = 24
_TRIES = 3
# Shares of the way. An edge gets one more for each half spacing that it spans.
_PROBES = 0.5, 0.23, 0.77, 0.09


class Sampler:
    """Uniform samples of doubling size, and the valleys that they show."""

    def __init__(self, run: Run, gap: float) -> None:
        self._run = run
        self._gap = gap
        self._noise_is_measured = False
        self._size = max(32, min(128 + 16 * run.dim, run.budget // 10))

    def draw(self, size: int) -> Search[tuple[Array, Array]]:
        """Evaluate a uniform sample, and measure the noise after the first."""
        run = self._run
        points, values = yield from uniform(run, run.widen(size), with_best=True)
        if not self._noise_is_measured and run.left >= NOISE_BUDGET:
            self._noise_is_measured = True
            yield from measure_noise(run, run.best)
        return points, values

    def cluster_seeds(self) -> Search[list[tuple[Point, float]]]:
        """Draw the next sample, and return the seeds of the clusters among its best points."""
        run = self._run
        points, values = yield from self.draw(self._size)
        breadth = float(np.mean(values <= run.level(self._gap))) if self._gap else 0.0
        count = math.ceil(min(_ELITE + breadth, 1) * len(values))
        elite = values.argsort(kind="stable")[:count]
        elite = elite[values[elite] < math.inf] if breadth else elite
        largest = min(_LARGEST_SAMPLE, run.budget // 30, run.largest_population)
        self._size = max(self._size, min(largest, 2 * self._size))
        if not len(elite):  # the whole sample has failed
            return []
        return (yield from find_cluster_seeds(run, points[elite], values[elite]))


def find_cluster_seeds(run: Run, points: Array, values: Array) -> Search[list[tuple[Point, float]]]:
    """Return the points that share a valley with no better point nearby, best first.

    Archived points count among the better ones. Each seed comes with its distance to the nearest.
    """
    count = len(points)
    archive = run.archive
    everything = np.vstack([points, archive.points.reshape(-1, run.dim)])
    heights = np.append(values, archive.values - archive.resolution(run.best.f))
    ranks = heights.argsort(kind="stable").argsort()
    nearest = list(range(1, min(_NEIGHBOURS, len(heights)) + 1))
    # Points of other options are placed beyond the box's diagonal, and so are no neighbours.
    diagonal = math.sqrt(run.dim)
    lattice = run.lattice
    spread = lattice.wrapped(
        np.where(lattice.unordered, 2 * diagonal * lattice.index(everything), everything)
    )
    distances, neighbours = lattice.tree(spread).query(spread[:count], nearest)
    better = (ranks[neighbours] < ranks[:count, None]) & (distances <= diagonal)
    distances = distances.clip(0, diagonal)
    reach = np.where(better, distances, distances[:, -1:]).min(axis=1)
    spacing = len(heights) ** (-1 / run.dim)
    alone = np.ones(count, dtype=bool)
    for _ in range(_TRIES):
        rows = np.flatnonzero(alone & better.any(axis=1))
        columns = better[rows].argmax(axis=1)
        better[rows, columns] = False
        edges = lattice.offsets(everything[neighbours[rows, columns]], points[rows])
        level = np.ones(len(rows), bool)
        for spanned, share in enumerate(_PROBES):
            open_ = np.flatnonzero(level & (distances[rows, columns] >= spanned * spacing / 2))
            if len(open_):
                seen = yield lattice.inside(points[rows[open_]] + share * edges[open_])
                level[open_] = seen <= values[rows[open_]] + archive.resolution(run.best.f)
        alone[rows[level]] = False
    order = values.argsort(kind="stable")
    return [(Point(points[i], float(values[i])), float(reach[i])) for i in order[alone[order]]]
