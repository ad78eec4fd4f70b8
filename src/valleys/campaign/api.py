"""`suggest`."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys._checks import near_miss, switch
from valleys.campaign.advice import advise
from valleys.campaign.cells import between_options, experiments, has_failed, is_pending
from valleys.campaign.levels import Dials
from valleys.engine.options import given_seed
from valleys.files.cells import is_missing
from valleys.files.numbers import parse_number
from valleys.journal.table import VALUE_NAMES
from valleys.problem.constraints import Constraints
from valleys.problem.kinds import Bounds, ConstraintsGiven
from valleys.problem.points import as_columns, with_own_spelling
from valleys.problem.space import Space
from valleys.problem.variables import Choice

if TYPE_CHECKING:
    import pandas as pd


def suggest(
    bounds: Bounds,
    table: Any,
    n: int = 1,
    maximize: bool = False,
    budget: float | None = None,
    constraints: ConstraintsGiven = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """The next `n` experiments, from nothing but a table of the earlier ones.

    Args:
        bounds: As for `minimize`. They may change between calls.
        table: A DataFrame with a column for each variable and `fun`, or None at first. An empty
            `fun` is pending and is not suggested again, and "failed" marks a failure. Columns
            `constraint_1`, `constraint_2`, ... hold measured constraints, which are met at ≤ 0.
        n: How many rows to return.
        maximize: Seek the highest `fun`.
        budget: How many experiments the whole campaign may have. The nearer it is to its end, the
            nearer to the best are the suggestions.
        constraints: As for `minimize`. Every suggestion keeps them.
        seed: With the same seed, the same table gives the same rows.

    The result has a column for each variable, in few digits. Its `attrs["best"]` is the best row so
    far, or None. If the results are noisy, `attrs["likeliest"]` is the row that the model rates
    best. `attrs["expected"]` has the model's `fun` for each suggestion, with the `low` and `high`
    of an 80 % range, and is None while the results are too few.

    Example:
        >>> runs = valleys.suggest({"temp": (40, 120)}, None, n=4, seed=0)
        >>> runs["fun"] = (runs["temp"] - 70) ** 2
        >>> len(valleys.suggest({"temp": (40, 120)}, runs, n=2, seed=0))
        2
    """
    import pandas as pd

    space = Space(bounds)
    labels = [*map(space.label, range(space.size))]
    columns = with_own_spelling(_columns(table), [*labels, "fun"])
    count = len(next(iter(columns.values()), ()))
    for name in (name for k, name in enumerate(labels) if count and k in space.free):
        if name not in columns:
            raise ValueError(f"table has no column {name!r}.{near_miss(name, columns)} Add it")
    value = _value_column(columns, labels)
    limits = [
        name for name in columns if re.fullmatch(r"constraint_\d+", name) and name not in labels
    ]
    cells = {name: columns.get(name, [None] * count) for name in (*labels, value, *limits)}
    points = [
        [_setting(name, cell, space.choices.get(k)) for cell in cells[name]]
        for k, name in enumerate(labels)
    ]
    results = [[_number(name, cell) for cell in cells[name]] for name in (value, *limits)]
    statuses = columns.get("status", [None] * count)  # as in a journal's table
    failed = [
        any(map(has_failed, row))
        for row in zip(statuses, *(cells[n] for n in (value, *limits)), strict=True)
    ]
    done, rows = experiments(
        space, np.array(points).T, np.array(results).T, failed, lambda row: f"table: row {row}"
    )
    seed = given_seed(seed)
    rules = Constraints(constraints, space)
    advice = advise(Dials(space, {}), done, n, switch("maximize", maximize), budget, rules, seed)
    found = pd.DataFrame([space.settings(x) for x in advice.points], columns=labels)
    for key, at in (("best", advice.best), ("likeliest", advice.likeliest)):
        found.attrs[key] = None
        if at is not None:
            params = {name: cells[name][rows[at]] for name in labels}
            found.attrs[key] = {"row": rows[at], "fun": done.values.item(at), "params": params}
    found.attrs["expected"] = [one._asdict() for one in advice.expected or ()] or None
    return found


def _columns(table: Any) -> dict[str, list[Any]]:
    import pandas as pd

    if table is None or isinstance(table, Mapping | list):
        table = pd.DataFrame(table)
    if (columns := as_columns(table)) is None:
        raise TypeError(
            f"table is a {type(table).__name__}; give a DataFrame with a column for each variable"
            " and fun, or None before the first experiment"
        )
    return {str(name): cells for name, cells in columns.items()}


def _value_column(columns: dict[str, list[Any]], labels: list[str]) -> str:
    """A table of nothing but settings is all pending."""
    others = [name for name in columns if name not in labels]
    found = next((name for name in VALUE_NAMES if name in others), None)
    if found is None and others and len(columns[others[0]]):
        raise ValueError(f"table has no column 'fun', only {others}; give the results that name")
    return found or ""


def _number(name: str, cell: Any) -> float:
    if (
        cell is None
        or has_failed(cell)
        or is_pending(cell)
        or (isinstance(cell, str) and is_missing(cell.strip()))
    ):
        return math.nan
    number = parse_number(cell) if isinstance(cell, str) else cell
    if isinstance(number, numbers.Complex) and not isinstance(number, numbers.Real):
        number = None
    try:
        return float(number)  # type: ignore[arg-type]
    except TypeError:
        raise ValueError(
            f"table has {cell!r} under {name!r}; give a number, nothing while it is pending, or"
            ' "failed"'
        ) from None


def _setting(name: str, cell: Any, choice: Choice | None) -> float:
    if choice is None:
        return _number(name, cell)
    if (index := choice.index_of(cell)) is not None:
        return index
    return between_options(choice, float(cell)) if isinstance(cell, numbers.Real) else math.nan
