"""Finite differences and the BFGS update, shared by the plain and the constrained descent."""

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import apply
from valleys.search.run import Search

EPSILON = float(np.finfo(float).eps)


def shifted(x: Array, free: Indices, offsets: Array) -> Array:
    """One copy of x for each free coordinate, moved along it."""
    points = np.repeat(x[None], len(free), axis=0)
    points[np.arange(len(free)), free] += offsets
    return points


def inward(x: Array, sizes: Array | float) -> Array:
    """Offsets of these sizes that point away from the nearer face, rounded to be exact."""
    return (x + np.copysign(sizes, 0.5 - x)) - x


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


def soften(hessian: Array, step: Array, change: Array) -> None:
    """Scale down a model that proved too stiff, which BFGS is slow to mend by itself."""
    ratio = (step @ change) / (step @ apply(hessian, step))
    if 0 < ratio < 1:
        hessian *= max(float(ratio), 0.1)


def bfgs_update(hessian: Array, step: Array, change: Array) -> None:
    """Update in place, damped so as to stay positive definite (Powell, 1978)."""
    image = apply(hessian, step)
    expected, seen = step @ image, step @ change
    if not (0 < expected < np.inf and np.isfinite(seen)):
        return
    if seen < 0.001 * expected:
        share = 0.8 * expected / (expected - seen)
        change = share * change + (1 - share) * image
        seen = step @ change
    hessian += np.outer(change / seen, change)
    hessian -= np.outer(image / expected, image)
