"""The covariance of groups that share parameters, in time linear in the groups.

Each group's own parameters are projected out of the shared ones' columns. What is left of those
columns determines the shared parameters, and the own parameters follow them linearly. The scatter
is pooled over the groups, unless Bartlett's test shows that they differ.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.costs.sum import SumCost
from valleys.fitting.inference.covariance import (
    Covariance,
    ResidualVariance,
    involved,
    residual_variance,
)
from valleys.fitting.inference.widening import (
    LEVEL,
    Widening,
    matrix_root,
    student_ratio,
    widening_of,
)
from valleys.fitting.local.blocks import BlockEnd
from valleys.fitting.local.jacobian import singular_rows
from valleys.problem.space import Space

_VANISHING = 1e-7  # of a column's length: with less outside the others' span, it adds nothing
_OWN_SCATTER = "from each group's own scatter, since the groups differ"


class _Group(NamedTuple):
    """One group near its answer. It has k own directions, s shared parameters and n residuals."""

    factor: Array  # (k, p): steps of its own parameters that change the residuals orthonormally
    basis: Array  # (k, n): those changes
    null_space: Array  # steps that change nothing
    following: Array  # (s, p): how all its parameters move with each shared one
    remainder: Array  # (s, n): what is then left of each shared one's column
    column_norms: Array  # (p,)
    residuals: Array


class _Shared(NamedTuple):
    """The s shared parameters, once every group's own are projected out."""

    factor: Array  # (rank, s): of their covariance
    unit: Array  # (rank, s): the same for residuals of variance 1
    null_space: Array
    column_norms: Array  # (s,)


class _Scatter(NamedTuple):
    variances: Array  # of each group's residuals
    dofs: Array  # of each group
    dof: int  # of all
    pooled: ResidualVariance
    differs: bool  # between the groups


class Sharing:
    """A finished shared fit, with each group's covariance and the shared parameters' intervals."""

    def __init__(self, joint: FitProblem, groups: Sequence[FitProblem], end: BlockEnd) -> None:
        assert isinstance(joint.cost, SumCost)
        self.joint = joint
        self.layout = joint.cost.layout
        self.x = joint.space.wrapped(end.trial.x)
        self.cost = end.trial.cost
        self.intervals: dict[tuple[int, float], tuple[float, float]] = {}  # by axis and level
        self.own_variances: list[Array] = []  # of each group's parameters, were the shared known
        with np.errstate(all="ignore"):
            parts = [
                self._linearised(group, jacobian, end.trial.residuals[rows])
                for group, jacobian, rows in zip(
                    groups, end.jacobians, self.layout.rows, strict=True
                )
            ]
            self.covariances = self._covariances(groups, parts, end.trial.residuals)

    def _linearised(self, problem: FitProblem, jacobian: Array, residuals: Array) -> _Group:
        loss = problem.settings.loss
        shared = self.layout.shared
        rows = jacobian * loss.information_weights(residuals)
        norms = np.linalg.norm(rows, axis=1)
        is_own = np.isin(np.arange(len(rows)), self.layout.own)
        factor, null_space = split_by_rank(rows, np.where(is_own, norms, 0))
        basis = factor @ rows
        overlap = rows[shared] @ basis.T
        following = np.eye(len(rows))[shared] - overlap @ factor
        return _Group(
            factor, basis, null_space, following, rows[shared] - overlap @ basis, norms, residuals
        )

    def _covariances(
        self, groups: Sequence[FitProblem], parts: list[_Group], residuals: Array
    ) -> list[Covariance]:
        shared_norms = np.sqrt(sum(part.column_norms[self.layout.shared] ** 2 for part in parts))
        remainders = np.hstack([part.remainder for part in parts])
        unit, null_space = split_by_rank(remainders, shared_norms)
        # Each group's part of the shared directions, which together are orthonormal.
        influences = [unit @ part.remainder for part in parts]
        leverages = np.array([np.square(influence).sum() for influence in influences])
        dofs = np.array([len(part.residuals) - len(part.factor) for part in parts]) - leverages
        scatter = self._scatter(groups, parts, dofs, residuals)

        widenings = []
        middle = np.zeros((len(unit), len(unit)))
        for group, (problem, part) in enumerate(zip(groups, parts, strict=True)):
            influence = influences[group]
            own_count = len(part.factor)
            directions = np.vstack([part.basis, influence])
            scales = problem.cost.scales_at(self.x[self.layout.places[group]])
            widening = widening_of(
                directions, part.residuals, problem.settings, scales, own_count, len(parts)
            )
            widenings.append(widening)
            if widening is None:
                middle += scatter.variances[group] * influence @ influence.T
            else:
                middle += scatter.variances[group] * widening.matrix[own_count:, own_count:]
        if scatter.differs:
            shares = scatter.variances * leverages
            satterthwaite = shares.sum() ** 2 / (shares**2 / np.maximum(dofs, 1)).sum()
            middle *= student_ratio(satterthwaite, scatter.dof) ** 2
        factor = matrix_root(middle) @ unit if np.isfinite(middle).all() else unit * math.inf
        shared = _Shared(factor, unit, null_space, shared_norms)
        return [
            self._of_a_group(group, groups[group].space, part, shared, scatter, widenings[group])
            for group, part in enumerate(parts)
        ]

    def _scatter(
        self, groups: Sequence[FitProblem], parts: list[_Group], dofs: Array, residuals: Array
    ) -> _Scatter:
        settings = self.joint.settings
        dof = round(dofs.sum())
        pooled = residual_variance(residuals, dof, settings)
        own = np.empty(len(parts))
        for group, part in enumerate(parts):
            own[group] = residual_variance(
                part.residuals, dofs[group], groups[group].settings
            ).variance
        if settings.covariance == "auto" and pooled.estimated and _differ(own, dofs):
            is_known = (dofs >= 1) & np.isfinite(own)
            return _Scatter(np.where(is_known, own, own[is_known].max()), dofs, dof, pooled, True)
        return _Scatter(np.full(len(parts), pooled.variance), dofs, dof, pooled, False)

    def _of_a_group(
        self,
        group: int,
        space: Space,
        part: _Group,
        shared: _Shared,
        scatter: _Scatter,
        widening: Widening | None,
    ) -> Covariance:
        """Return a group's covariance: that of its own parameters, and what the shared ones add."""
        own_count = len(part.factor)
        own_factor = part.factor * math.sqrt(scatter.variances[group])
        if widening is not None:
            own_factor = matrix_root(widening.matrix[:own_count, :own_count]) @ own_factor
        if scatter.differs:
            own_factor = own_factor * student_ratio(max(scatter.dofs[group], 1), scatter.dof)
            widening = widening or Widening(np.empty((0, 0)), _OWN_SCATTER)
        own_factor = np.where(part.factor.any(axis=0), own_factor, 0)
        self.own_variances.append(np.square(own_factor).sum(axis=0))
        following = np.nan_to_num(shared.factor @ part.following, posinf=math.inf)
        factor = np.vstack([own_factor, following])
        classical = np.square(np.vstack([part.factor, shared.unit @ part.following])).sum(axis=0)
        inflation = np.square(factor).sum(axis=0) / (scatter.pooled.variance * classical)

        norms = part.column_norms.copy()
        norms[self.layout.shared] = shared.column_norms
        has_no_slope = (norms == 0) & (space.low < space.high) & ~space.integer
        null_space = np.vstack([part.null_space, shared.null_space @ part.following])
        # A step of a hundredth of the parameters shows what depends on an undetermined one.
        x = self.x[self.layout.places[group]]
        sizes = (np.abs(null_space) / (np.abs(x) + 1e-300)).max(axis=1, keepdims=True, initial=0)
        return Covariance(
            factor=factor,
            null_space=0.01 * null_space / sizes,
            unidentifiable=involved(null_space, norms) | has_no_slope,
            dof=scatter.dof,
            variance=float(scatter.variances[group]),
            estimated=scatter.pooled.estimated,
            delta_chi2=scatter.pooled.delta_chi2,
            flat=np.flatnonzero(has_no_slope),
            inflation=np.nan_to_num(inflation, nan=1),
            widening=widening,
        )


def split_by_rank(rows: Array, column_norms: Array) -> tuple[Array, Array]:
    """Separate identifiable from unidentifiable directions by a scaled SVD.

    `rows` is the transposed Jacobian. A parameter whose norm is given as 0 takes no part.

    Returns
    -------
    factor
        Shape (rank, p). `factor.T @ factor` is a generalised inverse of JᵀJ.
    null_space
        Directions that leave the residuals unchanged.
    """
    used = column_norms > 0
    turn, singular = singular_rows(rows[used] / column_norms[used, None])
    steps = np.zeros((len(turn), len(rows)))
    steps[:, used] = turn / column_norms[used]
    kept = singular > _VANISHING
    return steps[kept] / singular[kept, None], steps[~kept]


def _differ(variances: Array, dofs: Array) -> bool:
    """Test by Bartlett's (1937) statistic whether the groups' variances differ."""
    from scipy.special import chdtrc

    known = (dofs >= 1) & (variances > 0) & np.isfinite(variances)
    if known.sum() < 2:
        return False
    variances = variances[known]
    dofs = dofs[known]
    statistic = dofs @ np.log(np.average(variances, weights=dofs) / variances)
    correction = 1 + ((1 / dofs).sum() - 1 / dofs.sum()) / (3 * (len(dofs) - 1))
    return bool(chdtrc(len(dofs) - 1, statistic / correction) < LEVEL)
