"""What a fit sums: squares, the robust losses of `scipy.optimize.least_squares`, or a deviance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import real_number, unknown

# A mean below zero is impossible, but a search must find its way back from there. It costs so much
# per count, as does one below the least for a bin that is not empty.
_BELOW_ZERO = 50.0
_LEAST_MEAN = 1e-9
_FEW_COUNTS = 0.1  # an expected count
_NORMAL_SPREAD = 1.4826  # standard deviations to a median absolute deviation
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
    """Plain squares or a robust loss ρ, with the weights that a Gauss–Newton step needs."""

    name: str = "linear"
    scale: float = 1.0  # the size of a residual at which it starts to count as an outlier

    def __post_init__(self) -> None:
        if self.name not in (known := ["linear", *_ROBUST, "poisson"]):
            raise ValueError(unknown("loss", self.name, known))
        real_number("f_scale", self.scale, 0)

    @property
    def robust(self) -> bool:
        return not (self.name == "linear" or self.is_likelihood)

    @property
    def is_likelihood(self) -> bool:
        """Whether its total is −2 log L, but for a constant, so that no variance is estimated."""
        return self.name in ("poisson", "likelihood")

    @property
    def weighted(self) -> bool:
        """Whether its weights follow the residuals."""
        return self.robust

    def first_weights(self, rows: int, count: int) -> Array:
        """Return weights for points whose residuals are unknown, or no rows if all are 1."""
        return np.empty((0, count))

    def total(self, residuals: Array) -> Array:
        """Return the cost of the residuals along the last axis."""
        if not self.robust:
            return np.square(residuals).sum(axis=-1)
        parts = self._curve(0, (residuals / self.scale) ** 2)
        return np.where(
            np.isfinite(residuals).all(axis=-1), self.scale**2 * parts.sum(axis=-1), np.nan
        )

    def weights(self, residuals: Array) -> Array:
        """Return factors on the residuals, under which their squares have the loss's slope."""
        return self._root(1, residuals)

    def curvature_weights(self, residuals: Array) -> Array:
        """Return the factors on the Jacobian for the covariance, by SciPy's convention."""
        return self._root(2, residuals)

    def information_weights(self, residuals: Array) -> Array:
        """Return the factors on the Jacobian for our own covariance. A sandwich needs none."""
        return np.ones(residuals.shape)

    def influence(self, residuals: Array) -> tuple[Array, Array]:
        """Return half the slope and half the curvature of the loss: Huber's ψ and ψ′."""
        squares = (residuals / self.scale) ** 2
        return residuals * self._curve(1, squares), self._curve(2, squares)

    def shown(self, residuals: Array) -> Array:
        """Return the residuals as a `Fit` reports them."""
        return residuals.copy()

    def _root(self, which: int, residuals: Array) -> Array:
        if not self.robust:
            return np.ones(residuals.shape)
        return np.sqrt(self._curve(which, (residuals / self.scale) ** 2).clip(2e-16))

    def _curve(self, which: int, squares: Array) -> Array:
        return np.asarray(_ROBUST[self.name][which](squares))


@dataclass(frozen=True, kw_only=True, eq=False)
class Deviance(Loss):
    """The deviance of Poisson counts.

    Its residuals are the counts less their means. They are weighted as in Fisher's scoring, so that
    linear parameters stay linear.
    """

    counts: Array
    name: str = "poisson"

    @property
    def weighted(self) -> bool:
        return True

    def _parts(self, residuals: Array) -> Array:
        counts = self.counts
        means = self.counts - residuals
        least = np.where(counts > 0, _LEAST_MEAN, 0)
        lacking = np.maximum(least - means, 0)
        logs = counts * np.log1p(
            np.where(counts > 0, (lacking - residuals) / np.maximum(counts, 1e-300), 0)
        )
        return np.asarray(2 * (lacking - residuals - logs) + _BELOW_ZERO * lacking)

    def total(self, residuals: Array) -> Array:
        return np.asarray(self._parts(residuals).sum(axis=-1))

    def weights(self, residuals: Array) -> Array:
        means = self.counts - residuals
        below = np.where(means < 0, _BELOW_ZERO / 2, 1)
        return np.sqrt(
            below / np.maximum(np.abs(means), np.where(self.counts > 0, _LEAST_MEAN, 1e-12))
        )

    def curvature_weights(self, residuals: Array) -> Array:
        return self.weights(residuals)

    def information_weights(self, residuals: Array) -> Array:
        """Return Fisher's weights, except that an empty bin counts for no more than one count.

        Its deviance is linear in its mean, so a mean near zero has no curvature to speak of.
        """
        means = np.abs(self.counts - residuals)
        is_nearly_empty = (self.counts == 0) & (means < _FEW_COUNTS)
        return np.where(
            is_nearly_empty, np.sqrt(means) / _FEW_COUNTS, np.maximum(means, _LEAST_MEAN) ** -0.5
        )

    def first_weights(self, rows: int, count: int) -> Array:
        return np.tile((self.counts + 1) ** -0.5, (rows, 1))

    def shown(self, residuals: Array) -> Array:
        return np.copysign(np.sqrt(np.abs(self._parts(residuals))), residuals)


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


@dataclass(frozen=True, kw_only=True)
class LogLikelihood(Loss):
    """For a cost that gives −2 log L and the number of its terms, in place of residuals."""

    name: str = "likelihood"

    def __post_init__(self) -> None:
        """There is nothing that a user has chosen, and so nothing to check."""

    def total(self, residuals: Array) -> Array:
        return residuals[..., 0].copy()


def robust_scatter(residuals: Array) -> float:
    """Estimate a standard deviation from the median size of the residuals."""
    return _NORMAL_SPREAD * float(np.median(np.abs(residuals)))
