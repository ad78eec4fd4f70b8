"""Points as users give them: numbers in order, or mappings, series and tables by name."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.files.cells import fold
from valleys.problem.naming import labels_of
from valleys.problem.space import Space

_OFF_STEP = 1e-6  # of a step; less is taken for rounding, as in 0.1 + 0.2


def as_columns(table: Any) -> dict[Any, list[Any]] | None:
    """Return the columns of a pandas, polars or Arrow table or a structured array, or None."""
    if isinstance(table, np.ndarray | np.void) and table.dtype.names:
        return {name: np.atleast_1d(table[name]).tolist() for name in table.dtype.names}
    if hasattr(table, "to_pydict"):
        return dict(table.to_pydict())
    if not hasattr(table, "columns"):
        return None
    if hasattr(table, "iloc"):
        table = table.astype(object).where(table.notna(), None)
    return {name: list(table[name]) for name in table.columns}


def as_mapping(given: Any) -> Any:
    """Turn a pandas series with names into a mapping, and leave anything else as it is."""
    series = hasattr(given, "iloc") and given.ndim == 1
    return given.to_dict() if series and all(isinstance(k, str) for k in given.index) else given


def with_own_spelling(given: Mapping[Any, Any], names: Sequence[str]) -> dict[Any, Any]:
    """Return the mapping with each key respelled that differs from one name by its case alone."""
    lacking = _by_folded_name(name for name in names if name not in given)
    strangers = _by_folded_name(given.keys() - set(names))
    respelled = {
        keys[0]: lacking[folded][0]
        for folded, keys in strangers.items()
        if len(keys) == 1 and len(lacking.get(folded, ())) == 1
    }
    return {respelled.get(key, key): value for key, value in given.items()}


def _by_folded_name(names: Iterable[Any]) -> dict[str, list[Any]]:
    groups: dict[str, list[Any]] = {}
    for name in names:
        groups.setdefault(fold(str(name)), []).append(name)
    return groups


def as_points(space: Space, argument: str, given: Any) -> Array:
    """Return one point or several as rows, which are checked to lie in the space."""
    points = space.wrapped(as_numbers(space, argument, given))
    for i, steps in space.stepped.items():
        nearest = steps.nearest(points[:, i])
        is_off_step = np.abs(points[:, i] - nearest) > _OFF_STEP * steps.size
        if is_off_step.any():
            row = is_off_step.argmax()
            raise ValueError(
                f"{argument} has {space.label(i)} = {points[row, i]}, which is none of its steps;"
                f" the nearest is {nearest[row]}"
            )
        points[:, i] = nearest
    if np.isnan(points).any():
        _, i = np.argwhere(np.isnan(points))[0]
        raise ValueError(f"{argument} has no number for {space.label(i)} (NaN); give one")
    inside = (space.low <= points) & (points <= space.high) & np.isfinite(points)
    if not inside.all():
        row, i = np.argwhere(~inside)[0]
        raise ValueError(
            f"{argument} is outside the bounds: {space.label(i)} = {points[row, i]} is not in"
            f" [{space.low[i]}, {space.high[i]}]; move the point or widen the bounds"
        )
    is_fractional = space.integer & (points % 1 != 0)
    if is_fractional.any():
        row, i = np.argwhere(is_fractional)[0]
        raise ValueError(
            f"{argument} has {space.label(i)} = {points[row, i]}, an Integer variable;"
            " give a whole number"
        )
    return np.ascontiguousarray(np.where(space.integer, points + 0.0, points))


def as_numbers(space: Space, argument: str, given: Any) -> Array:
    """Return the given points as rows, shape (n, size), with only their shape checked."""
    if type(given) is not np.ndarray or given.dtype.names:
        given = _in_order(space, argument, given)
    try:
        points = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"{argument}={given!r} is not a point; give rows of numbers") from None
    whole = space.naming.whole
    if whole and points.shape[-len(whole) :] == whole and points.ndim <= len(whole) + 1:
        points = points.reshape(-1, space.size)
    if points.ndim == 1 and (len(points) in (0, space.size) or space.size == 1):
        points = points.reshape(-1, space.size)
    if points.ndim != 2 or points.shape[1] != space.size:
        raise ValueError(
            f"{argument} has shape {points.shape}; give {space.size} numbers for each point,"
            " one for each variable"
        )
    return points


def _in_order(space: Space, argument: str, given: Any) -> Any:
    """Put the coordinates of points that are given by name in the order of the variables."""
    if isinstance(given, list | tuple):
        named = any(isinstance(row, Mapping) or hasattr(row, "iloc") for row in given)
        return [np.ravel(_in_order(space, argument, row)) for row in given] if named else given
    labels = space.labels
    if isinstance(given, Mapping) and space.names:
        cells = by_label(space, argument, given)
        if set(cells) != set(labels):
            names = list(space.naming.shapes)
            raise ValueError(f"{argument} names {list(given)}; give exactly {names}")
        return [_number(space, argument, i, cells[name]) for i, name in enumerate(labels)]
    row = as_mapping(given)
    columns = as_columns(given) if row is given else {name: [cell] for name, cell in row.items()}
    if columns is None:
        return given
    columns = with_own_spelling(columns, labels)
    if lacking := [name for name in labels if name not in columns]:
        if space.names and any(isinstance(name, str) for name in columns):
            raise ValueError(
                f"{argument} has no {lacking[0]!r}, only {list(columns)}; name its columns"
                f" {labels}, or give a plain array to have them taken in that order"
            )
        return list(zip(*columns.values(), strict=True))
    numbers = ([_number(space, argument, i, c) for c in columns[n]] for i, n in enumerate(labels))
    return list(zip(*numbers, strict=True))


def by_label(space: Space, argument: str, given: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return a mapping with each array taken apart. One number may stand for a whole array."""
    shapes = space.naming.shapes
    cells = {}
    for name, value in with_own_spelling(given, list(shapes)).items():
        if not (shape := shapes.get(name)):
            cells[name] = value
            continue
        block = np.array(value, dtype=object)
        if block.shape not in ((), shape):
            raise ValueError(
                f"{argument} has the shape {block.shape} for {name}; give it the shape {shape}"
            )
        cells |= zip(labels_of({name: shape}), np.broadcast_to(block, shape).flat, strict=True)
    return cells


def _number(space: Space, argument: str, index: int, value: Any) -> Any:
    """Return a variable's value as it stands in `x`, where an option is its index."""
    if (choice := space.choices.get(index)) is None:
        return math.nan if value is None else value
    if (found := choice.index_of(value)) is None:
        raise ValueError(
            f"{argument} has {space.label(index)} = {value!r}; give one of {list(choice.options)}"
        )
    return found
