"""Errors of whatever depends on the parameters, by the delta method."""

import contextlib
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.fitting.costs.cost import MATH_ERRORS
from valleys.fitting.costs.curve import CurveCost
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.data.arrays import numbers_from
from valleys.fitting.inference.covariance import Covariance
from valleys.problem.space import Space

_STEP = 0.02  # of a standard error
_FINEST = 1e-7  # of a parameter, so that the errors of an exact fit do not drown in rounding
_MOVED = 1e-5  # of a value: along a step that the data leave open, more is not rounding


def propagate(
    function: Callable[[Array], np.ndarray], x: Array, covariance: Covariance, space: Space
) -> tuple[np.ndarray, np.ndarray]:
    """Return a function's value and its standard error. A complex error holds both parts'."""
    value = np.array(function(x))
    low, high = space.box_past_seams()

    def parts(values: np.ndarray) -> Array:
        return np.array([values.real, values.imag])

    def is_inside(point: Array) -> np.ndarray:
        return np.asarray((low <= point) & (point <= high))

    def change(step: Array) -> Array:
        """Return the first-order change along a step, from the sides where it can be had."""
        goes_ahead = is_inside(x + step)
        is_barred = not (goes_ahead.all() or is_inside(x - step).all())
        if is_barred and step[goes_ahead].any():  # Each part of it can go one way.
            return change(np.where(goes_ahead, step, 0)) + change(np.where(goes_ahead, 0, step))
        sides = []
        for sign in (1, -1):
            if is_inside(there := x + sign * step).all():
                with contextlib.suppress(*MATH_ERRORS):
                    sides.append(sign * parts(np.asarray(function(there)) - value))
        finite = np.isfinite(sides)
        return np.where(finite, sides, 0).sum(axis=0) / finite.sum(axis=0) + 0 * parts(value)

    with np.errstate(all="ignore"):
        squares = np.zeros((2, *value.shape))
        for root in covariance.factor:
            largest = np.max(np.abs(root) / (np.abs(x) + 1e-300))
            part = max(_STEP, _FINEST / largest) if largest else 1.0
            squares += (change(part * root) / part) ** 2 if np.isfinite(root).all() else math.inf
        errors = np.sqrt(np.fmin(squares, math.inf))
        for step in covariance.null_space:
            level = _MOVED * np.abs(value).max(initial=0) + _STEP * errors
            errors = np.where(np.abs(change(step)) > level, math.inf, errors)
    if value.dtype.kind != "c":
        return value, errors[0]
    both = errors[0].astype(complex)
    both.imag = errors[1]
    return value, both


def derive(
    function: Callable[..., Any], x: Array, covariance: Covariance, space: Space
) -> tuple[Any, Any]:
    """Return the value and the standard error of a function that takes parameters by name."""
    if not callable(function):
        raise TypeError(
            f"function={function!r} is not callable; give one such as lambda tau: 1 / tau"
        )
    labels = list(space.naming.shapes) or space.labels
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
            return numbers_from(
                function(space.naming.shaped(point.copy())), "the function returned"
            )
        params = (
            space.naming.params(point) if space.names else dict(zip(labels, point, strict=True))
        )
        return numbers_from(function(**{n: params[n] for n in wanted}), "the function returned")

    value, error = propagate(at, x, covariance, space)
    for axis in covariance.flat.tolist():  # nothing is known of its error
        moved = x.copy()
        moved[axis] += 1e-3 * (abs(x[axis]) or 1)
        error = np.where(at(moved) != value, math.inf, error)
    return (value.item(), error.item()) if not value.ndim else (value, error)


def curve_of(problem: FitProblem, where: Any, method: str) -> Callable[[Array], np.ndarray]:
    """Return the curve at these values of x, as a function of the parameters."""
    if not isinstance(cost := problem.cost, CurveCost):
        raise ValueError(f"{method} needs a curve, and this fit has no model of one; use fit")
    between = cost.between
    predictors, given = cost.data.like_x(where)
    alone = isinstance(predictors, np.ndarray) and not predictors.ndim
    predictors = predictors[None] if alone else predictors

    def curve(x: Array) -> np.ndarray:
        found = between.anywhere(x, predictors, predictors if alone else given)
        if found.size == 1 and isinstance(predictors, np.ndarray) and predictors.ndim == 1:
            found = np.full(len(predictors), found.item())
        return found.squeeze() if alone else found

    return curve
