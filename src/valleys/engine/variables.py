"""The kinds of variable, and their checks."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_DIMENSION = 2000
_LARGEST_INTEGER = 2**52  # floats are whole, and a half apart at most, up to here


@dataclass(frozen=True)
class Real:
    low: float
    high: float


@dataclass(frozen=True)
class Log(Real):
    """A positive variable that is searched evenly over its orders of magnitude."""


@dataclass(frozen=True)
class Integer(Real):
    """A variable that takes whole values, both ends included."""


def _checked(label: str, entry: Any) -> Real:
    kind = type(entry) if isinstance(entry, Real) else Real
    try:
        low, high = (entry.low, entry.high) if isinstance(entry, Real) else entry
        if isinstance(entry, bytes | Mapping | set):
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            f"{label}={entry!r} has the wrong shape; give a pair (low, high), Log(low, high) or"
            " Integer(low, high) for each variable, as in [(0, 1), (-5, 5)]"
        ) from None
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if not all(isinstance(end, numbers.Real) for end in (low, high)):
        raise ValueError(f"{label}={entry!r} is not two numbers; give a low and a high, or None")
    low, high = float(low), float(high)
    shown = f"{label}={'' if kind is Real else kind.__name__}({low:g}, {high:g})"
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{shown} holds NaN; give numbers, or None for no limit")
    if low > high:
        raise ValueError(f"{shown} is reversed; give the low end first")
    if low == math.inf or high == -math.inf or (kind is not Real and high - low == math.inf):
        raise ValueError(f"{shown} is infinite; only a plain (low, high) may be open on a side")
    if kind is Log and low <= 0:
        raise ValueError(f"{shown} is not positive; a log scale needs low > 0")
    if kind is Integer and (low % 1 or high % 1 or max(-low, high) >= _LARGEST_INTEGER):
        raise ValueError(f"{shown} is not whole; give whole numbers below 2**52 in size")
    return kind(low, high)


def _entries(bounds: Any) -> list[Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's and ioh's bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if isinstance(bounds, str | bytes) or not hasattr(bounds, "__iter__"):
        raise TypeError(f"bounds={bounds!r} is not a box; give a (low, high) pair per variable")
    count = len(bounds) if hasattr(bounds, "__len__") else len(bounds := list(bounds))
    if not count:
        raise ValueError("bounds is empty; give a (low, high) pair for each variable")
    if count > MAX_DIMENSION:
        raise ValueError(
            f"bounds has {count} variables, and the limit on dimension is {MAX_DIMENSION};"
            " use fewer variables, or a method that has gradients"
        )
    return list(bounds.values() if isinstance(bounds, Mapping) else bounds)


def checked_variables(bounds: Any) -> tuple[tuple[str, ...] | None, list[Real]]:
    """The names, if there are any, and the variables."""
    entries = _entries(bounds)
    names = tuple(bounds) if isinstance(bounds, Mapping) else None
    if names and not all(isinstance(name, str) for name in names):
        raise TypeError(f"bounds has the keys {names!r}; name the variables by strings")
    keys = names or range(len(entries))
    return names, [_checked(f"bounds[{k!r}]", e) for k, e in zip(keys, entries, strict=True)]
