"""Turns a run's result into a `Fit`, and says what to make of it."""

import dataclasses
import math

import numpy as np

from valleys._arrays import Array
from valleys.fitting.covariance import covariance, curve_errors
from valleys.fitting.data import Data
from valleys.fitting.result import Fit
from valleys.problem.losses import Loss
from valleys.problem.space import Space
from valleys.results.result import Result

_ABOUT_AS_WELL = 6  # residual variances; a likelihood ratio of 20
_LOOSE = 3  # times its value: an error this large leaves even the size of a parameter open


def as_fit(result: Result, source, manner) -> Fit:
    loss, data, absolute_sigma = manner.loss, getattr(source,"data",None), manner.absolute_sigma
    space, answer, optima = result._space, result._answer, result.optima
    x, cost, residuals = result.x, result.fun, result._record.residuals
    slack = answer.slack if answer else 0.0
    residuals = np.empty(0) if residuals is None else residuals.copy()
    free = np.flatnonzero((space.low < space.high) & ~space.integer)
    spare = len(residuals) - len(space.free)
    variance = 1.0 if absolute_sigma else cost / spare if spare > 0 else math.inf
    matrix, band = np.zeros((space.size, space.size)), None
    matrix[np.ix_(free, free)] = np.nan
    if answer and answer.jacobian is not None:
        R=answer.jacobian.orthonormal(loss.weights(residuals),True) if not answer.jacobian.lost.all() else np.zeros((0,space.size)); matrix=R.T@R*variance
    labels, errors = [space.label(i) for i in range(space.size)], np.sqrt(matrix.diagonal())
    notes = _notes(labels, x, errors, space) if result.success else []
    if (
        len(optima) > 1
        and optima[1].fun - cost <= _ABOUT_AS_WELL * (variance if spare > 0 else 0) + slack
    ):
        values = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(labels, optima[1].x, strict=True)
        )
        notes.append(
            f"Another valley fits about as well, with fun = {optima[1].fun:.6g}: {values}."
        )
    if data is not None and len(residuals):
        residuals = _shaped(residuals, data)
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return Fit(
        **fields,
        errors=dict(zip(labels, errors.tolist(), strict=True)),
        covariance=matrix,
        residuals=residuals,
        notes=(data.notes if data else []) + notes,
        _data=data,
        _band=band,
    )


def _shaped(residuals: Array, data: Data) -> np.ndarray:
    whole = residuals.view(complex) if data.y.dtype.kind == "c" else residuals
    return whole.reshape(data.used(data.y).shape)


def _notes(labels: list[str], x: Array, errors: Array, space: Space) -> list[str]:
    def listed(which: np.ndarray) -> str:
        return ", ".join(label for label, chosen in zip(labels, which, strict=True) if chosen)

    free = (space.low < space.high) & ~space.integer
    bounded = free & ((x <= space.low) | (x >= space.high))
    notes = []
    if np.isnan(errors).any():
        notes.append(
            "The run ended before a descent had reached this point, so there are no errors."
        )
    if bounded.any():
        notes.append(f"At a bound: {listed(bounded)}. The errors do not allow for it.")
    if (open_ := errors == math.inf).any():
        notes.append(
            f"The data do not determine {listed(open_)}: other values give the same curve. Fix a"
            " parameter, or simplify the model."
        )
    if (loose := ~open_ & ~bounded & (errors > _LOOSE * np.abs(x))).any():
        notes.append(
            f"The data do not determine the size or sign of {listed(loose)}: the error is far"
            " above the value."
        )
    return notes
