"""Puts a `Fit` together from a run's result, its covariance and its notes."""

import dataclasses
import math

import numpy as np

from valleys.fitting.costs.likelihood import LikelihoodCost
from valleys.fitting.costs.problem import FitProblem, Portable
from valleys.fitting.inference.covariance import Covariance, covariance_of
from valleys.fitting.report.notes import notes_on
from valleys.fitting.result import Fit, ParameterCount
from valleys.problem.records import Record
from valleys.problem.space import Space
from valleys.results.result import Result, Stop

_FIELDS = [field.name for field in dataclasses.fields(Result)]
_UNCONVERGED = " No descent has converged, so this is no fit yet."


@np.errstate(all="ignore")
def as_fit(
    result: Result,
    problem: FitProblem,
    covariance: Covariance | None = None,
    count: ParameterCount | None = None,
) -> Fit:
    """Assess a result. A group that shares parameters comes with its covariance and its count."""
    space = problem.space
    settings = problem.settings
    data = problem.data
    record = result._record
    residuals = np.empty(0) if record.residuals is None else record.residuals
    observations = len(residuals)
    if isinstance(problem.cost, LikelihoodCost) and observations:
        observations = int(residuals[1])
        residuals = np.empty(0)
    jacobian = result._answer.jacobian if result._answer else None
    if jacobian and covariance is None:
        equalities = record.given.equal if record.given else ()
        each = residuals if len(residuals) else np.zeros(observations)
        covariance = covariance_of(jacobian, result.x, each, problem, equalities)
    if covariance:
        matrix = covariance.matrix()
    else:
        is_continuous = (space.low < space.high) & ~space.integer
        matrix = np.where(is_continuous & is_continuous[:, None], np.nan, 0)
    dof = covariance.dof if covariance else observations - space.dim
    count = count or ParameterCount(observations - dof)
    shown = settings.loss.shown(residuals) if len(residuals) else residuals.copy()
    r_squared = None
    if data is not None and len(residuals):
        shown = data.shaped(shown)
        r_squared = data.explained(problem.cost.misses(result.x, residuals))
    fields = {name: getattr(result, name) for name in _FIELDS}
    if result.success and not _has_converged(result):
        fields |= {"success": False, "message": result.message + _UNCONVERGED}
    return Fit(
        **fields,
        errors=dict(zip(space.labels, np.sqrt(matrix.diagonal()).tolist(), strict=True)),
        covariance=matrix,
        residuals=shown,
        notes=notes_on(result, problem, residuals, covariance, count.total),
        dof=max(dof, 0),
        r_squared=r_squared,
        _observations=observations,
        _parameters=count,
        _absolute=settings.absolute_sigma or settings.loss.is_likelihood,
        _weighted=data is not None and data.deviations() is not None,
        _covariance=covariance,
        _source=data.source if data else None,
        _problem=Portable(problem),
    )


def _has_converged(result: Result) -> bool:
    """Integers alone have no descent to finish, and a target says that no more was wanted."""
    if result._space.lattice.all_steps or result.stop is Stop.TARGET:
        return True
    return result._answer is not None and result._answer.converged


def failed_fit(space: Space, why: str, seed: int) -> Fit:
    """Return the `Fit` of a group that has no values at all."""
    x = np.full(space.size, np.nan)
    return Fit(
        x=x,
        fun=math.nan,
        params=space.naming.params(x),
        nfev=0,
        success=False,
        stop=Stop.ERROR,
        message=f"This group was not fitted: {why}",
        optima=[],
        history=np.empty((0, 2)),
        seed=seed,
        failures=0,
        violation=0.0,
        basin_sizes=None,
        _space=space,
        _record=Record(math.nan, x),
        _landscape=None,
        errors=dict.fromkeys(space.labels, math.nan),
        covariance=np.full((space.size, space.size), np.nan),
        residuals=np.empty(0),
        notes=[],
    )
