"""Points that differ from one point along some of its coordinates."""

import numpy as np

from valleys._arrays import Array, Indices


def along_axes(x: Array, axes: int | Indices, positions: Array) -> Array:
    """Return a copy of x for each position, which is a number for one axis or a row for several."""
    points = np.repeat(x[None], len(positions), axis=0)
    points[:, axes] = positions
    return points


def shifted(x: Array, axes: Indices, offsets: Array) -> Array:
    """Return a copy of x for each of the axes, moved along it by its offset."""
    points = np.repeat(x[None], len(axes), axis=0)
    points[np.arange(len(axes)), axes] += offsets
    return points


def inward(x: Array, sizes: Array | float) -> Array:
    """Return offsets of these sizes that point away from the nearer face, rounded to be exact."""
    return (x + np.copysign(sizes, 0.5 - x)) - x
