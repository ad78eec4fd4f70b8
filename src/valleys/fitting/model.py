"""Calls the user's model in the way that it is written. Workers import this: it stays off Numba."""

import contextlib
import copy
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.data import Data
from valleys.fitting.predictors import as_elapsed, changed, row_axis
from valleys.fitting.residuals import WrongReturnError, hushed, numbers_from
from valleys.fitting.units import curve_in, magnitude

# What NumPy and pandas say when an array is used as one number.
_FOR_ONE_X = re.compile(
    r"truth value of|(length-1|size-1|0-dimensional|scalar) arrays|cannot convert the series"
    r"|setting an array element with a sequence"
)
_WRONG_KIND = TypeError, LookupError, AttributeError, AssertionError
_PROBES = 1.0, 0.37, 23.0  # for parameters without a start


class Model:
    """It is given x as an array of floats where possible, as in SciPy.

    If it fails on that for a reason other than arithmetic, it gets x exactly as the user gave it,
    or one x at a time, from then on.
    """

    def __init__(
        self, function: Callable[..., Any], names: list[str], by_keyword: int, complex_y: bool
    ) -> None:
        self.label = getattr(function, "_journal_label", "a fit")
        if isinstance(function, np.vectorize) and not (function.otypes or function.signature):
            function = copy.copy(function)  # or a first value of 0 would make all of them whole
            function.otypes = "D" if complex_y else "d"
        self._function, self._positional = function, len(names) - by_keyword
        self._keywords, self._as_given, self._singly = names[self._positional :], False, False

    def _call(self, x: Any, values: Sequence[Any]) -> Any:
        if not self._keywords:
            return self._function(x, *values)
        named = dict(zip(self._keywords, values[self._positional :], strict=True))
        return self._function(x, *values[: self._positional], **named)

    def curve(self, data: Data, values: Sequence[Any]) -> np.ndarray:
        try:
            returned = self._returned(data, values)
        except (*_WRONG_KIND, ValueError) as error:
            returned = self._another_way(data, values, error)
        if type(returned) is not np.ndarray:
            returned = curve_in(data.unit, returned)
        return numbers_from(returned, "model returned")

    def _returned(self, data: Data, values: Sequence[Any]) -> Any:
        x = data.given if self._as_given else data.x
        if self._singly:
            rows = np.moveaxis(np.asarray(x), row_axis(np.asarray(x), len(data.y)), 0)
            return [self._call(one, values) for one in rows.copy()]
        return self._call(x.copy() if isinstance(x, np.ndarray) else x, values)

    def _another_way(self, data: Data, values: Sequence[Any], error: Exception) -> Any:
        other = copy.copy(self)  # threads may share this one
        if _FOR_ONE_X.search(str(error)) and not self._singly and isinstance(data.x, np.ndarray):
            other._singly = True
        elif isinstance(error, _WRONG_KIND) and not self._as_given and data.given is not data.x:
            other._as_given = True
        else:
            raise error
        try:
            try:
                returned = other._returned(data, values)
            except _WRONG_KIND as second:
                returned = other._another_way(data, values, second)
        except _WRONG_KIND:
            raise error from None
        self._as_given, self._singly = other._as_given, other._singly
        return returned


class Misfit:
    """The weighted data less the model, as a function of the parameters."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        self._journal_label = f"{model.label} to data {data.digest()}"

    def __call__(self, /, **parameters: float) -> np.ndarray:
        data = self._data
        curve = self._model.curve(data, _as_arguments(parameters.values()))
        if curve.shape != data.y.shape and curve.size > 1:
            if curve.squeeze().shape != data.y.squeeze().shape:
                raise WrongReturnError(
                    f"model returned the shape {curve.shape}, and y has {data.y.shape}; return one"
                    " value for each of y's"
                )
            curve = curve.reshape(data.y.shape)
        if curve.dtype.kind == "c" and data.y.dtype.kind != "c":
            if curve.imag.any():
                raise ValueError("model returned complex values, and y is real; take the real part")
            curve = curve.real
        return data.weighted(data.y - curve)


def _as_arguments(values: Any) -> list[Any]:
    """As NumPy's floats, which overflow to infinity where Python's would raise."""
    return [value if type(value) is int else np.float64(value) for value in values]


def adapt(model: Model, data: Data, place: Callable[[float], dict[str, Any]]) -> None:
    """Settle what only the model can tell about x. Plain numbers without gaps cost no call.

    `place` gives the parameters, with a number for those that have no start.
    """
    trials = [_as_arguments(place(probe).values()) for probe in _PROBES]
    with hushed(), np.errstate(all="ignore"):
        if (elapsed := as_elapsed(data.x)) and _rejects(model, data, trials[0]):
            data.x = data.given = elapsed[0]
            data.notes.append(f"{data.labels[0]} is in {elapsed[1]}.")
        elif magnitude(data.x) is not data.x and _rejects(model, data, trials[0]):
            data.notes.append(f"The model was given {data.labels[0]} in {data.x.units}.")
            data.x = data.given = np.asarray(magnitude(data.x), float)
        columns = data.predictors()
        gappy = [k for k, column in enumerate(columns) if not np.isfinite(column).all()]
        if gappy and len(columns) > 1:
            all_unread = _ignores(model, data, gappy, trials)
            data.unread = [k for k in gappy if all_unread or _ignores(model, data, [k], trials)]


def _rejects(model: Model, data: Data, values: list[Any]) -> bool:
    with contextlib.suppress(ArithmeticError, ValueError, RuntimeError):
        try:
            model.curve(data, values)
        except TypeError:
            return True
    return False


def _ignores(model: Model, data: Data, columns: list[int], trials: list[list[Any]]) -> bool:
    """Whether the curve stays the same when these columns are all NaN, and when they are others."""

    def curve(values: list[Any], change: Callable[[Array], Array]) -> np.ndarray:
        other = copy.copy(data)
        other.x = changed(data.x, data.y.shape, columns, change)
        if isinstance(data.given, tuple | list) and np.ndim(data.given[0]) == data.y.ndim:
            other.given = changed(data.given, data.y.shape, columns, change)
        return model.curve(other, values)

    for values in trials:
        with contextlib.suppress(Exception):  # the search shows any error that matters
            blank = curve(values, lambda column: column * np.nan)
            high = curve(values, lambda column: 3 * np.abs(np.nan_to_num(column)) + 1)
            low = curve(values, lambda column: -3 * np.abs(np.nan_to_num(column)) - 1)
            if np.isfinite(high).any() or np.isfinite(blank).any():
                return all(np.array_equal(blank, one, equal_nan=True) for one in (high, low))
    return False
