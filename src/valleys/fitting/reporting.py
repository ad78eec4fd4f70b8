"""Turns a run and its findings into a `Fit`, and says what to make of it."""

import dataclasses
import math

import numpy as np

from valleys._arrays import Array
from valleys.fitting.covariance import covariance, curve_errors
from valleys.fitting.data import Data
from valleys.fitting.result import Fit
from valleys.methods.least_squares.method import LeastSquares
from valleys.results.result import Optimum, Result
from valleys.search.run import INFEASIBLE

_SAME_FIT = 1e-6  # of the cost: the run's best point is then only a luckier rounding of the answer
_ABOUT_AS_WELL = 6  # residual variances; a likelihood ratio of 20
_LOOSE = 3  # times its value: an error this large leaves even the size of a parameter open


def as_fit(result: Result, method: LeastSquares, data: Data | None, absolute_sigma: bool) -> Fit:
    space, found, best = result._space, method.findings, method.findings.best
    x, cost, residuals, slopes = result.x, result.fun, result._residuals, None
    slack = _SAME_FIT * cost + 100 * found.floor
    if result.success and best is not None and best.merit <= cost + slack:
        x, cost, residuals, slopes = best.x.copy(), best.cost, best.residuals, found.slopes
    residuals = np.empty(0) if residuals is None else residuals.copy()
    free = np.flatnonzero((space.low < space.high) & ~space.integer)
    spare = len(residuals) - len(space.free)
    variance = 1.0 if absolute_sigma else cost / spare if spare > 0 else math.inf
    matrix, band = np.zeros((space.size, space.size)), None
    matrix[np.ix_(free, free)] = np.nan
    if slopes is not None:
        weighted = slopes * method.loss.curvature_weights(residuals)
        matrix[np.ix_(free, free)] = covariance(weighted, found.slope_error, variance)
        band = curve_errors(slopes, weighted, found.slope_error, variance)
    labels, errors = [space.label(i) for i in range(space.size)], np.sqrt(matrix.diagonal())
    optima = _optima(result, method, x, cost, slack) if result.success else []
    notes = _notes(labels, x, errors, method) if result.success else []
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
    fields |= {"x": x, "fun": cost, "optima": optima, "_residuals": None}
    fields["params"] = space.naming.params(x) if space.names else None
    return Fit(
        **fields,
        errors=dict(zip(labels, errors.tolist(), strict=True)),
        covariance=matrix,
        residuals=residuals,
        notes=(data.notes if data else []) + notes,
        _converged=result.success and slopes is not None and found.valleys[0].arrived,
        _slack=slack - _SAME_FIT * cost,
        _data=data,
        _band=band,
    )


def _shaped(residuals: Array, data: Data) -> np.ndarray:
    whole = residuals.view(complex) if data.y.dtype.kind == "c" else residuals
    return whole.reshape(data.used(data.y).shape)


def _optima(
    result: Result, method: LeastSquares, x: Array, cost: float, slack: float
) -> list[Optimum]:
    space, found = result._space, method.findings
    listed = [(x, cost)] + [
        (valley.x.copy(), valley.cost)
        for valley in found.valleys
        if valley.arrived and valley.merit < INFEASIBLE and not np.array_equal(valley.x, x)
    ]
    return [
        Optimum(at, f, bool(f <= cost + slack), space.naming.params(at) if space.names else None)
        for at, f in listed
    ]


def _notes(labels: list[str], x: Array, errors: Array, method: LeastSquares) -> list[str]:
    def listed(which: np.ndarray) -> str:
        return ", ".join(label for label, chosen in zip(labels, which, strict=True) if chosen)

    free = (method.low < method.high) & ~method.whole
    bounded = free & ((x <= method.low) | (x >= method.high))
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
