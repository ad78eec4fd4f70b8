"""What counts as a value of the objective. Workers import this, so it stays clear of Numba."""

import contextlib
import numbers
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import ConstraintValues, Record, Value

_LONGEST_TEXT = 200  # characters of an output


@dataclass(frozen=True, eq=False)
class Outcome:
    """What `fun` may return when one simulation gives both the value and the constraints.

    A vectorized `fun` returns one `Outcome` of arrays, with a row for each point.

    Parameters
    ----------
    value
        The value to be minimised.
    constraints
        Numbers that are ≤ 0 where the point is feasible. A mapping gives them names.
    equalities
        Numbers that are 0 where it is feasible. A mapping gives them names.
    outputs
        Numbers or short texts by name, which are only recorded.

    Examples
    --------
    >>> def beam(depth):
    ...     load = 1000 / depth**2
    ...     return valleys.Outcome(7 * depth, {"stress": load - 250}, outputs={"load": load})
    >>> found = valleys.minimize(beam, {"depth": (1, 5)}, budget=200, seed=0)
    >>> round(found.params["depth"], 3), round(found.outputs["load"])
    (2.0, 250)
    """

    value: Any
    constraints: Any = ()
    equalities: Any = ()
    outputs: Mapping[str, Any] | None = None


def _real(item: Any) -> float:
    """Convert as `float` does, but refuse text and complex numbers."""
    imaginary = isinstance(item, numbers.Complex) and not isinstance(item, numbers.Real)
    if imaginary or isinstance(item, str | bytes | bytearray):
        raise TypeError
    return float(item)


def _detached(returned: Any) -> Any:
    """Turn tensors into lists, since those that track gradients refuse to become arrays."""
    if isinstance(returned, list | tuple):
        return [_detached(item) for item in returned]
    if hasattr(returned, "detach"):
        returned = returned.detach()
    return returned.tolist() if hasattr(returned, "tolist") else returned


def as_array(returned: Any) -> np.ndarray | None:
    """Return real numbers or booleans in their own shape, or None for anything else."""
    if type(returned) in (float, np.float64) or (
        type(returned) is np.ndarray and returned.dtype.kind == "f"
    ):
        return np.asarray(returned)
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
    """Return a fresh array of `count` floats, or of any number. `source` opens an error."""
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


def as_constraints(returned: Any, source: str) -> Array:
    """Return constraint values as a flat array. Booleans are refused, since 0 would hold."""
    if isinstance(returned, float):
        return np.array([returned])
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


def as_value(returned: Any) -> Value:
    """Check what the objective has returned for one point."""
    if isinstance(returned, Record):
        return returned
    if isinstance(returned, Outcome):
        return as_rows(returned, 1)[0]
    return float(returned) if isinstance(returned, float | int) else as_values(returned, 1).item()


def as_rows(returned: Any, count: int, source: str = "fun returned") -> list[Value]:
    """Return a value for each point, from numbers, an `Outcome` of arrays, or a list of them."""
    if isinstance(returned, list | tuple) and any(
        isinstance(i, Outcome | Record) for i in returned
    ):
        as_values([0] * len(returned), count, source)
        return [as_value(item) for item in returned]
    if not isinstance(returned, Outcome):
        return as_values(returned, count, source).tolist()
    records = [*map(Record, as_values(returned.value, count, f"{source} an Outcome of").tolist())]
    source += " an Outcome with"
    inequalities, names = constraint_columns(returned.constraints, count, f"{source} constraints")
    equalities, more = constraint_columns(returned.equalities, count, f"{source} equalities")
    if names := names + more:
        equal = tuple(range(inequalities.shape[1], len(names)))
        own = tuple(names) if any(names) else ()
        for record, row in zip(records, np.hstack([inequalities, equalities]), strict=True):
            record.reported = ConstraintValues(row, equal, own)
    if returned.outputs is not None:
        _add_outputs(records, returned.outputs, f"{source} outputs")
    return [*records]


def constraint_columns(given: Any, count: int, source: str) -> tuple[Array, list[str]]:
    """Return a row of constraints for each point, and their names, which may be empty."""
    if isinstance(given, Mapping):
        parts = [np.empty((count, 0))]
        names: list[str] = []
        for name, part in _by_name(given, source).items():
            block = constraint_columns(part, count, f"{source}[{name!r}]")[0]
            parts.append(block)
            width = block.shape[1]
            names += [name] if width == 1 else [f"{name}[{k}]" for k in range(width)]
        return np.hstack(parts), names
    numbers = as_constraints(given, source)
    array = as_array(given)
    shape = () if array is None else array.shape
    if count > 1 and numbers.size and shape[:1] != (count,):
        raise ValueError(f"{source} of shape {shape}; give a row for each of the {count} points")
    width = numbers.size // max(count, 1)
    return numbers.reshape(count, width), [""] * width


def _by_name(given: Any, source: str) -> Mapping[str, Any]:
    if not (isinstance(given, Mapping) and all(name and isinstance(name, str) for name in given)):
        raise TypeError(f"{source} {reprlib.repr(given)}; give a mapping whose keys are names")
    return given


def _add_outputs(records: list[Record], outputs: Any, source: str) -> None:
    """Give each record its item of each output."""
    for name, output in _by_name(outputs, source).items():
        column = _detached(output)
        column = column if isinstance(column, list) else [column] * len(records)
        if len(column) != len(records):
            raise ValueError(
                f"{source}[{name!r}] of {len(column)} items; give one number or text for each point"
            )
        for record, item in zip(records, column, strict=True):
            if isinstance(item, str):
                item = str.__str__(item)[:_LONGEST_TEXT]
            elif item is not None and type(item) not in (bool, int):
                item = as_values(item, 1, f"{source}[{name!r}] =").item()
            record.outputs = (record.outputs or {}) | {name: item}
