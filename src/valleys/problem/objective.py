"""The objective as the engine sees it, whether that is a function, a program or a fit's cost.

It knows the calling convention, and which errors count as a failed point. Workers import this, so
it stays clear of Numba.
"""

import abc
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._managed import Wrapper
from valleys.problem.gradient_calls import Pair, paired
from valleys.problem.naming import Naming
from valleys.problem.outcomes import as_rows, as_value
from valleys.problem.records import Query, Record, ResidualTable, Value, Want

_LONGEST_ERROR = 2000  # characters


class SetupError(ValueError):
    """The problem is stated wrongly, which is no failure of one point and is never skipped."""


class ResidualFunction(Wrapper, abc.ABC):
    """A fit's cost. It takes points as arrays, and can evaluate a whole batch into one table."""

    @abc.abstractmethod
    def __call__(self, points: Array) -> Any:
        """Return the record of one point, or a list of them for rows."""

    @abc.abstractmethod
    def fill(self, table: ResidualTable) -> None:
        """Evaluate the table's points. Whatever is raised, the rows that are done can be read."""

    @abc.abstractmethod
    def inspect(self, x: Array, want: Want) -> Record:
        """Evaluate one point, and find out what else is wanted of it."""


class Objective(Wrapper):
    """A function with its arguments.

    Parameters
    ----------
    fun
        Called with a point, or with keywords if `naming` has names.
    args
        Its further arguments.
    naming
        The variables' names and kinds.
    vectorized
        It takes rows of points.
    skipped
        The errors that count as a failure, and end nothing.
    jac
        A function for the gradient, or True if `fun` returns that too.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        naming: Naming,
        vectorized: bool,
        skipped: tuple[type[Exception], ...],
        jac: Callable[..., Any] | bool = False,
    ) -> None:
        super().__init__(fun)
        self.fun = fun
        self.args = args
        self.naming = naming
        self.vectorized = vectorized
        self.skipped = skipped
        self.jac = jac

    def _dependencies(self) -> list[Any]:
        return [self.fun, self.args, self.jac]

    def evaluate(self, asked: Array | Query) -> list[Value] | str:
        """Evaluate one row, or several if `vectorized`. A skipped error comes back as its text."""
        points = asked.points if isinstance(asked, Query) else asked
        given = points if self.vectorized else points[0]
        has_returned = False
        try:
            if isinstance(asked, Query) and isinstance(self.fun, ResidualFunction):
                return [self.fun.inspect(x, asked.want) for x in points]
            returned = self.caller()(given.copy())
            has_returned = True
            return self.read(returned, given)
        except Exception as error:
            is_a_mistake = has_returned or isinstance(error, SetupError)
            if is_a_mistake or not isinstance(error, self.skipped):
                self.blame(error, given)
                raise
            return f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]

    __call__ = evaluate  # A pool of workers takes any callable.

    def caller(self) -> Callable[[Array], Any]:
        """Return a plain function of the point, for loops in which every call counts."""
        call = self._with_arguments(self.fun)
        if self.jac is False:
            return call
        return paired(call, None if self.jac is True else self._with_arguments(self.jac))

    def _with_arguments(self, fun: Callable[..., Any]) -> Callable[[Array], Any]:
        args = self.args
        naming = self.naming
        if naming.shapes and not isinstance(fun, ResidualFunction):
            return lambda x: fun(*args, **naming.params(x))
        if naming.whole and not isinstance(fun, ResidualFunction):
            return lambda x: fun(naming.shaped(x), *args)
        return (lambda x: fun(x, *args)) if args else fun

    def read(self, returned: Any, x: Array) -> list[Value]:
        """Check what `caller` has returned for one point or for rows, and list the values."""
        if type(returned) is Pair:
            return [*returned.records(x, self.naming)]
        return as_rows(returned, len(x)) if x.ndim == 2 else [as_value(returned)]

    def blame(self, error: BaseException, x: Array) -> None:
        """Add the point to an exception's notes."""
        if not isinstance(error, Exception):
            return
        if x.ndim == 2:
            shown = np.array2string(x, separator=", ", max_line_width=sys.maxsize)
        else:
            shown = str(self.naming.params(x) if self.naming.shapes else x.tolist())
        error.add_note(f"while evaluating fun at x = {shown}")
