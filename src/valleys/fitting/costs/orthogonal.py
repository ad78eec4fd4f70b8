"""Errors in x too: orthogonal distance regression (Boggs, Byrd and Schnabel, 1987).

Each point is moved along x to where it is nearest to the curve, in units of its two errors, and its
residual is that distance. So the shifts never join the parameters of the search.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._warnings import suppress_foreign_warnings
from valleys.fitting.costs.cost import DataScales
from valleys.fitting.costs.curve import CurveCost
from valleys.kernels.differences import combine

_STEP = 1e-5  # of sigma_x, for the slope
_SETTLED = 1e-7  # of a point's distance; the residual's own error is the square of that
_ITERATIONS = 40


class OrthogonalCost(CurveCost):
    """Its curve is where each reading would have to lie for its distance to be a plain residual."""

    has_curve_between_data = False  # The plain fit that precedes it has looked there.

    def __init__(self, plain: CurveCost) -> None:
        vars(self).update(vars(plain))
        self.plain = plain
        data = plain.data
        assert data.sigma_x is not None and data.sigma is not None
        self._x = np.asarray(data.x).reshape(-1, len(data.y))
        self._sigma_x = data.sigma_x.reshape(self._x.shape)
        self._sigma = data.sigma
        # For the last parameters: the points' nearest places on the curve, and the plain residuals.
        self._latest = b"", self._x, data.y
        self._steps = np.maximum(_STEP * self._sigma_x, 1e3 * np.spacing(np.abs(self._x)))

    @property
    def label(self) -> str:
        return f"{self.plain.label}, with errors in x of {np.nansum(self._sigma_x):.12g}"

    def _at(self, x: Array, predictors: Array) -> Array:
        moved = copy.copy(self.plain)
        moved.data = copy.copy(self.data)
        moved.data.x = moved.data.given = predictors.reshape(self.data.x.shape)
        return moved.curve(x).copy()

    def _slopes(self, x: Array, places: Array, heights: Array) -> Array:
        """Return the curve's slope along each predictor at these places, per sigma_x."""
        slopes = np.zeros(places.shape)
        for k in np.flatnonzero(self._sigma_x.any(axis=1)).tolist():
            ahead = places.copy()
            ahead[k] += self._steps[k]
            slopes[k] = combine(self._at(x, ahead) - heights, ahead[k] - places[k])[0]
        return np.where(np.isfinite(slopes), slopes * self._sigma_x, 0)

    def _dependencies(self) -> list[Any]:
        return [self.plain, self._sigma_x]

    def curve(self, x: Array) -> np.ndarray:
        y = self.data.y
        sigma = self._sigma
        # In units of sigma_x.
        shifts = np.zeros(self._x.shape)
        reach = np.ones(len(y))
        heights = self._at(x, self._x)
        misses = y - heights
        squares = (misses / sigma) ** 2
        signs = np.sign(y - heights)
        for _ in range(_ITERATIONS):
            slopes = self._slopes(x, self._x + shifts * self._sigma_x, heights)
            gaps = y - heights + (slopes * shifts).sum(axis=0)
            steps = (slopes * gaps / (sigma**2 + (slopes**2).sum(axis=0)) - shifts) * reach
            if not (np.abs(steps) > _SETTLED * np.sqrt(squares)).any():
                break
            tried = self._at(x, self._x + (shifts + steps) * self._sigma_x)
            new = ((y - tried) / sigma) ** 2 + ((shifts + steps) ** 2).sum(axis=0)
            better = new < squares
            shifts = shifts + steps * better
            reach = np.where(better, reach, reach / 4)
            heights = np.where(better, tried, heights)
            squares = np.where(better, new, squares)
        self._latest = x.tobytes(), self._x + shifts * self._sigma_x, misses
        return np.asarray(y - signs * np.sqrt(squares) * sigma)

    def _solved_at(self, x: Array) -> tuple[Array, Array]:
        """Return the nearest places and the misses. A fit's last evaluation is at its answer."""
        if self._latest[0] != x.tobytes():
            with suppress_foreign_warnings():
                self.curve(x)
        return self._latest[1:]

    def scales_at(self, x: Array) -> DataScales:
        """A measured x has its own error in the residual, so only the fitted x can order those."""
        places = [self.data.used(row) for row in self._solved_at(x)[0]]
        return replace(self.scales(), predictors=places)

    def misses(self, x: Array, residuals: Array) -> Array:
        return self.data.weighted(self._solved_at(x)[1])

    def curves(self, points: Array) -> np.ndarray:
        return np.array([*map(self.curve, points)])
