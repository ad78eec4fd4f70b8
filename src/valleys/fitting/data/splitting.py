"""The data of `fit_groups`, taken apart into its groups."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from valleys._arrays import Indices
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.datetimes import Times, holds_times
from valleys.fitting.data.predictors import row_axis, rows_at
from valleys.fitting.data.units import magnitude, unit_of

Groups = dict[Hashable, Callable[[], Data]]


def split(
    x: Any, y: Any, by: Any, sigma: Any, sigma_x: Any, nan_policy: str, time_unit: str | None
) -> Groups:
    """Return a function for each group that makes and checks its data."""
    times = Times(x, time_unit) if time_unit or holds_times(x) else None
    if by is None:
        return _by_rows(x, y, sigma, sigma_x, nan_policy, times)
    if isinstance(by, str):
        raise TypeError(f"by={by!r} is a name; give the labels themselves, such as table[{by!r}]")
    labels = by.tolist() if hasattr(by, "tolist") else list(by)
    if len(labels) != len(y):
        raise ValueError(f"by has {len(labels)} labels, and y {len(y)} rows; give one for each row")

    def group(rows: Indices) -> Callable[[], Data]:
        def part(given: Any) -> Any:
            if np.shape(getattr(given, "magnitude", given)) == (len(y), len(y)) and given is sigma:
                return _as_array(given)[np.ix_(rows, rows)]
            return _rows(given, len(y), rows, first=given is not x and given is not sigma_x)

        return lambda: Data(part(x), part(y), part(sigma), nan_policy, part(sigma_x), times)

    return {label: group(rows) for label, rows in rows_by_label(labels).items()}


def rows_by_label(labels: Sequence[Any]) -> dict[Hashable, Indices]:
    """Return each label's rows, in order of appearance. A label of NaN becomes None."""
    members: dict[Hashable, list[int]] = {}
    for row, label in enumerate(labels):
        missing = isinstance(label, float) and math.isnan(label)
        members.setdefault(
            None if missing else tuple(label) if isinstance(label, list) else label, []
        ).append(row)
    return {label: np.array(rows) for label, rows in members.items()}


def _rows(given: Any, count: int, rows: Indices, first: bool) -> Any:
    """Return these rows of an argument, along its `first` axis or else wherever it has them."""
    if isinstance(given, list) and not np.ndim(given[0]):
        given = np.array(given)
    values = magnitude(given)
    if np.isscalar(values) or (isinstance(values, np.ndarray) and not values.ndim):
        return given
    if isinstance(values, np.ndarray) and (first or given is not values):
        if first or values.ndim == 1:
            return given[rows] if len(values) == count else given
        return given[..., rows] if row_axis(values, count) else given[rows]
    return rows_at(given, count, rows)


def _as_array(given: Any) -> Any:
    """Return something that is indexed as an array is, and keeps any unit or mask."""
    if unit_of(given) is not None:
        return given
    return given.to_numpy() if hasattr(given, "to_numpy") else np.asanyarray(given)


def _by_rows(
    x: Any, y: Any, sigma: Any, sigma_x: Any, nan_policy: str, times: Times | None
) -> Groups:
    """Split a y whose last axis runs along x. A list may hold rows of unequal length or unit."""
    ragged = isinstance(y, list | tuple) and (
        len({np.size(row) for row in y}) > 1 or any(unit_of(row) is not None for row in y)
    )
    values = y if ragged else _as_array(y)
    if not ragged and values.ndim < 2:
        raise ValueError("y is one row of values; give a row for each group, or label them with by")
    places = [*range(len(y))] if ragged or values.ndim == 2 else [*np.ndindex(values.shape[:-1])]

    def part(given: Any, place: Any) -> Any:
        if ragged:
            return (
                given[place] if isinstance(given, list | tuple) and len(given) == len(y) else given
            )
        own = (
            given is not None
            and not isinstance(given, tuple | dict)
            and np.shape(given)[:-1] == values.shape[:-1]
        )
        return _as_array(given)[place] if own else given

    def group(place: Any) -> Callable[[], Data]:
        return lambda: Data(
            part(x, place),
            values[place],
            part(sigma, place),
            nan_policy,
            part(sigma_x, place),
            times,
        )

    labels = y.index.tolist() if hasattr(y, "iloc") else places
    if len(set(labels)) < len(labels):
        raise ValueError("y's index repeats a label; give each row its own")
    return {label: group(place) for label, place in zip(labels, places, strict=True)}
