"""What the cells of a table of experiments mean, in a sheet or in a DataFrame."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.campaign.advice import Experiments
from valleys.problem.space import Space
from valleys.problem.variables import Choice

_FAILED = re.compile(r"\s*fail(ed|ure)?\b", re.I)
_PENDING = re.compile(
    r"\s*(pending|running|in progress|ongoing|started|queued|planned|waiting|to ?do|tb[adc]|\?+)"
    r"\W*",
    re.IGNORECASE,
)


def is_pending(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_PENDING.fullmatch(cell))


def has_failed(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_FAILED.match(cell))


def between_options(choice: Choice, number: float) -> float:
    """The place of a size that was run in place of a listed one. NaN if it can have none."""
    sizes = np.array([one if isinstance(one, int | float) else math.nan for one in choice.options])
    order = sizes.argsort()
    if not choice.ordered or np.isnan(sizes).any() or (np.abs(np.diff(order)) != 1).any():
        return math.nan
    return float(np.interp(number, sizes[order], order, math.nan, math.nan))


def experiments(
    space: Space,
    points: Array,
    results: Array,
    failed: Sequence[bool],
    place: Callable[[int], str],
) -> tuple[Experiments, list[int]]:
    """`results` has the value and then the constraints. Also returns which rows are of use."""
    lacking = ~np.isfinite(points) | (space.log & (points <= 0))
    lacking[:, space.low == space.high] = False
    for row in np.flatnonzero(lacking.any(axis=1)).tolist():
        index = int(lacking[row].argmax())
        choice = space.choices.get(index)
        what = f"none of {list(choice.options)}" if choice else "no usable number"
        warnings.warn(
            f"{place(row)} is left out, since {space.label(index)} has {what}", stacklevel=1
        )
    rows = ~lacking.any(axis=1)
    values = np.where(failed, math.inf, results[:, 0])
    points = np.where(np.isnan(points), space.low, points)
    return Experiments(points[rows], values[rows], results[rows, 1:]), np.flatnonzero(rows).tolist()
