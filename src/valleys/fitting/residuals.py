"""A function that returns residuals, as an objective. Workers import this: it stays off Numba."""

import contextlib
import os
import reprlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.evaluation.remote import Raised
from valleys.problem.outcomes import as_array
from valleys.problem.records import Record

# What a model may raise at a wild trial point. LinAlgError and "math domain error" are ValueErrors,
# and SciPy's solvers give up with a RuntimeError.
_MATH_ERRORS = ArithmeticError, ValueError, RuntimeError


class WrongReturnError(TypeError):
    """The function's own mistake, whatever the point."""


@contextlib.contextmanager
def hushed() -> Iterator[None]:
    """A model's complaints about wild trial points are of no use to anyone."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(?!valleys\.)")
        warnings.filterwarnings("default", category=FutureWarning)
        yield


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


class SumOfSquares:
    def __init__(self, residuals: Callable[..., Any], total: Callable[[Array], Any]) -> None:
        self._residuals, self._total, self._home = residuals, total, os.getpid()
        self._count: int | None = None
        self.first_error: Exception | None = None
        self._journal_label = getattr(residuals, "_journal_label", None)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Record:
        if os.getpid() == self._home:
            return self._measure(args, kwargs)
        with hushed():
            return self._measure(args, kwargs)

    def _measure(self, args: Any, kwargs: Any) -> Record:
        with np.errstate(all="ignore"):
            try:
                returned = self._residuals(*args, **kwargs)
            except _MATH_ERRORS as error:
                if isinstance(error, NotImplementedError | RecursionError):
                    raise
                first, self.first_error = not self.first_error, self.first_error or error
                abroad = first and os.getpid() != self._home
                return Record(np.nan, exception=Raised.of(error) if abroad else None)
            residuals = flattened(numbers_from(returned, "residuals returned"))
            value = float(self._total(residuals))
        if (value < np.inf and len(residuals) != (self._count or len(residuals))) or not len(
            residuals
        ):
            raise WrongReturnError(
                f"residuals returned {len(residuals)} numbers, and earlier {self._count}; return as"
                " many at every point, and at least one"
            )
        self._count = self._count or (len(residuals) if value < np.inf else None)
        return Record(value, residuals=residuals if len(residuals) == self._count else None)
