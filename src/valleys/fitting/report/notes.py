"""What a reader of a fit's numbers should know."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.inference.covariance import Covariance
from valleys.fitting.inference.diagnostics import misfit_notes
from valleys.problem.space import Space
from valleys.results.result import Result
from valleys.search.answer import ALIASED, Answer, Jacobian

_ABOUT_AS_WELL = 6  # residual variances; a likelihood ratio of 20
_LOOSE = 3  # times its value: an error this large leaves even the size of a parameter open
_LOPSIDED = 0.25  # of its length: with the ends moved so far, a 95 % interval covers 94 %


def notes_on(
    result: Result,
    problem: FitProblem,
    residuals: Array,
    covariance: Covariance | None,
    fitted: float,
) -> list[str]:
    """Return the notes on the data, the parameters, other solutions and the residuals."""
    notes = list(problem.data.notes) if problem.data else []
    if not result.success:
        return notes
    answer = result._answer
    jacobian = answer.jacobian if answer else None
    notes += _of_parameters(result.x, problem.space, covariance, jacobian)
    notes += _of_constraints(result)
    if answer:
        notes += _of_other_fits(result, answer, covariance)
    if len(residuals) and not problem.settings.as_scipy:
        widening = covariance.widening if covariance else None
        dof = math.ceil(len(residuals) - fitted)
        notes += misfit_notes(result.x, residuals, dof, problem, widening)
    return notes


def _of_parameters(
    x: Array, space: Space, covariance: Covariance | None, jacobian: Jacobian | None
) -> list[str]:
    notes = []
    free = (space.low < space.high) & ~space.integer

    def say(which: np.ndarray, text: str) -> None:
        if which.any():
            notes.append(
                text.replace("{}", ", ".join(map(space.label, np.flatnonzero(which).tolist())))
            )

    bounded = free & ~space.periodic & ((x <= space.low) | (x >= space.high))
    say(bounded, "At a bound: {}. The errors do not allow for it.")
    if covariance is None:
        ended = "The run ended before a descent had reached this point, so there are no errors."
        return [ended, *notes] if free.any() else notes
    errors = np.sqrt(covariance.matrix().diagonal())
    if jacobian and jacobian.failure:
        notes.append(
            f"The model fails right beside the answer, with {jacobian.failure}. The best fit may"
            " lie beyond, and the errors do not allow for it."
        )
    jumpy = np.zeros(len(x), dtype=bool)
    jumpy[jacobian.jumpy if jacobian else []] = True
    say(
        jumpy,
        "The fit has no slope in {}, so there is no standard error, and the other errors take it"
        " as known. intervals() gives its range.",
    )
    say(
        covariance.unidentifiable & ~jumpy,
        "The data do not determine {}: other values give the same curve. Fix a parameter, or"
        " simplify the model.",
    )
    if covariance.variance == math.inf:
        why = (
            "The fit has no degree of freedom"
            if covariance.dof <= 0
            else "Most points are outliers"
        )
        return [*notes, f"{why}, so the residuals cannot tell the errors."]
    if jacobian is None or jacobian.lopsidedness is None:
        return notes
    # Where the model is nearly linear, a value near zero is as well determined as any other.
    is_lopsided = (jacobian.lopsidedness > _LOPSIDED) & ~(covariance.unidentifiable | bounded)
    is_loose = is_lopsided & (errors > _LOOSE * np.abs(x))
    say(
        is_loose,
        "The data do not determine the size or sign of {}: the error is far above the value.",
    )
    say(
        is_lopsided & ~is_loose,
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
    if not binding.any():
        return []
    return ["A constraint binds. The errors do not allow for it, but intervals() does."]


def _of_other_fits(result: Result, answer: Answer, covariance: Covariance | None) -> list[str]:
    space = result._space
    notes = []

    def shown(x: Array) -> str:
        return ", ".join(
            f"{space.label(i)} = {value:.4g}" for i, value in enumerate(space.wrapped(x))
        )

    has_curve = result._record.residuals is not None and len(result._record.residuals) > 2
    alike = "gives the same curve" if has_curve else "fits exactly as well"
    notes += [
        f"Another solution {alike}, so the data cannot tell them apart: {shown(x)}."
        for x in answer.indistinguishable
    ]
    if answer.unbounded:
        names = " or ".join(map(space.label, answer.unbounded))
        notes.append(
            f"The likelihood is unbounded: it grows for ever as {names} goes to 0. This is its best"
            " regular maximum. A lower bound above 0 rules the singularity out."
        )
    delta_chi2 = covariance.delta_chi2 if covariance and covariance.delta_chi2 < math.inf else 0
    others = result.optima[1 + len(answer.indistinguishable) :]
    if lower := [one for one in others if one.fun < result.fun - answer.tie]:
        notes.append(
            f"A fit with fun = {lower[0].fun:.6g} is no better than chance allows, and is passed"
            f" over since it swings or has a pole between the data points: {shown(lower[0].x)}."
        )
    elif others and others[0].fun - result.fun <= _ABOUT_AS_WELL * delta_chi2 + answer.tie:
        notes.append(
            f"Another valley fits about as well, with fun = {others[0].fun:.6g}:"
            f" {shown(others[0].x)}."
        )
    if not answer.converged:
        notes.append("The descent has not converged, so neither values nor errors can be trusted.")
    if answer.model_error:
        notes.append(
            f"The model failed at {result.failures:,} of the points tried, mostly with"
            f" {answer.model_error}. If that is a mistake in it, a better fit may lie there."
        )
    if answer.aliasing > ALIASED:
        what = "has a pole or a spike" if answer.aliasing == math.inf else "swings"
        notes.append(
            f"The curve {what} between the data points, so it may fit them by accident. Look at its"
            " plot, and give bounds or a start if it should not."
        )
    return notes
