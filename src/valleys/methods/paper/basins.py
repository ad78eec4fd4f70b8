"""Searches along one coordinate at a time: basin sizes, and steps of one basin."""

import numpy as np

from valleys._arrays import Array, Indices
from valleys.search.axes import along_axes
from valleys.search.protocol import Point, Publish, Search, best_of
from valleys.search.run import Run

SCAN_POINTS = 1000


def dips(values: Array) -> Indices:
    """Return the indices of the interior local minima. A plateau is one, at its middle."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    ends = np.append(starts[1:], len(values)) - 1
    levels = values[starts]
    lowest = (levels[1:-1] < levels[:-2]) & (levels[1:-1] < levels[2:])
    return ((starts + ends) // 2)[1:-1][lowest]


def measure_basins(run: Run, allowance: float) -> Search[Array]:
    """Return the median distance between neighbouring minima along each coordinate."""
    sizes = np.ones(run.dim)
    count = min(SCAN_POINTS, int(allowance / run.dim))
    if count < 5:  # too few points to show two minima
        return sizes
    along = np.linspace(0, 1, count)
    for j in range(run.dim):
        first, last = run.rng.random((2, run.dim))
        line = first + np.outer(along, last - first)
        line[:, j] = along
        gaps = np.diff(along[dips((yield line))])
        if len(gaps):
            sizes[j] = np.median(gaps)
    yield Publish(basin_sizes=sizes)
    return sizes


def step_over_basins(run: Run, here: Point, sizes: Array, until: float) -> Search[Point]:
    """Try steps of about ± one basin along each coordinate, while that improves."""
    improved = True
    while improved:
        improved = False
        for axis in run.rng.permutation(run.dim).tolist():
            if run.used >= until:
                return here
            steps = sizes[axis] * np.array([1, -1] * 4) * 2 ** run.rng.uniform(-1, 1, 8)
            trials = run.lattice.mirrored(along_axes(here.x, axis, here.x[axis] + steps))
            best = best_of(trials, (yield trials))
            if best.f < here.f:
                here = best
                improved = True
    return here
