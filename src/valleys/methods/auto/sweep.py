"""A global search along one coordinate at a time, which solves near-separable functions."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import tiered
from valleys.methods.auto import tuning
from valleys.methods.auto.descents import settle
from valleys.methods.auto.features import Features
from valleys.search.axes import along_axes
from valleys.search.protocol import Point, Search, best_of
from valleys.search.run import Run


def sweep_and_settle(features: Features, until: int) -> Search[None]:
    """Sweep along the coordinates, and descend if any has jumped to another basin."""
    run = features.run
    coarsest, finest = tuning.SWEEP_GRID
    grid = int(min(max(features.per_variable / tuning.SWEEP_PASSES, coarsest), finest))
    features.has_swept = True
    longest = tuning.SWEEP_PER_VARIABLE * run.dim
    if (yield from sweep(run, min(until, run.used + longest), grid)):
        yield from settle(features, run.best, tuning.SETTLE_PART["sweep"])


def sweep(run: Run, until: float, grid: int) -> Search[bool]:
    """Sweep from the best point for as long as coordinates jump to other basins.

    A few of the coordinates are tried first. Returns whether any jumped.
    """
    here = run.best
    paid = False
    patience = min(run.dim, max(2, run.dim // tuning.SWEEP_TRIED))
    while run.has_best:
        for axis in run.rng.permutation(run.dim).tolist():
            if run.used >= until or not patience:
                return paid
            here, jumped = yield from _search_axis(run, here, axis, grid)
            paid = paid or jumped
            patience = run.dim if jumped else patience - 1
    return False


def _search_axis(run: Run, here: Point, axis: int, grid: int) -> Search[tuple[Point, bool]]:
    """Search one axis by a grid, a finer grid, and parabolas through the deepest dips."""
    origin = here.x[axis]
    positions = np.array([origin])
    values = np.array([here.f])
    best = here
    count = run.widen(
        min(grid, math.ceil(1 / run.lattice.grain[axis])) if run.lattice.grain[axis] else grid
    )
    overhang = tuning.SWEEP_OVERHANG
    trials = (_comb(run, count) * (1 + 2 * overhang) - overhang).clip(0, 1)
    every_value_is_tried = 1 / count <= run.lattice.grain[axis]
    for stage in range(1 if every_value_is_tried else 2 + tuning.SWEEP_ZOOMS):
        if stage == 1:
            offsets = (_comb(run, run.widen(grid // 2)) - 0.5) * tuning.SWEEP_NEAR
            trials = (best.x[axis] + offsets).clip(*run.lattice.faces[:, axis])
        elif stage > 1:
            order = positions.argsort(kind="stable")
            vertices = np.empty(len(order))
            depths = np.empty(len(order))
            found = _parabolas(positions[order], values[order], vertices, depths)
            if not found:
                break
            wanted = run.widen(2 + tuning.SWEEP_ZOOMS - stage + grid // tuning.SWEEP_DIPS)
            trials = vertices[depths[:found].argsort()[:wanted]]
        points = along_axes(here.x, axis, trials)
        seen = yield points
        if seen.min() < best.f:
            best = best_of(points, seen)
        positions = np.concatenate([positions, trials])
        values = np.concatenate([values, seen])
    between = (positions - origin) * (positions - best.x[axis]) < 0
    jumped = values[between].max(initial=-math.inf) > here.f
    return best, bool(jumped and here.f - best.f > run.archive.resolution(best.f))


def _comb(run: Run, count: int) -> Array:
    """Return evenly spaced points of the unit interval, at a random offset."""
    return (np.arange(count) + run.rng.random()) / count


@tiered()
def _parabolas(x: Array, y: Array, vertices: Array, depths: Array) -> int:
    """Write the vertex of the parabola through each dip of a sorted scan, and count them."""
    found = 0
    for k in range(1, len(x) - 1):
        left = (y[k] - y[k - 1]) / (x[k] - x[k - 1])
        right = (y[k + 1] - y[k]) / (x[k + 1] - x[k])
        if -math.inf < left <= 0 <= right < math.inf and left < right:
            bend = (right - left) / (x[k + 1] - x[k - 1])
            vertex = (x[k - 1] + x[k]) / 2 - left / (2 * bend)
            if x[k - 1] < vertex < x[k + 1] and abs(vertex - x[k]) > 1e-10:
                vertices[found] = vertex
                depths[found] = y[k] - bend * (vertex - x[k]) * (vertex - x[k])
                found += 1
    return found
