"""Turns the cells of a table of experiments into points and results."""

import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from valleys._arrays import Array
from valleys.campaign.advice import Experiments
from valleys.problem.space import Space
from valleys.problem.variables import Choice


def between_options(choice: Choice, number: float) -> float:
    """Return the fractional index of a size that was run in place of a listed one, or NaN."""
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
    """Return the usable experiments and their rows. `results` has the value, then constraints."""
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
