"""How well the parameters are known, from the Jacobian at the answer."""

import math
from dataclasses import dataclass, field

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.jacobian import singular_rows
from valleys.fitting.problem import Manner
from valleys.search.answer import Jacobian

_INVOLVED = 1e-4  # a parameter's least part in a direction that the data leave open
_LOST = 1e-9  # of the largest singular value, once equalities have been taken into account


@dataclass(frozen=True)
class Spread:
    """The covariance is rootsᵀ·roots: each row is a step of one standard error."""

    roots: Array
    lost: Array  # steps that change nothing
    open: np.ndarray  # whether a parameter has a part in those, or has no slope
    dof: int
    variance: float  # of a weighted residual
    estimated: bool  # whether that comes from the residuals, which calls for Student's t
    rise: float  # of the cost, at one standard error along a profile
    flat: Indices = field(default_factory=lambda: np.empty(0, np.intp))

    def covariance(self) -> Array:
        matrix = np.einsum("ki,kj->ij", self.roots, self.roots)
        matrix[np.isnan(matrix)] = math.inf
        if self.open.any():
            matrix[self.open] = math.inf
            matrix[:, self.open] = math.inf
        return matrix

    def quantile(self, level: float) -> float:
        """The standard errors on each side of an interval."""
        from scipy.special import ndtri, stdtrit

        if not 0 < level < 1:
            raise ValueError(f"level={level!r} is no probability; give one such as 0.95")
        if not self.estimated:
            return float(ndtri((1 + level) / 2))
        return float(stdtrit(self.dof, (1 + level) / 2)) if self.dof > 0 else math.inf


def spread_of(
    jacobian: Jacobian,
    residuals: Array,
    cost: float,
    manner: Manner,
    equal: tuple[int, ...],
    whole: int,
) -> Spread:
    """`equal` are the equalities among the constraints, and `whole` counts the fitted integers."""
    loss = manner.loss
    steps = jacobian.steps
    rows = jacobian.residuals * ~jacobian.lost[:, None]
    sandwich = loss.robust and not manner.as_scipy
    if loss.weighted and not sandwich:
        rows = rows * loss.curvature_weights(residuals)
    lost = jacobian.lost
    fitted = len(steps)
    if equal and len(steps):
        free = _null_space(jacobian.constraints[:, list(equal)])
        steps = free @ steps
        rows = free @ rows
        lost = np.zeros(len(free), bool)
        # Rounding must not leave an error to a parameter that an equality pins.
        steps[
            :, np.abs(steps).max(axis=0, initial=0) < _LOST * np.abs(jacobian.steps).max(axis=0)
        ] = 0
    if (equal or loss.robust) and len(steps):
        turn, singular = singular_rows(rows)
        rank = len(steps) if equal else np.count_nonzero(~lost)
        lost = (singular <= _LOST * singular[0]) | (np.arange(len(steps)) >= rank)
        steps = turn @ steps
        rows = turn @ rows
    fitted = fitted if manner.as_scipy else int(np.count_nonzero(~lost))
    dof = len(residuals) - fitted - len(jacobian.flat) - whole
    variance, rise, estimated = scatter_of(residuals, cost, dof, manner)
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))[~lost, None]
    roots = steps[~lost] / lengths
    roots = np.where(roots == 0, 0, roots * math.sqrt(variance))
    open_ = involved(steps[lost], jacobian.effects)
    open_[jacobian.flat] = True
    return Spread(roots, steps[lost], open_, dof, variance, estimated, rise, jacobian.flat)


def involved(lost: Array, effects: Array) -> np.ndarray:
    """The parameters that have a part in any of these steps."""
    parts = np.abs(lost) * effects
    return np.asarray((parts > _INVOLVED * parts.max(axis=1, keepdims=True, initial=0)).any(axis=0))


def scatter_of(
    residuals: Array, cost: float, dof: int, manner: Manner
) -> tuple[float, float, bool]:
    """The factor on (JᵀJ)⁻¹, the cost's rise at one error, and whether they are estimated."""
    loss = manner.loss
    if loss.robust and not manner.as_scipy:
        # Huber's sandwich, with his correction for small samples (Robust Statistics, 7.6).
        pulls, bends = loss.influence(residuals)
        if dof <= 0 or (bend := float(bends.mean())) <= 0:
            return math.inf, math.inf, True
        correction = 1 + (1 - dof / len(residuals)) * float(bends.var()) / bend**2
        rise = correction**2 * float(pulls @ pulls) / dof / bend
        return rise / bend, rise, True
    if manner.absolute_sigma or loss.name == "poisson":
        return 1.0, 1.0, False
    variance = cost / dof if dof > 0 else math.inf
    return variance, variance, True


def _null_space(normals: Array) -> Array:
    """Orthonormal rows that none of the columns has a part in."""
    sizes = np.linalg.norm(normals, axis=0)
    turn, singular = singular_rows(normals[:, sizes > 0] / sizes[sizes > 0])
    return turn[singular <= 1e-6]
