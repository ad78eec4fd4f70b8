"""The one way in which a search asks for derivatives, and the sizes of its finite differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.differences import combine
from valleys.search.axes import inward, shifted
from valleys.search.protocol import Search

EPSILON = float(np.finfo(float).eps)
LONGEST_PROBE = 0.02  # of the box, however noisy the values
_EXACT_PROBES = 1e-10, 1e-7  # the range for exact values

# Evaluates points, and returns a row for each: its merit, its constraints or its residuals.
Respond = Callable[[Array], Search[Array]]


class Derivatives(NamedTuple):
    jacobian: Array  # a row for each axis and a column for each response; NaN where unknown
    curvatures: Array | None  # likewise, from central differences
    ahead: Array  # the responses at the first offsets


def merits_at(points: Array) -> Search[Array]:
    """Evaluate points, and return their merits as one column."""
    merits: Array = yield points
    return merits[:, None]


def derivatives(
    respond: Respond,
    x: Array,
    here: Array | float | None,
    axes: Indices,
    ahead: Array,
    behind: Array | None = None,
    central: bool = False,
) -> Search[Derivatives]:
    """Take differences of the responses along some axes.

    Parameters
    ----------
    respond
        Evaluates points.
    x
        The point, shape (D,).
    here
        The response at x. Without it, x is evaluated in the same batch, and first.
    axes
        The axes, shape (k,).
    ahead
        The offset along each.
    behind
        Second offsets, which are used where the first fail.
    central
        Use both offsets along every axis.
    """
    points = shifted(x, axes, ahead)
    if central and behind is not None:
        points = np.vstack([points, shifted(x, axes, behind)])
    if here is None:
        found = yield from respond(np.vstack([x, points]))
        here = found[0]
        found = found[1:]
    else:
        found = yield from respond(points)
    rises = found - here
    if central and behind is not None:
        return Derivatives(*combine(rises, ahead, behind), found[: len(axes)])
    jacobian = combine(rises, ahead)[0]
    if behind is not None:
        # At the edge of where the objective is defined, look the other way.
        failed = np.flatnonzero((np.isfinite(here) & ~np.isfinite(found)).any(axis=1))
        if len(failed):
            others = (yield from respond(shifted(x, axes[failed], behind[failed]))) - here
            both = np.vstack([rises[failed], others])
            jacobian[failed] = combine(both, ahead[failed], behind[failed])[0]
    return Derivatives(jacobian, None, found)


def central(x: Array, f: float, free: Indices, sizes: Array | float) -> Search[tuple[Array, Array]]:
    """Return the merit's gradient and its curvature along each axis, with NaN beside a failure."""
    found = yield from derivatives(merits_at, x, f, free, *paired_offsets(x[free], sizes), True)
    assert found.curvatures is not None
    curvatures = found.curvatures[:, 0]
    return np.where(np.isfinite(curvatures), found.jacobian[:, 0], np.nan), curvatures


def paired_offsets(x: Array, sizes: Array | float) -> tuple[Array, Array]:
    """Return two offsets for each coordinate: opposite ones, or both inwards at a face."""
    first = inward(x, sizes)
    return first, np.where((x - first < 0) | (x - first > 1), 2 * first, -first)


def balanced(noise: float, curvatures: Array) -> Array:
    """Return the forward step at which noise and curvature spoil a slope equally."""
    return (2 * np.sqrt(noise / (curvatures + 1e-300))).clip(_EXACT_PROBES[0], LONGEST_PROBE)


def forward_offsets(x: Array, f: float, curvatures: Array, noise: float) -> Array:
    """Return inward offsets for forward differences, which allow for rounding and noise."""
    exact = balanced(EPSILON * abs(f), curvatures).clip(*_EXACT_PROBES)
    return inward(x, np.maximum(exact, balanced(noise, curvatures)) if noise else exact)
