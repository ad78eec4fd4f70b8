"""What counts as a value of the objective. Workers import this, so it stays clear of Numba."""

import contextlib
import numbers
import reprlib
from typing import Any

import numpy as np

from valleys._arrays import Array


class Measured(float):
    """A value that brings along the residuals that it was summed from."""

    residuals: Array | None = None


def _real(item: Any) -> float:
    """`float`, less its readiness to parse text and to drop an imaginary part."""
    imaginary = isinstance(item, numbers.Complex) and not isinstance(item, numbers.Real)
    if imaginary or isinstance(item, str | bytes | bytearray):
        raise TypeError
    return float(item)


def _detached(returned: Any) -> Any:
    """Tensors that track gradients, or live on another device, refuse to become arrays."""
    if isinstance(returned, list | tuple):
        return [_detached(item) for item in returned]
    if hasattr(returned, "detach"):
        returned = returned.detach()
    return returned.tolist() if hasattr(returned, "tolist") else returned


def as_array(returned: Any) -> np.ndarray | None:
    """Real numbers or booleans in their own shape, or None if `returned` is anything else."""
    if isinstance(returned, np.ma.MaskedArray) and returned.dtype.kind in "fiu":
        return np.ma.filled(returned.astype(float), np.nan)
    for reading in (np.asarray, lambda given: np.asarray(_detached(given)), _real):
        with contextlib.suppress(TypeError, ValueError, RuntimeError):
            values = np.asarray(reading(returned))
            if values.dtype.kind == "O":
                values = np.array([_real(item) for item in values.flat]).reshape(values.shape)
            return values if values.dtype.kind in "fiub" else None
    return None


def as_values(returned: Any, count: int | None, source: str = "fun returned") -> Array:
    """A fresh array of `count` floats, or of any number. Text and complex numbers are refused."""
    values = as_array(returned)
    if values is not None and (
        count is None or (values.size == count and (count <= 1 or count in values.shape))
    ):
        return values.astype(float).ravel()
    several = "real numbers" if count is None else f"{count} real numbers, one for each point"
    wanted = "one real number" if count == 1 else several
    if values is None:
        kind = type(returned).__name__
        raise TypeError(f"{source} {reprlib.repr(returned)} ({kind}); it must be {wanted}")
    raise ValueError(f"{source} an array of shape {values.shape}; it must be {wanted}")


def as_value(returned: Any) -> float:
    if isinstance(returned, Measured):
        return returned
    return float(returned) if isinstance(returned, float | int) else as_values(returned, 1).item()


def residuals_of(value: float) -> Array | None:
    return getattr(value, "residuals", None)
