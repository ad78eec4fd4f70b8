"""Calls the user's model in the way that it is written. Workers import this: it stays off Numba."""

import contextlib
import copy
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._managed import Wrapper
from valleys._warnings import suppress_foreign_warnings
from valleys.fitting.data.arrays import WrongReturnError, numbers_from
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.datetimes import holds_times
from valleys.fitting.data.predictors import changed, row_axis
from valleys.fitting.data.units import curve_in, magnitude, unit_of

# What NumPy and pandas say when an array is used as one number.
_FOR_ONE_X = re.compile(
    r"truth value of|(length-1|size-1|0-dimensional|scalar) arrays|cannot convert the series"
    r"|setting an array element with a sequence"
)
_WRONG_KIND = TypeError, LookupError, AttributeError, AssertionError
_PROBES = 1.0, 0.37, 23.0  # for parameters without a start


class StoppedShortError(WrongReturnError, ValueError):
    """A failure at this point only, as when `solve_ivp` gives up part of the way."""


class Model:
    """The user's model. It is given x as an array of floats where possible, as in SciPy.

    If it fails on that for a reason other than arithmetic, it gets x exactly as the user gave it,
    or one x at a time, from then on.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        names: list[str],
        by_keyword: int,
        complex_y: bool,
        vectorized: bool = False,
    ) -> None:
        self.vectorized = vectorized
        self.label = Wrapper(function).label or "a fit"
        if isinstance(function, np.vectorize) and not (function.otypes or function.signature):
            function = copy.copy(function)  # or a first value of 0 would make all of them whole
            function.otypes = "D" if complex_y else "d"
        self.function = function
        self._positional = len(names) - by_keyword
        self._keywords = names[self._positional :]
        self._as_given = False
        self.singly = False
        self._plain = not self._keywords

    def _dependencies(self) -> list[Any]:
        return [self.function]

    def _call(self, x: Any, values: Sequence[Any]) -> Any:
        if not self._keywords:
            return self.function(x, *values)
        named = dict(zip(self._keywords, values[self._positional :], strict=True))
        return self.function(x, *values[: self._positional], **named)

    def curve(self, data: Data, values: Sequence[Any]) -> np.ndarray:
        """Call the model with the data's x and these parameters, and return an array."""
        if self.vectorized and not np.ndim(values[0]):
            values = [np.full((1,) * (data.y.ndim + 1), value) for value in values]
        try:
            if self._plain and type(data.x) is np.ndarray:  # the usual case, which is worth a line
                returned = self.function(data.x.copy(), *values)
            else:
                returned = self._returned(data, values)
        except (*_WRONG_KIND, ValueError) as error:
            returned = self._another_way(data, values, error)
        if type(returned) is not np.ndarray:
            returned = curve_in(data.unit, returned)
        elif returned.dtype.kind == "f":
            return returned
        return numbers_from(returned, "model returned")

    def _returned(self, data: Data, values: Sequence[Any]) -> Any:
        x = data.given if self._as_given else data.x
        if self.singly:
            rows = np.moveaxis(np.asarray(x), row_axis(np.asarray(x), len(data.y)), 0)
            return [self._call(one, values) for one in rows.copy()]
        return self._call(x.copy() if isinstance(x, np.ndarray) else x, values)

    def _another_way(self, data: Data, values: Sequence[Any], error: Exception) -> Any:
        """Call the model in the way that its error suggests, and keep to that if it works."""
        other = copy.copy(self)  # threads may share this one
        if self.vectorized and _FOR_ONE_X.search(str(error)):
            raise WrongReturnError(
                f"with vectorized=True each parameter is a column of values, and the model raised"
                f" {error!r}; write it with NumPy's functions, or leave that option out"
            ) from error
        if _FOR_ONE_X.search(str(error)) and not self.singly and isinstance(data.x, np.ndarray):
            other.singly = True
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
        self._as_given = other._as_given
        self.singly = other.singly
        self._plain = False
        return returned


def _as_arguments(values: Any) -> list[Any]:
    return [value if type(value) is int else np.float64(value) for value in values]


def adapt(model: Model, data: Data, place: Callable[[float], dict[str, Any]]) -> None:
    """Settle what only the model can tell about x. Plain numbers without gaps cost no call.

    `place` gives the parameters, with a number for those that have no start.
    """
    if type(data.x) is np.ndarray and data.x.dtype == float and np.isfinite(data.x).all():
        return
    trials = [_as_arguments(place(probe).values()) for probe in _PROBES]
    with suppress_foreign_warnings(), np.errstate(all="ignore"):
        if holds_times(data.x) and (data.times.unit or _rejects(model, data, trials[0])):
            data.convert = scale = data.times.scale
            data.x = data.given = scale(data.x)
            data.notes.append(f"{data.labels[0]} is in {scale}.")
        elif magnitude(data.x) is not data.x and _rejects(model, data, trials[0]):
            data.notes.append(f"The model was given {data.labels[0]} in {unit_of(data.x)}.")
            data.convert = functools.partial(curve_in, unit_of(data.x))
            data.x = data.given = np.asarray(magnitude(data.x), float)
        columns = data.predictors()
        gappy = [k for k, column in enumerate(columns) if not np.isfinite(column).all()]
        if gappy and len(columns) > 1:
            all_unread = ignores(model, data, gappy, trials)
            data.unread = [k for k in gappy if all_unread or ignores(model, data, [k], trials)]


def _rejects(model: Model, data: Data, values: list[Any]) -> bool:
    """Tell whether the model cannot take the data's kind of x."""
    with contextlib.suppress(ArithmeticError, ValueError, RuntimeError):
        try:
            model.curve(data, values)
        except TypeError:
            return True
    return False


def ignores(model: Model, data: Data, columns: list[int], trials: list[list[Any]]) -> bool:
    """Tell whether the curve stays the same whatever these columns of x hold."""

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
