"""The `x` of a fit, which may be any object: its numeric columns, and copies that differ in one."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.outcomes import as_array

Shape = tuple[int, ...]
Change = Callable[[Array], Array]


def in_floats(x: Any) -> Any:
    """Turn lists, tuples and series into arrays of floats, as `curve_fit` does. Others pass."""
    series = hasattr(x, "to_numpy") and not hasattr(x, "columns")
    if not (series or isinstance(x, list | tuple | range | np.ndarray)):
        return x
    stacked = isinstance(x, list | tuple) and any(map(np.ma.isMaskedArray, x))
    found = as_array([*map(as_array, x)] if stacked else x)
    return x if found is None else found.astype(float)


def _parts(x: Any) -> dict[Any, Any]:
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        return {name: x[name] for name in getattr(x, "columns", x)}
    return dict(enumerate(x)) if isinstance(x, tuple | list) else {None: x}


def _numeric_parts(x: Any) -> dict[Any, Array]:
    arrays = {key: as_array(getattr(part, "magnitude", part)) for key, part in _parts(x).items()}
    return {key: array.astype(float) for key, array in arrays.items() if array is not None}


def columns_of(x: Any, shape: Shape) -> list[Array]:
    """Return each numeric part of x that has a value for each response, in the shape of y."""
    return [column for array in _numeric_parts(x).values() for column in _aligned(array, shape)]


def names_in(x: Any, shape: Shape) -> list[str]:
    """Return the name of each of x's `columns_of`, or "" where it has none."""
    parts = _parts(x)
    names = []
    for key, array in _numeric_parts(x).items() if not isinstance(x, list) else ():
        name = key if isinstance(key, str) else getattr(parts[key], "name", None)
        names += [name if isinstance(name, str) else ""] * len(_aligned(array, shape))
    return names


def masked_in(x: Any, shape: Shape) -> np.ndarray:
    parts = _parts(x).values() if not isinstance(x, list) or np.ndim(x[:1]) > 1 else ()
    masks = [np.ma.getmaskarray(part) for part in parts if np.ma.isMaskedArray(part)]
    return np.any([np.zeros(shape), *(c for m in masks for c in _aligned(m, shape))], axis=0)


def _aligned(array: np.ndarray, shape: Shape) -> list[Array]:
    """Return the predictors in an array shaped like y, like a stack of such, or like one axis."""
    if array.shape[-len(shape) :] == shape:
        return list(array.reshape(-1, *shape))
    if array.shape[:-1] == shape:
        return list(np.moveaxis(array, -1, 0))
    if array.ndim == 1 and len(shape) == 2 and len(array) in shape:
        return [np.broadcast_to(array if len(array) == shape[1] else array[:, None], shape)]
    if array.ndim == 1 and len(shape) == 1 and len(array) > 1 and shape[0] % len(array) == 0:
        return [np.tile(array, shape[0] // len(array))]  # several responses, end to end
    return []


def changed(x: Any, shape: Shape, indices: list[int], change: Change) -> Any:
    """Return a copy of x in which these of its `columns_of` are changed."""
    first = 0
    replacements = {}
    for key, array in _numeric_parts(x).items():
        columns = _aligned(array := np.ascontiguousarray(array), shape)
        for k in (index - first for index in indices if 0 <= index - first < len(columns)):
            target = array if len(columns) == 1 else columns[k]
            target[...] = change(target)
            replacements[key] = array
        first += len(columns)
    if isinstance(x, tuple | list):
        return tuple(replacements.get(k, part) for k, part in enumerate(x))
    if isinstance(x, Mapping):
        return {**x, **replacements}
    if hasattr(x, "with_columns"):  # polars
        return x.with_columns(type(x[name])(name, new) for name, new in replacements.items())
    if hasattr(x, "columns"):
        x = x.copy()
        for name, new in replacements.items():
            x[name] = new
        return x
    return replacements[None]


def row_axis(x: np.ndarray, count: int) -> int:
    return -1 if x.shape[-1] == count else 0


def only_rows(x: Any, rows: np.ndarray) -> Any:
    """Return the rows of x that a mask marks, for an x that `in_floats` makes an array of."""
    if isinstance(x, list | tuple) and np.ndim(x[0]) and np.shape(x[0])[-1] == len(rows):
        return [only_rows(part, rows) for part in x]
    if hasattr(x, "to_numpy"):
        return x[rows] if hasattr(x, "iloc") else x.filter(rows)
    return np.compress(rows, x := np.asanyarray(x), row_axis(x, len(rows)))


def rows_at(x: Any, count: int, rows: Indices) -> Any:
    """Return these rows of an x that has `count` of them, in any order and with repeats."""
    if isinstance(x, np.ndarray):
        return np.take(x, rows, row_axis(x, count)) if count in x.shape else x
    if isinstance(x, Mapping):
        return {name: rows_at(part, count, rows) for name, part in x.items()}
    if isinstance(x, tuple | list):
        return tuple(rows_at(part, count, rows) for part in x)
    if hasattr(x, "iloc"):
        return x.iloc[rows].reset_index(drop=True)
    return x[rows] if hasattr(x, "__len__") and not isinstance(x, str) else x
