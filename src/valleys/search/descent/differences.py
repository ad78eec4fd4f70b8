"""Finite differences."""

import numpy as np

from valleys._arrays import Array, Indices
from valleys.search.axes import inward, shifted
from valleys.search.run import Point, Search

EPSILON = float(np.finfo(float).eps)
_SHORTEST_PROBE = 1e-10


def two_sided(x: Array, f: float, free: Indices, size: float) -> Search[tuple[Array, Array]]:
    """Slopes and curvatures from a parabola along each coordinate, one-sided at a face."""
    first = inward(x[free], size)
    behind = x[free] - first
    second = np.where((behind < 0) | (behind > 1), 2 * first, -first)
    values = yield np.vstack([shifted(x, free, first), shifted(x, free, second)])
    along_first = (values[: len(free)] - f) / first
    along_second = (values[len(free) :] - f) / second
    curvatures = 2 * (along_first - along_second) / (first - second)
    return along_first - curvatures * first / 2, curvatures


def one_sided(here: Point, free: Indices, curvatures: Array) -> Search[Array]:
    sizes = 2 * np.sqrt(EPSILON * abs(here.f) / (curvatures + 1e-300))
    offsets = inward(here.x[free], sizes.clip(_SHORTEST_PROBE, 1e-7))
    values = yield shifted(here.x, free, offsets)
    return (values - here.f) / offsets
