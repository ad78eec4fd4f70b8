"""Confidence bands of a fitted curve, and prediction bands of new readings."""

import math
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.units import magnitude
from valleys.fitting.inference.covariance import Covariance
from valleys.fitting.inference.propagation import curve_of, propagate
from valleys.problem.losses import robust_scatter


def band(
    problem: FitProblem,
    where: Any,
    x: Array,
    covariance: Covariance,
    level: float,
    prediction: bool,
    residuals: Array,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and upper limits at the predictors `where`, for the parameters x."""
    width = covariance.quantile(level)
    curve, error = propagate(curve_of(problem, where, "band"), x, covariance, problem.space)
    if prediction and problem.settings.loss.name == "poisson":
        return _counts_between(curve, error, level)
    if prediction:
        assert problem.data is not None
        scatter = math.sqrt(covariance.variance)
        if problem.settings.loss.robust:  # of a reading that is no outlier
            scatter = robust_scatter(residuals) * math.sqrt(len(residuals) / max(covariance.dof, 1))
        own = scatter * _sigma_of_a_reading(problem, problem.data, where, x, curve.shape)
        if covariance.widening and covariance.widening.relative_scatter is not None:
            relative = covariance.widening.relative_scatter
            own = own * _relative_scatter_at(problem.data, where, curve, residuals, relative)
        widened = np.hypot(error.real, own)
        error = widened + 1j * np.hypot(error.imag, own) if error.dtype.kind == "c" else widened
    return curve - width * error, curve + width * error


def _counts_between(mean: Array, error: Array, level: float) -> tuple[Array, Array]:
    """Return the limits of Poisson counts around an uncertain mean, by a negative binomial."""
    from scipy.stats import nbinom

    mean = np.maximum(mean, 1e-300)
    chance = (mean / (mean + error**2)).clip(1e-12, 1 - 1e-9)
    low, high = nbinom.interval(level, mean * chance / (1 - chance), chance)
    return np.where(error < math.inf, low, 0), np.where(error < math.inf, high, math.inf)


def _sigma_of_a_reading(
    problem: FitProblem, data: Data, where: Any, x: Array, shape: tuple[int, ...]
) -> Array | float:
    """Return sigma at `where`, with what the errors of x add to it along the curve's slope."""
    deviations = data.deviations()
    if deviations is None:
        return 1.0
    sigma = _interpolated(data, deviations, where, shape)
    if data.sigma_x is None:
        return sigma
    places = np.asarray(magnitude(data.like_x(where)[0]), float)
    errors = data.sigma_x.reshape(-1, len(data.y))
    for row, own_errors in enumerate(errors):
        shift = np.zeros((len(errors), math.prod(shape)))
        shift[row] = np.ravel(_interpolated(data, own_errors, where, shape)) / 2
        ahead = curve_of(problem, places + shift.reshape(places.shape), "band")(x)
        behind = curve_of(problem, places - shift.reshape(places.shape), "band")(x)
        sigma = np.hypot(sigma, np.nan_to_num(ahead - behind))
    return sigma


def _interpolated(data: Data, values: Array, where: Any, shape: tuple[int, ...]) -> Array | float:
    """Interpolate along x a quantity that has a value for each of y's."""
    if np.ptp(data.used(values)) == 0:
        return float(data.used(values).flat[0])
    new = data.like_x(where)[0]
    old = data.predictors()
    if isinstance(new, np.ndarray) and np.array_equal(new, data.x):
        return values
    if len(old) != 1 or data.y.ndim != 1:
        raise ValueError(
            "prediction=True needs the sigma of a new reading, which cannot be interpolated over"
            " several predictors or responses; ask at the data's own x"
        )
    order = data.used(old[0]).argsort()
    return np.interp(np.reshape(new, shape), data.used(old[0])[order], data.used(values)[order])


def _relative_scatter_at(
    data: Data, where: Any, curve: np.ndarray, residuals: Array, relative: Array
) -> Array:
    """Interpolate the fitted scatter along the one predictor, or else along the curve's height."""
    predictors, series = data.layout()
    new = data.like_x(where)[0]
    if len(predictors) == 1 and not series.any() and np.shape(new) == curve.shape:
        old = predictors[0]
    else:
        old = np.abs(data.flat(data.y) - data.unweighted_flat(residuals))
        new = np.abs(curve)
    order = old.argsort()
    return np.asarray(np.interp(np.asarray(magnitude(new), float), old[order], relative[order]))
