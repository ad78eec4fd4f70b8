"""The user's variables, and the map between their units and the unit cube."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.engine.naming import Naming
from valleys.kernels.compiler import kernel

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
    if not all(isinstance(end, numbers.Real) for end in (low, high)):
        raise ValueError(f"{label}={entry!r} is not two numbers; give a finite low and high")
    low, high = float(low), float(high)
    shown = f"{label}={'' if kind is Real else kind.__name__}({low:g}, {high:g})"
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{shown} holds NaN; give two finite numbers")
    if low > high:
        raise ValueError(f"{shown} is reversed; give the low end first")
    if not math.isfinite(high - low):
        raise ValueError(f"{shown} is infinite in width; give a finite box to search")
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


@kernel
def _stretch(unit: Array, frame: Array, points: Array) -> None:
    """Both ends are hit exactly, and rounding cannot pass either."""
    for k in range(unit.shape[0]):
        for i in range(unit.shape[1]):
            low, high = frame[0, i], frame[1, i]
            x = low + unit[k, i] * (high - low)
            x = x if x > low else low  # also catches NaN
            points[k, i] = x if x < high and unit[k, i] < 1 else high


class Space:
    """Searches see only the free variables; `dim` counts those, and `size` counts all."""

    def __init__(self, bounds: Any) -> None:
        entries = _entries(bounds)
        self.names: tuple[str, ...] | None = tuple(bounds) if isinstance(bounds, Mapping) else None
        if self.names and not all(isinstance(name, str) for name in self.names):
            raise TypeError(f"bounds has the keys {self.names!r}; name the variables by strings")
        keys = self.names or range(len(entries))
        self.variables = [_checked(f"bounds[{k!r}]", e) for k, e in zip(keys, entries, strict=True)]
        self.low, self.high = np.array([(v.low, v.high) for v in self.variables]).T
        self.free = np.flatnonzero(self.low < self.high)
        self.size, self.dim = len(entries), len(self.free)
        self.integer = np.array([isinstance(v, Integer) for v in self.variables])
        self.naming = Naming(self.names or (), tuple(self.integer.tolist()))
        self.log = np.array([isinstance(v, Log) for v in self.variables])
        self._plain = self.dim == self.size and not (self.integer.any() or self.log.any())
        # Each whole value owns an equal cell of the cube, the two ends included.
        ends = np.array([self.low - self.integer / 2, self.high + self.integer / 2])
        self._frame = np.ascontiguousarray(self._straighten(ends)[:, self.free])
        self.widths = self._frame[1] - self._frame[0]
        self.grain = self.integer[self.free] / self.widths
        self.cells = math.prod(map(int, self.widths)) if self.grain.all() else math.inf

    def _straighten(self, points: Array) -> Array:
        straight = points.copy()
        straight[:, self.log] = np.log(points[:, self.log])
        return straight

    def decode(self, unit: Array) -> Array:
        stretched = np.empty(unit.shape)
        _stretch(unit, self._frame, stretched)
        if self._plain:
            return stretched
        points = np.tile(self.low, (len(unit), 1))
        points[:, self.free] = stretched
        for column in np.flatnonzero(self.log[self.free]):
            i, along = self.free[column], unit[:, column]
            inner = np.where(along < 1, np.exp(stretched[:, column]), self.high[i])
            points[:, i] = np.where(along > 0, inner, self.low[i])
        points[:, self.integer] = np.rint(points[:, self.integer]) + 0.0  # no negative zero
        return points.clip(self.low, self.high)

    def encode(self, points: Array) -> Array:
        unit = (self._straighten(points)[:, self.free] - self._frame[0]) / self.widths
        return np.ascontiguousarray(unit.clip(0, 1))

    def rows(self, argument: str, given: Any) -> Array:
        """One point or several, given by the user, as rows that are checked to lie in the box."""
        if self.names and isinstance(given, Mapping):
            given = [given]
        if self.names and isinstance(given, list | tuple):
            given = [self._in_order(argument, p) if isinstance(p, Mapping) else p for p in given]
        try:
            points = np.array(given, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise ValueError(f"{argument}={given!r} is not a point; give rows of numbers") from None
        if points.ndim == 1 and (len(points) in (0, self.size) or self.size == 1):
            points = points.reshape(-1, self.size)
        if points.ndim != 2 or points.shape[1] != self.size:
            raise ValueError(
                f"{argument} has shape {points.shape}; give {self.size} numbers for each point,"
                " one for each variable"
            )
        for _, i in np.argwhere(np.isnan(points)):
            raise ValueError(f"{argument} has no number for {self.label(i)} (NaN); give one")
        for row, i in np.argwhere(~((self.low <= points) & (points <= self.high))):
            raise ValueError(
                f"{argument} is outside the bounds: {self.label(i)} = {points[row, i]} is not in"
                f" [{self.low[i]}, {self.high[i]}]; move the point or widen the bounds"
            )
        for row, i in np.argwhere(self.integer & (points % 1 != 0)):
            raise ValueError(
                f"{argument} has {self.label(i)} = {points[row, i]}, an Integer variable;"
                " give a whole number"
            )
        return np.ascontiguousarray(np.where(self.integer, points + 0.0, points))

    def nearest(self, x: Array) -> Array:
        """The point of the space that is closest to x."""
        return np.where(self.integer, np.rint(x), x).clip(self.low, self.high)

    def _in_order(self, argument: str, point: Mapping[str, float]) -> list[float]:
        names = self.names or ()
        if set(point) != set(names):
            raise ValueError(f"{argument} names {list(point)}; give exactly {list(names)}")
        return [point[name] for name in names]

    def label(self, index: int) -> str:
        return self.names[index] if self.names else f"x{index}"

    def describe(self) -> list[dict[str, Any]]:
        return [
            {"name": self.label(i), "kind": type(v).__name__.lower(), "low": v.low, "high": v.high}
            for i, v in enumerate(self.variables)
        ]
