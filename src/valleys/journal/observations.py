"""Earlier evaluations, from a pair of points and values, a table, a file or a journal."""

import itertools
import math
import os
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.files.cells import fold
from valleys.files.numbers import parse_cell
from valleys.files.tables import TableFile, read_table
from valleys.journal.reader import is_journal
from valleys.journal.table import VALUE_NAMES, Evaluations
from valleys.problem.outcomes import Outcome
from valleys.problem.points import as_columns, as_points, with_own_spelling
from valleys.problem.records import Record
from valleys.problem.space import Space
from valleys.problem.variables import Choice

Columns = Mapping[str, list[Any]]
_OF_A_RUN = {"evaluation", "status", "violation"}  # columns that mark a journal's table


def read_observations(known: Any, space: Space) -> tuple[Array, Any]:
    """Points and values. Those of an earlier run may lie outside these bounds, and are left out."""
    if isinstance(known, str | os.PathLike):
        if not is_journal(Path(known)):
            return _from_file(known if isinstance(known, TableFile) else Path(known), space)
        journal = Evaluations(known)
        records = [record for chunk in journal.chunks() for record in chunk.records]
        points, inside = _points_in(journal.table(), space, f"known={str(known)!r}")
        kept = itertools.compress(records, inside)
        return points, [Record(r.value, reported=r.reported, outputs=r.outputs) for r in kept]
    if (columns := as_columns(known)) is not None:
        columns = with_own_spelling(columns, [*map(space.label, range(space.size)), "fun"])
        points, inside = _points_in(columns, space, "known")
        others, value = _others(columns, space)
        return points, _outcomes(others, lambda name: np.array(columns[name], float)[inside], value)
    if not isinstance(known, tuple | list) or len(known) != 2:
        raise TypeError(
            f"known is a {type(known).__name__}; give a pair (points, values), a table with a"
            " column fun, or the path of a journal"
        )
    return as_points(space, "known", known[0]), known[1]


def _others(columns: Columns, space: Space) -> tuple[list[str], str]:
    """The columns that are no variables, and among them that of the value, or nothing."""
    labels = {space.label(i) for i in range(space.size)}
    others = [name for name in columns if name not in labels]
    return others, next(
        (n for n in VALUE_NAMES if n in others), others[0] if len(others) == 1 else ""
    )


def _points_in(columns: Columns, space: Space, argument: str) -> tuple[Array, np.ndarray]:
    """Those inside the bounds, and which rows they are."""
    labels = [space.label(i) for i in range(space.size)]
    value = _others(columns, space)[1]
    if lacking := [name for name in labels if name not in columns] + ["fun"] * (not value):
        raise ValueError(f"{argument} has no column {lacking[0]!r}, only {list(columns)}; add it")
    if _is_of_a_run(list(columns)) and (extra := _other_variables(list(columns), labels, value)):
        raise ValueError(
            f"{argument} also varies {extra[0]!r}; give it bounds, with low == high to fix it"
        )
    points = np.array(
        [
            [space.choices[i].index_of(cell) for cell in columns[name]]
            if i in space.choices
            else columns[name]
            for i, name in enumerate(labels)
        ],
        dtype=float,
    ).T
    inside = _inside(points, space, argument)
    return as_points(space, argument, points[inside]), inside


def _is_of_a_run(header: list[str]) -> bool:
    return {str(name).rstrip("_") for name in header} >= _OF_A_RUN


def _other_variables(header: list[str], labels: list[str], value: str) -> list[str]:
    first = str(header[0]).rstrip("_") == "evaluation"
    return [name for name in header[1 : header.index(value)] if first and name not in labels]


def _inside(points: Array, space: Space, argument: str) -> np.ndarray:
    inside = (space.wrapped(points) == space.nearest(points)).all(axis=1)
    if not inside.all():
        warnings.warn(
            f"{argument}: {np.sum(~inside):,} of {len(points):,} points are outside the bounds, and"
            " are left out",
            stacklevel=1,
        )
    return inside


def _outcomes(names: list[str], column: Callable[[str], Array], value: str) -> Any:
    """With the constraints that the objective has reported, as a journal's table has them."""
    values = column(value)
    constraints, equalities = (
        [column(name) for name in names if re.fullmatch(rf"{kind}[_ ]?\d+_*", fold(str(name)))]
        for kind in ("constraint", "equality")
    )
    if not constraints and not equalities:
        return values
    blocks = [np.reshape(part, (len(part), len(values))).T for part in (constraints, equalities)]
    return Outcome(values, blocks[0], blocks[1])


def _from_file(path: Path | TableFile, space: Space) -> tuple[Array, Any]:
    """A column for each variable, and one for the value."""
    labels = [space.label(i) for i in range(space.size)]
    table = read_table(path, [*labels, "fun"])
    if not space.names and table.find("x0") is None and table.find(f"x{space.size}") is not None:
        labels = [f"x{i + 1}" for i in range(space.size)]
    columns = [table.column(label) for label in labels]
    others = [k for k, name in enumerate(table.header) if name and k not in columns]
    value = others[0] if len(others) == 1 else None
    if value is None or re.fullmatch(r"x\d+", fold(table.header[value])):
        value = table.column(*(n for n in VALUE_NAMES if table.find(n) not in columns))
    plain = [i for i in range(space.size) if i not in space.choices]
    readers = {columns[i]: OptionReader(choice) for i, choice in space.choices.items()}
    table.select(
        [*(columns[i] for i in plain), value], {k: one.knows for k, one in readers.items()}
    )
    numbers = np.empty((len(table.rows), space.size + 1))
    numbers[:, [*plain, -1]] = table.numbers([*(columns[i] for i in plain), value])
    of_a_run = _is_of_a_run(table.header)
    points = numbers[:, :-1]
    for i, choice in space.choices.items():
        for row, cell in enumerate(table.cells(columns[i])):
            points[row, i] = readers[columns[i]].index(cell)
            if math.isnan(points[row, i]) and not of_a_run:
                raise table.error(
                    table.rows[row][0], unknown("option", cell, map(str, choice.options))
                )
    if not table.holds_numbers(value):  # or points never tried would count as failures
        cause = f"the column {table.header[value]!r} has no values; fill it in"
        raise table.error(table.header_line, cause)
    inside = _inside(points, space, str(path)) if of_a_run else np.ones(len(points), bool)
    is_off_grid = (points != space.nearest(points)).any(axis=1)
    for row in np.flatnonzero(inside & is_off_grid).tolist():
        try:
            as_points(space, "the point", points[row])
        except ValueError as error:
            raise table.error(table.rows[row][0], str(error)) from None

    def column(name: str) -> Array:
        place = table.header.index(name)
        return (numbers[:, -1] if place == value else np.ravel(table.numbers([place])))[inside]

    names = [table.header[k] for k in others]
    return as_points(space, "the point", points[inside]), _outcomes(
        names, column, table.header[value]
    )


class OptionReader:
    """Finds the option that a cell names: as written, then in any case, then as a number."""

    def __init__(self, choice: Choice) -> None:
        self._spellings: list[dict[Any, list[int]]] = [{}, {}, {}]
        for index, option in enumerate(choice.options):
            text = str(option).strip()
            number = option if isinstance(option, int | float) else text
            for spelling, key in zip(self._spellings, (text, fold(text), number), strict=True):
                spelling.setdefault(key, []).append(index)

    def index(self, cell: str) -> float:
        """Return the option's index, or NaN."""
        keys = cell, fold(cell), parse_cell(cell, "," if "," in cell else ".")
        for spelling, key in zip(self._spellings, keys, strict=True):
            if len(found := spelling.get(key, [])) == 1:
                return found[0]
        return math.nan

    def knows(self, cell: str) -> bool:
        return not math.isnan(self.index(cell))
