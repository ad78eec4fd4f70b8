"""Turns a run's result into a `Fit`, and says what to make of it."""

import dataclasses
import math

import numpy as np

from valleys._arrays import Array
from valleys.fitting.inference.diagnostics import misfit_notes
from valleys.fitting.inference.spread import Spread, spread_of
from valleys.fitting.problem import Portable, Problem
from valleys.fitting.result import Fit
from valleys.problem.space import Space
from valleys.results.result import Result
from valleys.search.answer import WILD, Answer, Jacobian

_ABOUT_AS_WELL = 6  # residual variances; a likelihood ratio of 20
_LOOSE = 3  # times its value: an error this large leaves even the size of a parameter open
_LOPSIDED = 0.25  # of its length: with the ends moved so far, a 95 % interval covers 94 %
_FIELDS = [field.name for field in dataclasses.fields(Result)]


def as_fit(result: Result, problem: Problem, spread: Spread | None = None) -> Fit:
    """A `spread` is given where it depends on other groups too."""
    space = problem.space
    answer = result._answer
    data = problem.data
    record = result._record
    residuals = np.empty(0) if record.residuals is None else record.residuals
    jacobian = answer.jacobian if answer else None
    manner = problem.manner
    whole = int(np.count_nonzero(space.integer[space.free]))
    dof = len(residuals) - space.dim
    if jacobian and spread is None:
        equal = record.given.equal if record.given else ()
        spread = spread_of(jacobian, residuals, result.fun, manner, equal, whole)
    if spread:
        matrix = spread.covariance()
        dof = spread.dof
    else:
        free = (space.low < space.high) & ~space.integer
        matrix = np.where(free & free[:, None], np.nan, 0)
    fitted: float = len(residuals) - max(dof, 0)
    if problem.joint:
        joint = problem.joint[0]
        fitted = space.dim - len(joint.shared) * (1 - 1 / len(joint.groups))
    errors = np.sqrt(matrix.diagonal())
    notes = [*data.notes] if data else []
    if result.success:
        notes += _of_parameters(result.x, errors, space, spread, jacobian)
        notes += _of_constraints(result)
        notes += _of_other_fits(result, answer, spread) if answer else []
    if result.success and not manner.as_scipy:
        notes += misfit_notes(residuals, math.ceil(len(residuals) - fitted), data, manner)
    shown = manner.loss.shown(residuals) if len(residuals) else residuals.copy()
    return Fit(
        **{name: getattr(result, name) for name in _FIELDS},
        errors={space.label(i): error for i, error in enumerate(errors.tolist())},
        covariance=matrix,
        residuals=data.shaped(shown) if data and len(residuals) else shown,
        notes=notes,
        dof=max(dof, 0),
        r_squared=data.explained(residuals) if data and len(residuals) else None,
        _absolute=manner.absolute_sigma or manner.loss.name == "poisson",
        _weighted=data is not None and data.deviations() is not None,
        _fitted=fitted,
        _spread=spread,
        _source=data.source if data else None,
        _problem=Portable(problem),
    )


def _of_parameters(
    x: Array, errors: Array, space: Space, spread: Spread | None, jacobian: Jacobian | None
) -> list[str]:
    notes = []
    free = (space.low < space.high) & ~space.integer

    def say(which: np.ndarray, text: str) -> None:
        if which.any():
            notes.append(
                text.replace("{}", ", ".join(map(space.label, np.flatnonzero(which).tolist())))
            )

    bounded = free & ((x <= space.low) | (x >= space.high))
    say(bounded, "At a bound: {}. The errors do not allow for it.")
    if spread is None or jacobian is None:
        ended = "The run ended before a descent had reached this point, so there are no errors."
        return [ended] * bool(free.any()) + notes
    if jacobian.failure:
        notes.append(
            f"The model fails right beside the answer, with {jacobian.failure}. The best fit may"
            " lie beyond, and the errors do not allow for it."
        )
    jumpy = np.zeros(len(x), dtype=bool)
    jumpy[jacobian.jumpy] = True
    say(
        jumpy,
        "The curve has no slope in {}, so there is no standard error, and the other errors take it"
        " as known. intervals() gives its range.",
    )
    say(
        spread.open & ~jumpy,
        "The data do not determine {}: other values give the same curve. Fix a parameter, or"
        " simplify the model.",
    )
    if spread.variance == math.inf:
        why = "The fit has no degree of freedom" if spread.dof <= 0 else "Most points are outliers"
        return [*notes, f"{why}, so the residuals cannot tell the errors."]
    loose = ~spread.open & ~bounded & (errors > _LOOSE * np.abs(x))
    say(
        loose, "The data do not determine the size or sign of {}: the error is far above the value."
    )
    if jacobian.skews is not None:
        say(
            (jacobian.skews > _LOPSIDED) & ~(loose | spread.open | bounded),
            "The errors of {} are lopsided, since the model is far from linear across them. Quote"
            " intervals() instead.",
        )
    return notes


def _of_constraints(result: Result) -> list[str]:
    given = result._record.given
    if given is None or not (jacobian := result._answer and result._answer.jacobian):
        return []
    reach = np.abs(jacobian.constraints[:, : len(given.values)]).sum(axis=0)
    binding = np.delete(given.values > -reach, given.equal)
    return ["A constraint binds. The errors do not allow for it, but intervals() does."] * bool(
        binding.any()
    )


def _of_other_fits(result: Result, answer: Answer, spread: Spread | None) -> list[str]:
    space = result._space
    notes = []

    def shown(x: Array) -> str:
        return ", ".join(f"{space.label(i)} = {value:.4g}" for i, value in enumerate(x))

    notes += [
        f"Another solution gives the same curve, so the data cannot tell them apart: {shown(x)}."
        for x in answer.twins
    ]
    rise = spread.rise if spread and spread.rise < math.inf else 0
    others = result.optima[1 + len(answer.twins) :]
    if lower := [one for one in others if one.fun < result.fun - answer.tie]:
        notes.append(
            f"A fit with fun = {lower[0].fun:.6g} is no better than chance allows, and is passed"
            f" over since it swings or has a pole between the data points: {shown(lower[0].x)}."
        )
    elif others and others[0].fun - result.fun <= _ABOUT_AS_WELL * rise + answer.tie:
        notes.append(
            f"Another valley fits about as well, with fun = {others[0].fun:.6g}:"
            f" {shown(others[0].x)}."
        )
    if not answer.converged:
        notes.append("The descent has not converged, so neither values nor errors can be trusted.")
    if answer.given_up:
        notes.append(
            f"Given up: {answer.given_up:,} of the model's calls, which took far longer than those"
            " near the answer. Bounds would keep the search away from such points."
        )
    if answer.swing > WILD:
        what = "has a pole or a spike" if answer.swing == math.inf else "swings"
        notes.append(
            f"The curve {what} between the data points, so it may fit them by accident. Look at its"
            " plot, and give bounds or a start if it should not."
        )
    return notes
