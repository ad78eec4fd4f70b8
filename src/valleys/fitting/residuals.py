"""A function that returns residuals, as an objective. Workers import this: it stays off Numba."""

import contextlib
import math
import os
import reprlib
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from valleys._arrays import Array
from valleys._managed import Wrapper
from valleys._warnings import suppress_foreign_warnings
from valleys.evaluation.remote import Raised
from valleys.fitting.watchdog import Pace, TooSlow, Watch, this_threads_watch
from valleys.problem.naming import Naming
from valleys.problem.objective import ResidualFunction
from valleys.problem.outcomes import as_array
from valleys.problem.records import GIVEN_UP, Record, ResidualTable

# What a model may raise at a wild trial point. LinAlgError and "math domain error" are ValueErrors,
# and SciPy's solvers give up with a RuntimeError.
MATH_ERRORS = ArithmeticError, ValueError, RuntimeError
_LONGEST_ERROR = 200  # characters


class WrongReturnError(TypeError):
    """The function's own mistake, whatever the point."""


def numbers_from(returned: Any, source: str) -> np.ndarray:
    """Real or complex numbers, in their own shape."""
    if (
        isinstance(returned, np.ndarray)
        and type(returned) is np.ndarray
        and returned.dtype.kind in "fc"
    ):
        return returned
    if (real := as_array(returned)) is not None:
        return real.astype(float)
    with contextlib.suppress(ValueError, TypeError):
        if (found := np.asarray(returned)).dtype.kind == "c":
            return found
    raise WrongReturnError(f"{source} {reprlib.repr(returned)}; it must be an array of numbers")


def flattened(values: np.ndarray) -> Array:
    """A complex residual counts as two."""
    if values.dtype.kind == "c":
        return np.ascontiguousarray(values, dtype=complex).ravel().view(float).copy()
    return np.array(values, dtype=float).ravel()


class Residuals(Protocol):
    """Their source. A curve is whatever one call gives, before it is compared with the data."""

    def curve(self, x: Array) -> np.ndarray: ...

    def of_curves(self, curves: np.ndarray) -> Array:
        """A row of residuals for each."""


class OwnResiduals(Wrapper):
    """The function of `least_squares`."""

    def __init__(self, function: Callable[..., Any], naming: Naming, args: tuple[Any, ...]) -> None:
        self._function = function
        self._naming = naming
        self._args = args
        super().__init__(function)

    def curve(self, x: Array) -> Array:
        if self._naming.names:
            returned = self._function(*self._args, **self._naming.params(x))
        else:
            returned = self._function(x.copy(), *self._args)
        return flattened(numbers_from(returned, "residuals returned"))

    def of_curves(self, curves: np.ndarray) -> Array:
        return curves


class SumOfSquares(ResidualFunction):
    """It takes points as arrays, whether or not the parameters have names."""

    def __init__(
        self,
        source: Residuals,
        total: Callable[[Array], Any],
        starts: Array | None,
        vectorized: bool,
    ) -> None:
        """A call near one of the `starts` is never given up; without any, the first is not."""
        self.source = source
        self._total = total
        self._home = os.getpid()
        self._starts = starts
        self._vectorized = vectorized
        self._pace = Pace()
        self._like: np.ndarray | None = None  # a curve that has worked
        self.first_error: Exception | None = None
        super().__init__(source)

    def _dependencies(self) -> list[Any]:
        return [self.source, self._total]

    def __call__(self, points: Array) -> Record | list[Record]:
        table = ResidualTable(np.atleast_2d(points))
        abroad = os.getpid() != self._home
        known = self.first_error
        with suppress_foreign_warnings():
            self.fill(table)
        records = list(table)
        if abroad and self.first_error is not known and self.first_error:
            records[min(table.failures)].exception = Raised.of(self.first_error)
        return records if points.ndim == 2 else records[0]

    def fill(self, table: ResidualTable) -> None:
        """Whatever is raised, the rows that are done can be read."""
        curves: list[np.ndarray] = []  # the one array of them, once a call has shown their shape
        started = time.process_time()
        with np.errstate(all="ignore"):
            try:
                if not (self._vectorized and self._all_at_once(table, curves)):
                    self._one_by_one(table, curves)
            finally:
                if curves:
                    table.residuals = self.source.of_curves(curves[0][: table.done])
                    table.values = self._total(table.residuals)
                else:
                    table.residuals = np.empty((table.done, 0))
                    table.values = np.full(table.done, np.nan)

        if curves and not table.failures:
            cost = min(table.values.tolist())  # NaN only if the first is, and then it can wait
            self._pace.learn(cost, (time.process_time() - started) / table.done)

    def _all_at_once(self, table: ResidualTable, curves: list[np.ndarray]) -> bool:
        try:
            curves.append(self.source.curves(table.points))  # type: ignore[attr-defined]
        except MATH_ERRORS:  # of some point; each then has a call of its own
            return False
        table.done = len(table.points)
        return True

    def _one_by_one(self, table: ResidualTable, curves: list[np.ndarray]) -> None:
        watch = this_threads_watch()
        pace = self._pace
        points = table.points
        try:
            while table.done < len(points):
                try:
                    self._calls(table, curves, watch)
                    continue
                except TooSlow:
                    watch.disarm()
                    pace.note_giving_up()
                    why = GIVEN_UP
                except MATH_ERRORS as error:
                    if isinstance(error, NotImplementedError | RecursionError):
                        raise
                    self.first_error = self.first_error or error
                    why = f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]
                if table.done < len(points):
                    table.failures[table.done] = why
                    table.done = table.done + 1
        finally:
            watch.disarm()

    def _calls(self, table: ResidualTable, curves: list[np.ndarray], watch: Watch) -> None:
        call = self.source.curve
        points = table.points
        like = self._like
        shape = None if like is None else like.shape
        # The user's own start may take as long as it likes.
        given = not self._pace.known and _is_near(points[table.done], self._starts)
        watch.limit = math.inf if given else self._pace.limit
        for row in range(table.done, len(points)):
            watch.call += 1
            curve = call(points[row])
            if curves and curve.shape == shape:  # the usual case
                curves[0][row] = curve
                table.done = row + 1
                continue
            if like is None and np.isfinite(curve).any():  # it may be NaN in rows that are omitted
                like = self._like = curve
            if like is not None and not curves:
                curves.append(np.empty((len(points), *like.shape), like.dtype))
                curves[0].fill(np.nan)
            if like is not None and curve.shape == like.shape and curve.size:
                curves[0][row] = curve
            elif np.isfinite(curve).all():
                raise WrongReturnError(
                    f"residuals returned {curve.size} numbers, and earlier"
                    f" {None if like is None else like.size}; return as many at every point, and"
                    " at least one"
                )
            table.done = row + 1


def _is_near(x: Array, starts: Array | None) -> bool:
    if starts is None:
        return True
    return bool(len(starts) and (np.abs(x - starts) <= 0.01 * np.abs(starts)).all(axis=1).any())
