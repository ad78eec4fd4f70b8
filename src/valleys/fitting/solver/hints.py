"""Starts for a joint search of several groups, from the fits that they have got alone."""

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.space import Space

_MOST_EXCHANGES = 6


def joint_hints(
    points: Array, exchanged: list[Array], shared: Indices, space: Space
) -> list[Array]:
    """Return starts that agree in the shared parameters, the most natural first.

    `points` has each group's own fit as a row, and so have its rearrangements and the starts.
    """
    is_shared = np.isin(np.arange(space.size), shared)
    return [
        *(np.where(is_shared, median_of(rows, space), rows) for rows in (points, *exchanged)),
        *(np.where(is_shared, x, points) for x in points),
        *(np.tile(x, (len(points), 1)) for x in points),
    ]


def median_of(points: Array, space: Space) -> Array:
    """Return the allowed point that is nearest to the median of each column."""
    return space.nearest(np.median(points, axis=0))


def with_roles_exchanged(points: Array, shared: Indices, space: Space) -> list[Array]:
    """Return rearrangements in which the groups agree better on a shared parameter, best first.

    One curve alone cannot tell which of two rates is which, so its fit may hold the shared value
    in another parameter. Each value of the first group is tried as the shared one, and every
    group offers the parameter that is nearest to it.
    """
    groups = np.arange(len(points))
    own = np.setdiff1d(space.free, shared)
    found = []
    for axis in shared.tolist():
        columns = np.append(axis, own)
        for value in points[0, columns]:
            nearest = columns[_relative_gaps(points[:, columns], value).argmin(axis=1)]
            exchanged = points.copy()
            exchanged[:, axis] = points[groups, nearest]
            exchanged[groups, nearest] = points[:, axis]
            spread = _spread(exchanged[:, axis])
            if spread < _spread(points[:, axis]):
                found.append((spread, exchanged))
    found.sort(key=lambda pair: pair[0])
    return [exchanged for _, exchanged in found[:_MOST_EXCHANGES]]


def _spread(values: Array) -> float:
    return float(_relative_gaps(values, float(np.median(values))).mean())


def _relative_gaps(values: Array, value: float) -> Array:
    return np.abs(values - value) / (np.abs(values) + abs(value) + 1e-300)
