"""What counts as a value of the objective. Workers import this, so it stays clear of Numba."""

import contextlib
import numbers
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array


@dataclass(frozen=True, eq=False)
class Outcome:
    """What `fun` may return when one simulation gives the value and the constraints.

    The point is feasible where `constraints` are ≤ 0 and `equalities` are 0. A vectorized `fun`
    returns one `Outcome` of arrays, with a row for each point.
    """

    value: Any
    constraints: Any = ()
    equalities: Any = ()


class Measured(float):
    """A value that brings along its residuals, or the constraints that were computed with it."""

    residuals: Array | None = None
    reported: tuple[Array, Array] | None = None  # an `Outcome`'s constraints and equalities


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


def as_limits(returned: Any, source: str) -> Array:
    values = as_array(returned)
    items = returned if isinstance(returned, list | tuple) else ()
    if (values is not None and values.dtype == bool) or any(
        isinstance(i, bool | np.bool) for i in items
    ):
        raise TypeError(
            f"{source} {returned!r}; return a number that is ≤ 0 where the point is feasible, such"
            " as x[0] - 1 in place of x[0] <= 1"
        )
    return as_values(returned if values is None else values, None, source)


def as_value(returned: Any) -> float:
    if isinstance(returned, Measured):
        return returned
    if isinstance(returned, Outcome):
        return as_rows(returned, 1)[0]
    return float(returned) if isinstance(returned, float | int) else as_values(returned, 1).item()


def as_rows(returned: Any, count: int, source: str = "fun returned") -> list[float]:
    """A value for each point, from numbers, one `Outcome` of arrays, or a list with outcomes."""
    if isinstance(returned, list | tuple) and any(isinstance(item, Outcome) for item in returned):
        as_values([0] * len(returned), count, source)
        return [as_value(item) for item in returned]
    if not isinstance(returned, Outcome):
        return as_values(returned, count, source).tolist()
    rows = [*map(Measured, as_values(returned.value, count, f"{source} an Outcome of"))]
    parts = []
    for name in ("constraints", "equalities"):
        given, label = getattr(returned, name), f"{source} an Outcome with {name}"
        numbers, shape = as_limits(given, label), np.shape(as_array(given))  # type: ignore[arg-type]
        if count > 1 and numbers.size and shape[:1] != (count,):
            raise ValueError(f"{label} of shape {shape}; give a row for each of the {count} points")
        parts.append(numbers.reshape(count, numbers.size // max(count, 1)))
    for row, constraints, equalities in zip(rows, *parts, strict=True):
        row.reported = constraints, equalities
    return list(rows)


def residuals_of(value: float) -> Array | None:
    return getattr(value, "residuals", None)
