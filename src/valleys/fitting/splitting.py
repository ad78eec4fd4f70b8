"""The data of `fit_groups`, taken apart into its groups."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from valleys._arrays import Indices
from valleys.fitting.data import Data
from valleys.fitting.datetimes import Times, holds_times
from valleys.fitting.predictors import rows_at

Groups = dict[Hashable, Callable[[], Data]]


def split(
    x: Any, y: Any, by: Any, sigma: Any, sigma_x: Any, nan_policy: str, time_unit: str | None
) -> Groups:
    """Each group's data, which are checked only when its turn comes."""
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
                return np.asarray(given)[np.ix_(rows, rows)]
            return _rows(given, len(y), rows, first=given is not x and given is not sigma_x)

        return lambda: Data(part(x), part(y), part(sigma), nan_policy, part(sigma_x), times)

    return {label: group(rows) for label, rows in rows_by_label(labels).items()}


def rows_by_label(labels: Sequence[Any]) -> dict[Hashable, Indices]:
    """In order of appearance. Rows whose label is NaN form the group None."""
    members: dict[Hashable, list[int]] = {}
    for row, label in enumerate(labels):
        missing = isinstance(label, float) and math.isnan(label)
        members.setdefault(
            None if missing else tuple(label) if isinstance(label, list) else label, []
        ).append(row)
    return {label: np.array(rows) for label, rows in members.items()}


def _rows(given: Any, count: int, rows: Indices, first: bool) -> Any:
    if isinstance(given, list) and not np.ndim(given[0]):
        given = np.array(given)
    if first and isinstance(given, np.ndarray) and given.ndim:
        return given[rows] if len(given) == count else given
    return rows_at(given, count, rows)


def _by_rows(
    x: Any, y: Any, sigma: Any, sigma_x: Any, nan_policy: str, times: Times | None
) -> Groups:
    """The last axis of y runs along x. A list may hold rows of unequal length."""
    ragged = isinstance(y, list | tuple) and len({np.size(row) for row in y}) > 1
    values = y if ragged else y.to_numpy() if hasattr(y, "to_numpy") else np.asanyarray(y)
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
        return np.asanyarray(given)[place] if own else given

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
