"""The parameters' covariance, from the Jacobian at the answer.

It is s²·(JᵀJ)⁻¹, by a singular value decomposition that sets undetermined directions aside. A
robust loss has Huber's sandwich in place of s², and `widening` allows for residuals that are not
white.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.costs.problem import FitProblem, FitSettings
from valleys.fitting.inference.widening import Widening, matrix_root, widening_of
from valleys.fitting.local.jacobian import singular_rows
from valleys.search.answer import Jacobian

_INVOLVED = 1e-4  # a parameter's least part in a direction that the data leave open
_VANISHING = 1e-9  # of the largest singular value, once equalities have been taken into account


@dataclass(frozen=True)
class Covariance:
    """How well p parameters are known.

    Attributes
    ----------
    factor
        Shape (rank, p). The covariance is `factor.T @ factor`.
    null_space
        Steps that leave the residuals unchanged.
    unidentifiable
        Whether each parameter has a part in those, or has no slope.
    dof
        The residuals less the parameters that they determine.
    variance
        Of a weighted residual.
    estimated
        The variance comes from the residuals, which calls for Student's t.
    delta_chi2
        The rise of the cost at one classical standard error along a profile.
    flat
        The parameters that have no slope.
    inflation
        Each parameter's variance over its classical one.
    widening
        Why that is not 1, if it is not.
    """

    factor: Array
    null_space: Array
    unidentifiable: np.ndarray
    dof: int
    variance: float
    estimated: bool
    delta_chi2: float
    flat: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    inflation: Array | None = None
    widening: Widening | None = None

    def matrix(self) -> Array:
        """Return the covariance, which is infinite for an unidentifiable parameter."""
        matrix = np.einsum("ki,kj->ij", self.factor, self.factor)
        matrix[np.isnan(matrix)] = math.inf
        matrix[self.unidentifiable] = math.inf
        matrix[:, self.unidentifiable] = math.inf
        return matrix

    def rise(self, axis: int) -> float:
        """Return the rise of the cost at one standard error along this parameter's profile."""
        return self.delta_chi2 * (1.0 if self.inflation is None else float(self.inflation[axis]))

    def quantile(self, level: float) -> float:
        """Return how many standard errors an interval has on each side."""
        from scipy.special import ndtri, stdtrit

        if not 0 < level < 1:
            raise ValueError(f"level={level!r} is no probability; give one such as 0.95")
        if not self.estimated:
            return float(ndtri((1 + level) / 2))
        return float(stdtrit(self.dof, (1 + level) / 2)) if self.dof > 0 else math.inf


class ResidualVariance(NamedTuple):
    variance: float  # the factor on (JᵀJ)⁻¹
    delta_chi2: float
    estimated: bool


def covariance_of(
    jacobian: Jacobian, x: Array, residuals: Array, problem: FitProblem, equalities: tuple[int, ...]
) -> Covariance:
    """Return the covariance at an answer. `equalities` are places among its constraints."""
    settings = problem.settings
    loss = settings.loss
    steps = jacobian.steps
    is_null = jacobian.is_null
    rows = jacobian.residuals * ~is_null[:, None]
    if loss.weighted:
        weigh = loss.curvature_weights if settings.as_scipy else loss.information_weights
        rows = rows * weigh(residuals)
    if equalities and len(steps):
        free = _null_space(jacobian.constraints[:, list(equalities)])
        steps = free @ steps
        rows = free @ rows
        is_null = np.zeros(len(free), bool)
        # Rounding must not leave an error to a parameter that an equality pins.
        sizes = np.abs(jacobian.steps).max(axis=0)
        steps[:, np.abs(steps).max(axis=0, initial=0) < _VANISHING * sizes] = 0
    if (equalities or loss.weighted) and len(steps):  # The rows are orthogonal no longer.
        turn, singular = singular_rows(rows)
        rank = np.count_nonzero(~is_null)
        is_null = (singular <= _VANISHING * singular[0]) | (np.arange(len(steps)) >= rank)
        steps = turn @ steps
        rows = turn @ rows
    fitted = len(jacobian.steps) if settings.as_scipy else int(np.count_nonzero(~is_null))
    integers = int(np.count_nonzero(problem.space.integer[problem.space.free]))
    dof = len(residuals) - fitted - len(jacobian.flat) - integers
    variance, delta_chi2, estimated = residual_variance(residuals, dof, settings)

    lengths = np.linalg.norm(rows[~is_null], axis=1, keepdims=True)
    unit = steps[~is_null] / lengths
    scales = problem.cost.scales_at(x)
    widening = widening_of(rows[~is_null] / lengths, residuals, settings, scales)
    factor = unit if widening is None else matrix_root(widening.matrix) @ unit
    inflation = np.nan_to_num(np.square(factor).sum(axis=0) / np.square(unit).sum(axis=0), nan=1)
    unidentifiable = involved(steps[is_null], jacobian.column_norms)
    unidentifiable[jacobian.flat] = True
    return Covariance(
        factor=np.where(factor == 0, 0, factor * math.sqrt(variance)),
        null_space=steps[is_null],
        unidentifiable=unidentifiable,
        dof=dof,
        variance=variance,
        estimated=estimated,
        delta_chi2=delta_chi2,
        flat=jacobian.flat,
        inflation=inflation,
        widening=widening,
    )


def involved(null_space: Array, column_norms: Array) -> np.ndarray:
    """Tell which parameters have a part in any of these steps."""
    parts = np.abs(null_space) * column_norms
    return np.asarray((parts > _INVOLVED * parts.max(axis=1, keepdims=True, initial=0)).any(axis=0))


def residual_variance(residuals: Array, dof: float, settings: FitSettings) -> ResidualVariance:
    """Return the classical variance of a weighted residual, whether known or estimated."""
    loss = settings.loss
    if loss.robust and not settings.as_scipy:
        # Huber's sandwich, with his correction for small samples (Robust Statistics, 7.6).
        psi, psi_slopes = loss.influence(residuals)
        mean_slope = float(psi_slopes.mean())
        if dof <= 0 or mean_slope <= 0:
            return ResidualVariance(math.inf, math.inf, True)
        correction = 1 + (1 - dof / len(residuals)) * float(psi_slopes.var()) / mean_slope**2
        delta_chi2 = correction**2 * float(psi @ psi) / dof / mean_slope
        return ResidualVariance(delta_chi2 / mean_slope, delta_chi2, True)
    if settings.absolute_sigma or loss.is_likelihood:
        return ResidualVariance(1.0, 1.0, False)
    variance = float(loss.total(residuals)) / dof if dof > 0 else math.inf
    return ResidualVariance(variance, variance, True)


def _null_space(normals: Array) -> Array:
    """Return orthonormal rows that none of the columns has a part in."""
    sizes = np.linalg.norm(normals, axis=0)
    turn, singular = singular_rows(normals[:, sizes > 0] / sizes[sizes > 0])
    return turn[singular <= 1e-6]
