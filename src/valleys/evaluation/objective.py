"""The user's function, with its calling convention and its way of failing."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.evaluation.gradients import Pair, paired
from valleys.problem.naming import Naming
from valleys.problem.outcomes import as_rows, as_value
from valleys.problem.records import Value

_LONGEST_ERROR = 2000  # characters


class SetupError(ValueError):
    """The problem is stated wrongly, which is no failure of one point and is never skipped."""


@dataclass
class Objective:
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    naming: Naming
    vectorized: bool
    skipped: tuple[type[Exception], ...]  # errors that count as a failure, and end nothing
    jac: Callable[..., Any] | bool = False

    def caller(self) -> Callable[[Array], Any]:
        call = self._with_arguments(self.fun)
        if self.jac is False:
            return call
        return paired(call, None if self.jac is True else self._with_arguments(self.jac))

    def _with_arguments(self, fun: Callable[..., Any]) -> Callable[[Array], Any]:
        args = self.args
        naming = self.naming
        if naming.names and not hasattr(fun, "_fill_table"):
            return lambda x: fun(*args, **naming.params(x))
        return (lambda x: fun(x, *args)) if args else fun

    def read(self, returned: Any, x: Array) -> list[Value]:
        """What the caller has returned for one point, or for rows of them."""
        if type(returned) is Pair:
            return [*returned.records(x, self.naming)]
        return as_rows(returned, len(x)) if x.ndim == 2 else [as_value(returned)]

    def blame(self, error: BaseException, x: Array) -> None:
        if isinstance(error, Exception):
            if x.ndim == 2:
                shown = np.array2string(x, separator=", ", max_line_width=sys.maxsize)
            else:
                shown = str(self.naming.params(x) if self.naming.names else x.tolist())
            error.add_note(f"while evaluating fun at x = {shown}")

    def __call__(self, points: Array) -> list[Value] | str:
        """Evaluate one row, or several if `vectorized`. A skipped error comes back as its text."""
        given = points if self.vectorized else points[0]
        called = False
        try:
            returned = self.caller()(given.copy())
            called = True
            return self.read(returned, given)
        except Exception as error:
            # A wrong return type is a bug, and is never skipped.
            if called or isinstance(error, SetupError) or not isinstance(error, self.skipped):
                self.blame(error, given)
                raise
            return f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]
