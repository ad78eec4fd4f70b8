"""Increasing maps of a response, under one of which it may look like a Gaussian process."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array

# Offsets of a logarithm, as parts of the distance from the median to the end that it stretches.
_LOW_END = 0.03, 0.2, 1.0, 5.0  # for values that span decades above their minimum
_HIGH_END = 0.3, 2.0  # for a narrow well in a plateau
_AROUND_ZERO = 0.1, 1.0  # of a constraint's usual size, for one that is steep on both sides
_MUST_GAIN = 1.0  # in log-likelihood, over no warp


class Map(NamedTuple):
    forward: Callable[[Array], tuple[Array, Array]]  # the warped values, and the slopes there
    inverse: Callable[[Array], Array]


class Warps:
    """A response under each of several maps. `rows` has them with mean 0 and deviation 1."""

    def __init__(self, values: Array, around_zero: bool = False, plain: bool = False) -> None:
        self._unit = float(np.abs(values).max()) or 1.0
        self._maps = [Map(lambda y: (y, np.ones(len(y))), lambda z: z)]
        y = values / self._unit
        ends = np.append(y, 0.0) if around_zero else y
        low = ends.min()
        high = ends.max()
        middle = np.median(np.unique(y))
        if not plain and low < middle < high:
            self._maps += [_logarithm(low, part * (middle - low)) for part in _LOW_END]
            self._maps += [_logarithm(high, part * (middle - high)) for part in _HIGH_END]
            if around_zero and (usual := np.median(np.abs(y))):
                self._maps += [_arcsinh(part * usual) for part in _AROUND_ZERO]
        rows, slopes = np.array([warp.forward(y) for warp in self._maps]).swapaxes(0, 1)
        self._means = rows.mean(axis=1)
        self._deviations = rows.std(axis=1)
        self._deviations[self._deviations < 1e-15] = 1
        self.rows = (rows - self._means[:, None]) / self._deviations[:, None]
        self.log_stretches = np.log(slopes / self._deviations[:, None]).sum(axis=1)
        self.log_stretches[0] += _MUST_GAIN

    def apply(self, index: int, level: float) -> float:
        """Return a level of the response under the map with this index."""
        warped = self._maps[index].forward(np.array([level / self._unit]))[0][0]
        return float((warped - self._means[index]) / self._deviations[index])

    def undo(self, index: int, warped: Array) -> Array:
        """Return warped values in the response's own units."""
        plain = warped * self._deviations[index] + self._means[index]
        return self._unit * self._maps[index].inverse(plain)


def _logarithm(end: float, offset: float) -> Map:
    """Return a logarithm that stretches the low end, or with a negative offset the high end."""

    def warp(y: Array) -> tuple[Array, Array]:
        beyond = (y - end) / offset
        return np.sign(offset) * np.log1p(beyond), 1 / (abs(offset) * (1 + beyond))

    return Map(warp, lambda z: end + offset * np.expm1(np.sign(offset) * z))


def _arcsinh(size: float) -> Map:
    """Return a map that is linear within `size` of zero, and logarithmic beyond."""
    return Map(lambda y: (np.arcsinh(y / size), 1 / np.hypot(size, y)), lambda z: size * np.sinh(z))
