"""`suggest`, which plans experiments from a DataFrame."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys._checks import near_miss, switch
from valleys.campaign.advice import advise, budget_remark, repeats
from valleys.campaign.cells import between_options, experiments
from valleys.campaign.levels import FactorLevels
from valleys.engine.options import given_seed
from valleys.journal.observations import has_failed, number_in, result_columns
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
    """Plan the next `n` experiments, from nothing but a table of the earlier ones.

    Parameters
    ----------
    bounds
        A mapping of each variable's name to `(low, high)`, `Log`, `Periodic`, `Integer`, `Stepped`,
        `Choice` or `Array`. They may change between calls.
    table
        A DataFrame with a column for each variable and `fun`, or None at first. An empty `fun` is
        pending and is not suggested again, and "failed" marks a failure. Columns `constraint_1`,
        `constraint_2`, ... hold measured constraints, which are met at ≤ 0.
    n
        How many rows to return. With 0, only the `attrs` are of interest.
    maximize
        Seek the highest `fun`.
    budget
        How many experiments the whole campaign may have. The nearer it is to its end, the nearer to
        the best are the suggestions. Rows beyond it come with a warning.
    constraints
        Functions of the variables that are ≤ 0 where a setting is allowed, or SciPy's constraints.
        Every suggestion keeps them.
    seed
        With the same seed, the same table gives the same rows.

    Returns
    -------
    DataFrame
        A column for each variable, in few digits. Its `attrs["best"]` is the best row so far, or
        None. If the results are noisy, `attrs["likeliest"]` is the row that the model rates best.
        `attrs["expected"]` has the model's `fun` for each suggestion, with the `low` and `high` of
        an 80 % range, and is None while the results are too few. `attrs["repeats"]` has, for each
        suggestion, the row whose settings it repeats, or None. New rows count on from the table's
        end.

    Examples
    --------
    >>> runs = valleys.suggest({"temp": (40, 120)}, None, n=4, seed=0)
    >>> runs["fun"] = (runs["temp"] - 70) ** 2
    >>> len(valleys.suggest({"temp": (40, 120)}, runs, n=2, seed=0))
    2
    """
    import pandas as pd

    space = Space(bounds)
    labels = space.labels
    columns = with_own_spelling(_columns(table), [*labels, "fun"])
    count = len(next(iter(columns.values()), ()))
    lacking = [labels[k] for k in space.free if labels[k] not in columns]
    if count and lacking:
        raise ValueError(
            f"table has no column {lacking[0]!r}.{near_miss(lacking[0], columns)} Add it"
        )
    value, limits = _result_columns(columns, labels, count)
    cells = {name: columns.get(name, [None] * count) for name in (*labels, value, *limits)}
    points = [
        [_setting(name, cell, space.choices.get(k)) for cell in cells[name]]
        for k, name in enumerate(labels)
    ]
    results = [
        [number_in(cell, "table", name) for cell in cells[name]] for name in (value, *limits)
    ]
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
    advice = advise(
        FactorLevels(space, {}, done.points),
        done,
        n,
        switch("maximize", maximize),
        budget,
        rules,
        seed,
    )
    found = pd.DataFrame([space.settings(x) for x in advice.points], columns=labels)
    for key, at in (("best", advice.best), ("likeliest", advice.likeliest)):
        found.attrs[key] = None
        if at is not None:
            params = {name: cells[name][rows[at]] for name in labels}
            found.attrs[key] = {"row": rows[at], "fun": done.values.item(at), "params": params}
    found.attrs["expected"] = [one._asdict() for one in advice.expected or ()] or None
    places = [*rows, *range(count, count + len(found))]
    found.attrs["repeats"] = [
        None if row is None else places[row] for row in repeats(done.points, advice.points)
    ]
    if n and (remark := budget_remark(budget, count, n)):
        warnings.warn(remark, stacklevel=2)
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


def _result_columns(
    columns: dict[str, list[Any]], labels: list[str], count: int
) -> tuple[str, list[str]]:
    """Return the names of the value and the constraints. With only settings, all is pending."""
    results = result_columns(list(columns), labels)
    if results.value is None and results.others and count:
        raise ValueError(
            f"table has no column 'fun', only {results.others}; give the results that name"
        )
    if results.equalities:
        raise ValueError(
            f"table has {results.equalities[0]!r}, which no experiment meets exactly; give a range"
            " as two constraints"
        )
    return results.value or "", results.constraints


def _setting(name: str, cell: Any, choice: Choice | None) -> float:
    """Return a variable's cell as a coordinate, or NaN if it is none."""
    if choice is None:
        return number_in(cell, "table", name)
    if (index := choice.index_of(cell)) is not None:
        return index
    return between_options(choice, float(cell)) if isinstance(cell, numbers.Real) else math.nan
