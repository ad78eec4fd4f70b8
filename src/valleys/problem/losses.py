"""Robust losses, as `scipy.optimize.least_squares` defines them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import real_number, unknown

Curve = Callable[[Array], Any]
# ρ(z) of a squared residual z, its slope, and ρ' + 2zρ'', which is the weight of its curvature.
_ROBUST: dict[str, tuple[Curve, Curve, Curve]] = {
    "soft_l1": (
        lambda z: 2 * z / (np.sqrt(1 + z) + 1),
        lambda z: (1 + z) ** -0.5,
        lambda z: (1 + z) ** -1.5,
    ),
    "huber": (
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.maximum(z, 1) ** -0.5,
        lambda z: 1.0 * (z <= 1),
    ),
    "cauchy": (np.log1p, lambda z: 1 / (1 + z), lambda z: (1 - z) / (1 + z) ** 2),
    "arctan": (np.arctan, lambda z: 1 / (1 + z * z), lambda z: (1 - 3 * z * z) / (1 + z * z) ** 2),
}


@dataclass(frozen=True)
class Loss:
    name: str = "linear"
    scale: float = 1.0  # the size of a residual at which it starts to count as an outlier

    def __post_init__(self) -> None:
        if self.name != "linear" and self.name not in _ROBUST:
            raise ValueError(unknown("loss", self.name, ["linear", *_ROBUST]))
        real_number("f_scale", self.scale, 0)

    @property
    def robust(self) -> bool:
        return self.name != "linear"

    @property
    def weighted(self) -> bool:
        """Whether its weights follow the residuals."""
        return self.robust

    def first_weights(self, rows: int, count: int) -> Array:
        """For so many points whose residuals are not known yet; or no rows, if all are 1."""
        return np.empty((0, count))

    def total(self, residuals: Array) -> Array:
        """Over the last axis."""
        if not self.robust:
            return np.einsum("...i,...i", residuals, residuals)
        parts = self._curve(0, (residuals / self.scale) ** 2)
        return np.where(
            np.isfinite(residuals).all(axis=-1), self.scale**2 * parts.sum(axis=-1), np.nan
        )

    def weights(self, residuals: Array) -> Array:
        """Factors on the residuals, under which their squares have the slope of the loss."""
        return self._root(1, residuals)

    def curvature_weights(self, residuals: Array) -> Array:
        """Factors on the Jacobian for the covariance, by SciPy's convention."""
        return self._root(2, residuals)

    def _root(self, which: int, residuals: Array) -> Array:
        if not self.robust:
            return np.ones(residuals.shape)
        return np.sqrt(self._curve(which, (residuals / self.scale) ** 2).clip(2e-16))

    def _curve(self, which: int, squares: Array) -> Array:
        return np.asarray(_ROBUST[self.name][which](squares))


@dataclass(frozen=True, kw_only=True)
class CallableLoss(Loss):
    """SciPy's form: a function of the squares that returns ρ, ρ' and ρ'' as rows."""

    rho: Callable[[Array], Any]
    name: str = "callable"

    def __post_init__(self) -> None:
        real_number("f_scale", self.scale, 0)

    def _curve(self, which: int, squares: Array) -> Array:
        value, slope, bend = np.reshape(self.rho(squares.ravel()), (3, *squares.shape))
        return np.asarray((value, slope, slope + 2 * squares * bend)[which])
