"""The one way in which a search asks for derivatives, and the sizes of its finite differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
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
    """By steps `ahead` along the axes, and by those `behind` if it is `central` or where they fail.

    `here` is the response at x. Without it, x is evaluated in the same batch, and first.
    """
    points = shifted(x, axes, ahead)
    if central and behind is not None:
        points = np.vstack([points, shifted(x, axes, behind)])
    found = yield from respond(points if here is not None else np.vstack([x, points]))
    here, found = (found[0], found[1:]) if here is None else (here, found)
    rises = found - here
    first = ahead[:, None]
    jacobian = rises[: len(axes)] / first
    if behind is None:
        return Derivatives(jacobian, None, found)
    if central:
        return Derivatives(*_parabolas(first, behind[:, None], rises), found[: len(axes)])
    # At the edge of where the objective is defined, look the other way.
    if len(lost := np.flatnonzero((np.isfinite(here) & ~np.isfinite(found)).any(axis=1))):
        others = (yield from respond(shifted(x, axes[lost], behind[lost]))) - here
        both = np.vstack([rises[lost], others])
        jacobian[lost] = _parabolas(first[lost], behind[lost, None], both)[0]
    return Derivatives(jacobian, None, found)


def _parabolas(first: Array, second: Array, rises: Array) -> tuple[Array, Array]:
    """Slopes and curvatures, from the rises at the first offsets and then at the second.

    Where one side has failed, the slope is the other's, and the curvature is not finite.
    """
    along_first = rises[: len(first)] / first
    along_second = rises[len(first) :] / second
    curvatures = 2 * (along_first - along_second) / (first - second)
    slopes = along_first - curvatures * first / 2
    if not (sound := np.isfinite(slopes)).all():
        one_sided = np.where(np.isfinite(along_second), along_second, along_first)
        slopes = np.where(sound, slopes, one_sided)
    return slopes, curvatures


def central(x: Array, f: float, free: Indices, sizes: Array | float) -> Search[tuple[Array, Array]]:
    """The merit's gradient and its curvature along each axis, with NaN beside a failure."""
    found = yield from derivatives(merits_at, x, f, free, *paired_offsets(x[free], sizes), True)
    assert found.curvatures is not None
    return found.jacobian[:, 0] + 0 * found.curvatures[:, 0], found.curvatures[:, 0]


def paired_offsets(x: Array, sizes: Array | float) -> tuple[Array, Array]:
    """Two offsets for each coordinate: opposite ones, or both inwards at a face."""
    first = inward(x, sizes)
    return first, np.where((x - first < 0) | (x - first > 1), 2 * first, -first)


def balanced(noise: float, curvatures: Array) -> Array:
    """The forward step at which noise and curvature spoil a slope equally."""
    return (2 * np.sqrt(noise / (curvatures + 1e-300))).clip(_EXACT_PROBES[0], LONGEST_PROBE)


def forward_offsets(x: Array, f: float, curvatures: Array, noise: float) -> Array:
    exact = balanced(EPSILON * abs(f), curvatures).clip(*_EXACT_PROBES)
    return inward(x, np.maximum(exact, balanced(noise, curvatures)) if noise else exact)
