"""Finite differences along any directions, in two pure steps (Nocedal and Wright, 2006, §8.1).

`stencil` gives the points. Whoever may evaluate them does so, and `combine` turns the responses
into derivatives. Workers import this, so it stays clear of Numba.
"""

import numpy as np

from valleys._arrays import Array


def stencil(x: Array, directions: Array, ahead: Array, behind: Array | None = None) -> Array:
    """Return the points x + ahead[k]·directions[k], and then those for `behind`, if it is given.

    `directions` has the shape (k, *x.shape), and the offsets the shape (k,).
    """
    sides = [ahead] if behind is None else [ahead, behind]
    return np.concatenate([x + (offsets * directions.T).T for offsets in sides])


def combine(rises: Array, ahead: Array, behind: Array | None = None) -> tuple[Array, Array]:
    """Return the slopes and the curvatures along each direction, both of shape (k, ...).

    `rises` are the responses at the points of `stencil`, less that at x. With two sides, the
    derivatives are those of the parabola through the three points. With one side, or where the
    other has failed, the slope is the secant's and the curvature is not finite.
    """
    count = len(ahead)
    first = ahead.reshape(count, *[1] * (rises.ndim - 1))
    secants = rises[:count] / first
    if behind is None:
        return secants, np.broadcast_to(np.nan, secants.shape)
    second = behind.reshape(first.shape)
    other_secants = rises[count:] / second
    curvatures = 2 * (secants - other_secants) / (first - second)
    slopes = secants - curvatures * first / 2
    is_sound = np.isfinite(slopes)
    if not is_sound.all():
        one_sided = np.where(np.isfinite(other_secants), other_secants, secants)
        slopes = np.where(is_sound, slopes, one_sided)
    return slopes, curvatures
