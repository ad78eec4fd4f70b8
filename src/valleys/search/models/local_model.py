"""The trust region's Gaussian process: a quadratic, bumps of two sizes, and noise.

How much of each part there is, is learnt by MacKay's (1992) fixed point for the likelihood. So one
model is exact on a bowl, flexible on a curved valley, and a regression on rough or noisy values.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from valleys._arrays import Array
from valleys.search.models.gaussian_process import inverse_root

# Its parts: linear, round, along the axes, quadratic, broad, fine, noise, and noise that grows
# with distance. The floors let a part come back that the data had ruled out.
_VARIANCES = 1, 0.3, 0.1, 0.1, 0.1, 0.001, 1e-8, 1e-8
_FLOORS = 1e-6, 1e-6, 1e-9, 1e-9, 1e-12, 1e-13, 1e-14, 1e-14
_LENGTHS = 3, 0.7  # of the broad and the fine bumps
_ITERATIONS = 2  # of the fixed point, in each fit
_INERTIA = 0.1  # degrees of freedom that hold a variance still
_BENDS = 1e-9, -0.6, -0.95, 2, 10, 100, 3000  # none, then warps for narrow wells, then walls
_BENT = 1.0  # the log-likelihood that a warp must gain
_LINEAR, _ROUND, _ALONG_AXES, _QUADRATIC, _BROAD, _FINE, _NOISE, _FAR_NOISE = range(8)


@dataclass
class Variances:
    """What one fit hands on to the next."""

    variances: Array = field(default_factory=lambda: np.array(_VARIANCES))


def _matern(distances: Array, length: float) -> Array:
    r = distances * (math.sqrt(5) / length)
    return (1 + r + r * r / 3) * np.exp(-r)


def _warps(y: Array) -> tuple[Array, Array]:
    """Return values in [0, 1] under each warp, and the log-likelihood of each warp's stretching."""
    bends = np.array(_BENDS)[:, None]
    tops = np.log1p(bends)
    return np.log1p(bends * y) / tops, np.log(bends / tops / (1 + bends * y)).sum(axis=1)


class LocalModel:
    """Points are offsets from a centre, in a metric in which they are about 1 away.

    `axes` maps them back onto the user's axes, along which many functions nearly separate.
    """

    def __init__(self, points: Array, values: Array, axes: Array, start: Variances) -> None:
        self._points = points
        self._axes = axes
        self._lowest = values.min()
        self._range = np.ptp(values) or 1.0
        heights = (values - self._lowest) / self._range
        rows, stretches = _warps(heights)
        count = len(points)
        squares = np.einsum("ij,ij->i", points, points)
        parts = np.zeros((8, count, count))
        parts[:_NOISE] = self._parts(points)
        parts[_NOISE].flat[:: count + 1] = 1
        parts[_FAR_NOISE].flat[:: count + 1] = squares**3
        flat = parts.reshape(8, -1)
        variances = start.variances
        for iteration in range(_ITERATIONS + 1):
            self._root = inverse_root((variances @ flat).reshape(count, count) + 1)
            whitened = rows @ self._root
            misfits = np.einsum("ij,ij->i", whitened, whitened) + 1e-300
            chosen = int(
                np.argmax(
                    stretches - count / 2 * np.log(misfits) - _BENT * (np.arange(len(rows)) > 0)
                )
            )
            self._weights = self._root @ whitened[chosen]
            self._scale = misfits[chosen] / count
            if iteration < _ITERATIONS:
                used = (
                    variances
                    * (flat @ np.outer(self._weights, self._weights).ravel()).clip(0)
                    / self._scale
                )
                offered = variances * (flat @ (self._root @ self._root.T).ravel()).clip(0)
                inertia = _INERTIA
                variances = variances * ((used + inertia) / (offered + inertia))
                variances = (variances / variances.max()).clip(_FLOORS)
        self._variances = start.variances = variances
        self._bend = _BENDS[chosen]
        self.scatter = math.sqrt(self._scale * variances[_NOISE])  # unexplained, of the range

    def _parts(self, others: Array) -> Array:
        """Return each part's covariances between `others` and the points, shape (6, m, n)."""
        points = self._points
        dots = others @ self._points.T
        theirs = np.einsum("ij,ij->i", others, others)
        ours = np.einsum("ij,ij->i", points, points)
        distances = np.sqrt((theirs[:, None] + ours - 2 * dots).clip(0))
        along = (others @ self._axes) ** 2 @ ((points @ self._axes) ** 2).T
        broad, fine = (_matern(distances, length) for length in _LENGTHS)
        return np.array([dots, np.outer(theirs, ours), along, dots * dots, broad, fine])

    def _covariances(self, others: Array) -> Array:
        return np.tensordot(self._variances[:_NOISE], self._parts(others), 1) + 1

    def mean(self, others: Array) -> Array:
        """Return the mean of the warped values at each row."""
        return self._covariances(others) @ self._weights

    def mean_and_spread(self, others: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the warped values at each row."""
        covariances = self._covariances(others)
        v = self._variances
        squares = np.einsum("ij,ij->i", others, others)
        along = ((others @ self._axes) ** 4).sum(axis=1)
        prior = (
            1
            + v[_LINEAR] * squares
            + (v[_ROUND] + v[_QUADRATIC]) * squares**2
            + v[_ALONG_AXES] * along
            + v[_BROAD]
            + v[_FINE]
        )
        explained = covariances @ self._root
        left = (prior - np.einsum("ij,ij->i", explained, explained)).clip(0)
        return covariances @ self._weights, np.sqrt(self._scale * left)

    def unwarped(self, level: float) -> float:
        """Return a warped level in the objective's own units."""
        return (
            self._lowest
            + self._range * math.expm1(min(level * math.log1p(self._bend), 50)) / self._bend
        )

    def derivatives(self, at: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of the mean."""
        points = self._points
        weights = self._weights
        v = self._variances
        eye = np.eye(len(at))
        hessian = v[_ROUND] * (weights @ np.einsum("ij,ij->i", points, points)) * eye
        hessian += (
            v[_ALONG_AXES] * (self._axes * (weights @ (points @ self._axes) ** 2)) @ self._axes.T
        )
        hessian = 2 * (hessian + v[_QUADRATIC] * (points.T * weights) @ points)
        gradient = v[_LINEAR] * weights @ points + hessian @ at
        offsets = at - points
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        for variance, length in zip(v[_BROAD:_NOISE], _LENGTHS, strict=True):
            rate = math.sqrt(5) / length
            pulls = variance * weights * np.exp(-rate * distances) * rate**2 / 3
            gradient -= (pulls * (1 + rate * distances)) @ offsets
            hessian += (
                rate**2 * (offsets.T * pulls) @ offsets - (pulls @ (1 + rate * distances)) * eye
            )
        return gradient, hessian
