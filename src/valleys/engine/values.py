"""What counts as a value of the objective. Workers import this, so it stays clear of Numba."""

import decimal
import numbers
import reprlib
from typing import Any

import numpy as np

from valleys._arrays import Array


def as_values(returned: Any, count: int, source: str = "fun returned") -> Array:
    """A fresh array of `count` floats. Text, None and complex numbers are refused."""
    wanted = "one real number" if count == 1 else f"{count} real numbers, one for each point"
    try:
        values = np.asarray(returned)
    except ValueError:  # ragged
        values = np.asarray(None)
    real = values.dtype.kind in "fiub" or (
        values.dtype.kind == "O"
        and all(isinstance(value, numbers.Real | decimal.Decimal) for value in values.flat)
    )
    if not real:
        kind = type(returned).__name__
        raise TypeError(f"{source} {reprlib.repr(returned)} ({kind}); it must be {wanted}")
    if values.size != count or (count > 1 and count not in values.shape):
        raise ValueError(f"{source} an array of shape {values.shape}; it must be {wanted}")
    if isinstance(returned, np.ma.MaskedArray):
        values = np.ma.filled(returned.astype(float), np.nan)
    return values.astype(float).ravel()


def as_value(returned: Any) -> float:
    return float(returned) if isinstance(returned, float | int) else as_values(returned, 1).item()
