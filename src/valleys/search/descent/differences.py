"""Finite differences, sized by the noise in the values."""

import numpy as np

from valleys._arrays import Array, Indices
from valleys.search.axes import inward, shifted
from valleys.search.run import Point, Search

EPSILON = float(np.finfo(float).eps)
LONGEST_PROBE = 0.02  # of the box, however noisy the values
_EXACT_PROBES = 1e-10, 1e-7  # the range for exact values


def paired_offsets(x: Array, sizes: Array | float) -> tuple[Array, Array]:
    """Two offsets for each coordinate: opposite ones, or both inwards at a face."""
    first = inward(x, sizes)
    return first, np.where((x - first < 0) | (x - first > 1), 2 * first, -first)


def parabolas(first: Array, second: Array, rises: Array) -> tuple[Array, Array]:
    """Slopes and curvatures, from the rises at the first offsets and then at the second."""
    along_first, along_second = rises[: len(first)] / first, rises[len(first) :] / second
    curvatures = 2 * (along_first - along_second) / (first - second)
    return along_first - curvatures * first / 2, curvatures


def two_sided(
    x: Array, f: float, free: Indices, sizes: Array | float
) -> Search[tuple[Array, Array]]:
    first, second = paired_offsets(x[free], sizes)
    values = yield np.vstack([shifted(x, free, first), shifted(x, free, second)])
    return parabolas(first, second, values - f)


def balanced(noise: float, curvatures: Array) -> Array:
    """The forward step at which noise and curvature spoil a slope equally."""
    return (2 * np.sqrt(noise / (curvatures + 1e-300))).clip(_EXACT_PROBES[0], LONGEST_PROBE)


def one_sided(here: Point, free: Indices, curvatures: Array, noise: float) -> Search[Array]:
    exact = balanced(EPSILON * abs(here.f), curvatures).clip(*_EXACT_PROBES)
    offsets = inward(
        here.x[free], np.maximum(exact, balanced(noise, curvatures)) if noise else exact
    )
    values = yield shifted(here.x, free, offsets)
    return (values - here.f) / offsets
