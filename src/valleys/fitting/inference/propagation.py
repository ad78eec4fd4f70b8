"""Errors of whatever depends on the parameters, by the delta method."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.fitting.between import Between
from valleys.fitting.inference.spread import Spread
from valleys.fitting.model import Misfit
from valleys.fitting.problem import Problem
from valleys.fitting.residuals import MATH_ERRORS, numbers_from
from valleys.problem.space import Space

_STEP = 0.02  # of a standard error
_FINEST = 1e-7  # of a parameter, so that the errors of an exact fit do not drown in rounding
_MOVED = 1e-5  # of a value: along a step that the data leave open, more is not rounding
_NORMAL_SPREAD = 1.4826  # standard deviations to a median absolute deviation


def propagate(
    function: Callable[[Array], np.ndarray], x: Array, spread: Spread, space: Space
) -> tuple[np.ndarray, np.ndarray]:
    """The value and its standard error. For a complex one, those of both parts."""
    value = np.array(function(x))

    def parts(values: np.ndarray) -> Array:
        return np.array([values.real, values.imag])

    def change(step: Array) -> Array:
        sides = []
        for sign in (1, -1):
            there = x + sign * step
            if ((space.low <= there) & (there <= space.high)).all():
                try:
                    sides.append(sign * parts(np.asarray(function(there)) - value))
                except MATH_ERRORS:
                    continue
        finite = np.isfinite(sides)
        return np.where(finite, sides, 0).sum(axis=0) / finite.sum(axis=0) + 0 * parts(value)

    with np.errstate(all="ignore"):
        squares = np.zeros((2, *value.shape))
        for root in spread.roots:
            largest = np.max(np.abs(root) / (np.abs(x) + 1e-300))
            part = max(_STEP, _FINEST / largest) if largest else 1.0
            squares += (change(part * root) / part) ** 2 if np.isfinite(root).all() else math.inf
        errors = np.sqrt(np.fmin(squares, math.inf))
        for step in spread.lost:
            level = _MOVED * np.abs(value).max(initial=0) + _STEP * errors
            errors = np.where(np.abs(change(step)) > level, math.inf, errors)
    if value.dtype.kind != "c":
        return value, errors[0]
    both = errors[0].astype(complex)
    both.imag = errors[1]
    return value, both


def derive(function: Callable[..., Any], x: Array, spread: Spread, space: Space) -> tuple[Any, Any]:
    if not callable(function):
        raise TypeError(
            f"function={function!r} is not callable; give one such as lambda tau: 1 / tau"
        )
    labels = space.labels
    listed = inspect.signature(function).parameters.values()
    names = [
        p.name
        for p in listed
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        and (p.default is p.empty or p.name in labels)
    ]
    for name in names if space.names else ():
        if name not in labels:
            raise ValueError(f"the function takes an {unknown('parameter', name, labels)}")
    wanted = labels if any(p.kind is p.VAR_KEYWORD for p in listed) else names

    def at(point: Array) -> np.ndarray:
        if not space.names and not set(wanted) <= set(labels):
            return numbers_from(function(point.copy()), "the function returned")
        params = (
            space.naming.params(point) if space.names else dict(zip(labels, point, strict=True))
        )
        return numbers_from(function(**{n: params[n] for n in wanted}), "the function returned")

    value, error = propagate(at, x, spread, space)
    for axis in spread.flat.tolist():  # nothing is known of its error
        moved = x.copy()
        moved[axis] += 1e-3 * (abs(x[axis]) or 1)
        error = np.where(at(moved) != value, math.inf, error)
    return (value.item(), error.item()) if not value.ndim else (value, error)


def curve_of(problem: Problem, where: Any, method: str) -> Callable[[Array], np.ndarray]:
    """The curve at these values of x, as a function of the parameters."""
    if not isinstance(misfit := problem.source, Misfit):
        raise ValueError(f"{method} needs a curve, and least_squares has only residuals; use fit")
    between = Between(misfit)
    predictors, given = misfit.data.like_x(where)
    alone = isinstance(predictors, np.ndarray) and not predictors.ndim
    predictors = predictors[None] if alone else predictors

    def curve(x: Array) -> np.ndarray:
        found = between.anywhere(x, predictors, predictors if alone else given)
        if found.size == 1 and isinstance(predictors, np.ndarray) and predictors.ndim == 1:
            found = np.full(len(predictors), found.item())
        return found.squeeze() if alone else found

    return curve


def band(
    problem: Problem,
    where: Any,
    x: Array,
    spread: Spread,
    level: float,
    prediction: bool,
    residuals: Array,
) -> tuple[np.ndarray, np.ndarray]:
    width = spread.quantile(level)
    curve, error = propagate(curve_of(problem, where, "band"), x, spread, problem.space)
    if prediction and problem.manner.loss.name == "poisson":
        return _counts_between(curve, error, level)
    if prediction:
        scatter = math.sqrt(spread.variance)
        if problem.manner.loss.robust:  # of a reading that is no outlier
            scatter = robust_scatter(residuals) * math.sqrt(len(residuals) / max(spread.dof, 1))
        own = scatter * _sigma_at(problem, where, curve.shape)
        widened = np.hypot(error.real, own)
        error = widened + 1j * np.hypot(error.imag, own) if error.dtype.kind == "c" else widened
    return curve - width * error, curve + width * error


def robust_scatter(residuals: Array) -> float:
    return _NORMAL_SPREAD * float(np.median(np.abs(residuals)))


def _counts_between(mean: Array, error: Array, level: float) -> tuple[Array, Array]:
    """Poisson counts around an uncertain mean, as a negative binomial."""
    from scipy.stats import nbinom

    mean = np.maximum(mean, 1e-300)
    chance = (mean / (mean + error**2)).clip(1e-12, 1 - 1e-9)
    low, high = nbinom.interval(level, mean * chance / (1 - chance), chance)
    return np.where(error < math.inf, low, 0), np.where(error < math.inf, high, math.inf)


def _sigma_at(problem: Problem, where: Any, shape: tuple[int, ...]) -> Array | float:
    """That of a new reading: the data's own, interpolated along x."""
    assert isinstance(problem.source, Misfit)
    data = problem.source.data
    if (sigma := data.deviations()) is None:
        return 1.0
    if np.ptp(data.used(sigma)) == 0:
        return float(data.used(sigma).flat[0])
    new = data.like_x(where)[0]
    old = data.predictors()
    if isinstance(new, np.ndarray) and np.array_equal(new, data.x):
        return sigma
    if len(old) != 1 or data.y.ndim != 1:
        raise ValueError(
            "prediction=True needs the sigma of a new reading, which cannot be interpolated over"
            " several predictors or responses; ask at the data's own x"
        )
    order = data.used(old[0]).argsort()
    return np.interp(np.reshape(new, shape), data.used(old[0])[order], data.used(sigma)[order])
