"""Real or complex numbers from what a user gives or a model returns."""

import contextlib
import reprlib
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.outcomes import as_array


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
