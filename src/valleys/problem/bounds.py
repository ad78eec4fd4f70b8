"""Reads `bounds`, in any of its forms, into one checked variable for each coordinate of x."""

import math
import numbers
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from valleys._checks import switch
from valleys.problem.naming import Shape, labels_of
from valleys.problem.steps import Steps
from valleys.problem.variables import (
    LARGEST_INTEGER,
    MAX_DIMENSION,
    Array,
    Choice,
    Integer,
    Log,
    Real,
    Stepped,
)


@dataclass
class Layout:
    """The variables in the order of x, and how the user has grouped them.

    Attributes
    ----------
    variables
        One for each coordinate.
    shapes
        The shape under each name, which is () for a single variable. Empty without names.
    whole
        The shape of x as the objective gets it, if all of `bounds` is one `Array`.
    items
        For each interchangeable array, its places in x, with a row for each item.
    """

    variables: list[Real] = field(default_factory=list)
    shapes: dict[str, Shape] = field(default_factory=dict)
    whole: Shape | None = None
    items: list[np.ndarray] = field(default_factory=list)

    def add(self, label: str, entry: Any, most: float) -> Shape:
        """Append the variables of one entry, and return its shape."""
        if _lists_entries(entry):
            entry = Array(entry, len(entry))
        if not isinstance(entry, Array):
            self.variables.append(_checked(label, entry))
            return ()
        shape = entry.dimensions
        size = math.prod(shape)
        _check_count(len(self.variables) + size, most)
        if _lists_entries(entry.entry):
            row = [_checked(f"{label}[{k}]", one) for k, one in enumerate(entry.entry)]
            if len(row) != shape[-1]:
                raise ValueError(
                    f"{label} has {len(row)} entries for the shape {shape}; give one entry for all,"
                    f" or {shape[-1]} for those along the last axis"
                )
        else:
            row = [_checked(label, entry.entry)]
        if entry.interchangeable:
            if len(shape) == 1 and len(set(row)) > 1:
                raise ValueError(
                    f"{label} has interchangeable items with different ranges; give one entry"
                )
            self.items.append(len(self.variables) + np.arange(size).reshape(shape[0], -1))
        self.variables += row * (size // len(row))
        return shape


def read_bounds(bounds: Any, most: float = MAX_DIMENSION) -> Layout:
    """Return the layout of at most `most` variables, or refuse the bounds with a remedy."""
    layout = Layout()
    if isinstance(bounds, Array):
        layout.whole = layout.add("bounds", bounds, most)
    elif isinstance(bounds, Mapping) and bounds:
        if not all(isinstance(name, str) for name in bounds):
            raise TypeError(f"bounds has the keys {tuple(bounds)!r}; name the variables by strings")
        for name, entry in bounds.items():
            layout.shapes[name] = layout.add(f"bounds[{name!r}]", entry, most)
        _check_count(len(layout.variables), most)
        labels = labels_of(layout.shapes)
        if len(set(labels)) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise ValueError(f"bounds has {twice} by itself and in an array; rename one")
    else:
        entries = _entries(bounds, most)
        _refuse_lows_and_highs(bounds, entries)
        for k, entry in enumerate(entries):
            if isinstance(entry, Array):
                raise ValueError(
                    f"bounds[{k}] is an Array in a list; give it as all of bounds, or name the"
                    " entries, as in {'thickness': Array((0, 200), 20), 'angle': (0, 60)}"
                )
            layout.variables.append(_checked(f"bounds[{k}]", entry))
    return layout


def _is_a_row(item: Any) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _lists_entries(entry: Any) -> bool:
    """Tell whether this is a list of entries, and not the two ends of one."""
    if not _is_a_row(entry) or not len(entry):
        return False
    return all(isinstance(item, Real) or _is_a_row(item) for item in entry)


def _check_count(count: int, most: float) -> None:
    if count > most:
        raise ValueError(
            f"bounds has {count} variables, and the limit on dimension is {MAX_DIMENSION};"
            " use fewer variables, or a local solver such as SciPy's L-BFGS-B"
        )


def _entries(bounds: Any, most: float) -> list[Any]:
    """List the entries of bounds without names."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's and ioh's bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if isinstance(bounds, str | bytes) or not hasattr(bounds, "__iter__"):
        raise TypeError(f"bounds={bounds!r} is not a box; give a (low, high) pair per variable")
    count = len(bounds) if hasattr(bounds, "__len__") else len(bounds := list(bounds))
    if not count:
        raise ValueError("bounds is empty; give a (low, high) pair for each variable")
    _check_count(count, most)
    return list(bounds)


def _refuse_lows_and_highs(bounds: Any, entries: list[Any]) -> None:
    """Refuse pygmo's and pycma's form, in which one row has the lows and another the highs."""
    if len(entries) != 2 or not all(map(_is_a_row, entries)):
        return
    lows, highs = entries
    if len(lows) != len(highs) or not all(isinstance(end, numbers.Real) for end in (*lows, *highs)):
        return
    cause = f"bounds={reprlib.repr(bounds)} has the wrong shape"
    if len(lows) == 2:
        # As pairs, these would be reversed or would fix both variables.
        reversed_pairs = [k for k, (low, high) in enumerate(entries) if low > high]
        are_lists = not isinstance(lows, tuple)
        is_fixed = are_lists and lows[0] == lows[1] and highs[0] == highs[1]
        if not ((reversed_pairs or is_fixed) and lows[0] < highs[0] and lows[1] < highs[1]):
            return
        cause = f"bounds={reprlib.repr(bounds)} would fix both variables"
        if reversed_pairs:
            low, high = entries[reversed_pairs[0]]
            cause = f"bounds[{reversed_pairs[0]}]=({low:g}, {high:g}) is reversed"
    raise ValueError(
        f"{cause}; give a (low, high) pair for each variable. If these are (lows, highs), transpose"
        " them with list(zip(lows, highs))"
    )


def _checked(label: str, entry: Any) -> Real:
    """Turn one entry of `bounds` into a variable, or refuse it under its `label`."""
    if isinstance(entry, Choice):
        return entry
    kind = type(entry) if isinstance(entry, Real) else Real
    try:
        low, high = (entry.low, entry.high) if isinstance(entry, Real) else entry
        if isinstance(entry, bytes | Mapping | set):
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            f"{label}={entry!r} has the wrong shape; give a pair (low, high), or a Log, Periodic,"
            " Integer, Stepped or Choice for each variable, as in [(0, 1), (-5, 5)]"
        ) from None
    if isinstance(low, bool | np.bool) or isinstance(high, bool | np.bool):
        raise ValueError(
            f"{label}={entry!r} may be a switch or a range; write Choice([False, True]) for a"
            " switch, or (0, 1) for a range"
        )
    low = -math.inf if low is None else low
    high = math.inf if high is None else high
    if not all(isinstance(end, numbers.Real) for end in (low, high)):
        raise ValueError(
            f"{label}={entry!r} is not two numbers; give a low and a high, or None for"
            " no limit. For options, write Choice([...])"
        )
    low = float(low)
    high = float(high)
    shown = f"{label}={'' if kind is Real else kind.__name__}({low:g}, {high:g})"
    if math.isnan(low) or math.isnan(high):
        raise ValueError(f"{shown} holds NaN; give numbers, or None for no limit")
    if low > high:
        raise ValueError(f"{shown} is reversed; give the low end first")
    if low == math.inf or high == -math.inf or (kind is not Real and high - low == math.inf):
        raise ValueError(f"{shown} is infinite; only a plain (low, high) may be open on a side")
    if (kind is Log or getattr(entry, "log", False)) and low <= 0:
        raise ValueError(f"{shown} is not positive; a log scale needs low > 0")
    if kind is Integer and (low % 1 or high % 1 or max(-low, high) >= LARGEST_INTEGER):
        raise ValueError(f"{shown} is not whole; give whole numbers below 2**52 in size")
    if kind is Stepped:
        return _on_its_steps(shown, Stepped(low, high, entry.step))
    return Integer(low, high, switch("log", entry.log)) if kind is Integer else kind(low, high)


def _on_its_steps(shown: str, variable: Stepped) -> Stepped:
    """Return the variable with its high end on its last step."""
    try:
        steps = Steps.across(variable, variable.step)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{shown}: {error}") from None
    if steps.count >= LARGEST_INTEGER:
        raise ValueError(f"{shown}: step={variable.step} is lost in rounding; give a plain range")
    return Stepped(variable.low, steps.nearest(np.array([variable.high])).item(), steps.size)
