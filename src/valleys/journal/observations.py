"""Earlier evaluations, from a pair of points and values, a table, a file or a journal.

`known=`, `--known` and `suggest` all learn here which columns hold results, and what a cell means.
"""

import itertools
import math
import numbers
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.files.cells import fold, is_missing
from valleys.files.numbers import parse_cell, parse_number
from valleys.files.tables import Table, TableFile, read_table
from valleys.journal.reader import is_journal
from valleys.journal.table import VALUE_NAMES, JournalTable
from valleys.problem.outcomes import Outcome
from valleys.problem.points import as_columns, as_points, with_own_spelling
from valleys.problem.records import Record
from valleys.problem.space import Space
from valleys.problem.variables import Choice

Columns = Mapping[str, list[Any]]

_OF_A_RUN = {"evaluation", "status", "violation"}  # columns that mark a journal's table
_FAILED = re.compile(r"\s*fail(ed|ure)?\b", re.IGNORECASE)
_PENDING = re.compile(
    r"\s*(pending|running|in progress|ongoing|started|queued|planned|waiting|to ?do|tb[adc]|\?+)"
    r"\W*",
    re.IGNORECASE,
)


class ResultColumns(NamedTuple):
    """The names of a table's columns that are not variables."""

    value: str | None  # None if no column has one of the value's names
    constraints: list[str]
    equalities: list[str]
    others: list[str]  # all of them, these included


def result_columns(names: Sequence[str], variables: Sequence[str]) -> ResultColumns:
    others = [name for name in names if name not in variables]

    def numbered(kind: str) -> list[str]:
        return [name for name in others if re.fullmatch(rf"{kind}[_ ]?\d+_*", fold(str(name)))]

    value = next((name for name in VALUE_NAMES if name in others), None)
    return ResultColumns(value, numbered("constraint"), numbered("equality"), others)


def is_pending(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_PENDING.fullmatch(cell))


def has_failed(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_FAILED.match(cell))


def number_in(cell: Any, argument: str, column: str) -> float:
    """Return the number in a cell of a DataFrame, or NaN if it is empty, pending or failed."""
    is_text = isinstance(cell, str)
    if (
        cell is None
        or has_failed(cell)
        or is_pending(cell)
        or (is_text and is_missing(cell.strip()))
    ):
        return math.nan
    number = parse_number(cell) if is_text else cell
    is_complex = isinstance(number, numbers.Complex) and not isinstance(number, numbers.Real)
    if number is None or is_complex or not hasattr(number, "__float__"):
        raise ValueError(
            f"{argument} has {cell!r} under {column!r}; give a number, nothing while it is pending,"
            ' or "failed"'
        )
    return float(number)


def read_observations(known: Any, space: Space) -> tuple[Array, Any]:
    """Return the points, shape (n, size), and their values as an objective would return them.

    Points of a table or a journal that lie outside these bounds are left out, with a warning.
    """
    if isinstance(known, str | os.PathLike):
        if is_journal(Path(known)):
            return _from_journal(known, space)
        return _from_file(known if isinstance(known, TableFile) else Path(known), space)
    if (columns := as_columns(known)) is not None:
        return _from_columns(with_own_spelling(columns, [*space.labels, "fun"]), space)
    if not isinstance(known, tuple | list) or len(known) != 2:
        raise TypeError(
            f"known is a {type(known).__name__}; give a pair (points, values), a table with a"
            " column fun, or the path of a journal"
        )
    return as_points(space, "known", known[0]), known[1]


def _from_journal(path: str | os.PathLike[str], space: Space) -> tuple[Array, list[Record]]:
    journal = JournalTable(path)
    records = [record for chunk in journal.chunks() for record in chunk.records]
    points, inside = _points_in(journal.table(), space, f"known={str(path)!r}")
    kept = itertools.compress(records, inside)
    return points, [Record(one.value, reported=one.reported, outputs=one.outputs) for one in kept]


def _from_columns(columns: Columns, space: Space) -> tuple[Array, Any]:
    points, inside = _points_in(columns, space, "known")
    results = result_columns(list(columns), space.labels)

    def column(name: str) -> Array:
        return np.array([number_in(cell, "known", name) for cell in columns[name]])[inside]

    return points, _outcomes(column(results.value or results.others[0]), results, column)


def _points_in(columns: Columns, space: Space, argument: str) -> tuple[Array, np.ndarray]:
    """Return the points that are inside the bounds, and a mask of their rows."""
    header = list(columns)
    results = result_columns(header, space.labels)
    lacking = [name for name in space.labels if name not in columns]
    if results.value is None and len(results.others) != 1:
        lacking.append("fun")
    if lacking:
        raise ValueError(f"{argument} has no column {lacking[0]!r}, only {header}; add it")
    if results.value and _is_of_a_run(header) and str(header[0]).rstrip("_") == "evaluation":
        varied = header[1 : header.index(results.value)]
        if extra := [name for name in varied if name not in space.labels]:
            raise ValueError(
                f"{argument} also varies {extra[0]!r}; give it bounds, with low == high to fix it"
            )
    coordinates = [columns[name] for name in space.labels]
    for index, choice in space.choices.items():
        coordinates[index] = [choice.index_of(cell) for cell in coordinates[index]]
    points = np.array(coordinates, dtype=float).T
    inside = _inside(points, space, argument)
    return as_points(space, argument, points[inside]), inside


def _is_of_a_run(header: list[str]) -> bool:
    return {str(name).rstrip("_") for name in header} >= _OF_A_RUN


def _inside(points: Array, space: Space, argument: str) -> np.ndarray:
    """Return a mask of the points in the space, and warn if there are others."""
    inside = (space.wrapped(points) == space.nearest(points)).all(axis=1)
    if not inside.all():
        warnings.warn(
            f"{argument}: {np.sum(~inside):,} of {len(points):,} points are outside the bounds, and"
            " are left out",
            stacklevel=1,
        )
    return inside


def _outcomes(values: Array, results: ResultColumns, column: Callable[[str], Array]) -> Any:
    """Return the values, as an `Outcome` if the table has constraints."""
    if not (results.constraints or results.equalities):
        return values

    def block(names: list[str]) -> Array:
        return np.reshape([column(name) for name in names], (len(names), len(values))).T

    return Outcome(values, block(results.constraints), block(results.equalities))


def _from_file(path: Path | TableFile, space: Space) -> tuple[Array, Any]:
    table = read_table(path, [*space.labels, "fun"])
    columns = _variable_columns(table, space)
    others = [k for k, name in enumerate(table.header) if name and k not in columns]
    value = others[0] if len(others) == 1 else None
    if value is None or re.fullmatch(r"x\d+", fold(table.header[value])):
        value = table.column(*(name for name in VALUE_NAMES if table.find(name) not in columns))
    plain = [i for i in range(space.size) if i not in space.choices]
    readers = {i: OptionReader(choice) for i, choice in space.choices.items()}
    numeric = [*(columns[i] for i in plain), value]
    table.select(numeric, {columns[i]: reader.knows for i, reader in readers.items()})
    cells = np.array(table.numbers(numeric))
    if not table.holds_numbers(value):  # or points never tried would count as failures
        cause = f"the column {table.header[value]!r} has no values; fill it in"
        raise table.error(table.header_line, cause)

    is_of_a_run = _is_of_a_run(table.header)
    points = np.empty((len(table.rows), space.size))
    points[:, plain] = cells[:, :-1]
    for i, reader in readers.items():
        for row, cell in enumerate(table.cells(columns[i])):
            points[row, i] = reader.index(cell)
            if math.isnan(points[row, i]) and not is_of_a_run:
                options = map(str, space.choices[i].options)
                raise table.error(table.rows[row][0], unknown("option", cell, options))
    inside = _inside(points, space, str(path)) if is_of_a_run else np.ones(len(points), bool)
    is_off_grid = (points != space.nearest(points)).any(axis=1)
    for row in np.flatnonzero(inside & is_off_grid).tolist():
        try:
            as_points(space, "the point", points[row])
        except ValueError as error:
            raise table.error(table.rows[row][0], str(error)) from None

    def column(name: str) -> Array:
        return np.ravel(table.numbers([table.header.index(name)]))[inside]

    results = result_columns([table.header[k] for k in others], [])
    outcomes = _outcomes(cells[inside, -1], results, column)
    return as_points(space, "the point", points[inside]), outcomes


def _variable_columns(table: Table, space: Space) -> list[int]:
    """Find each variable's column. Unnamed variables may be counted from x0 or from x1."""
    counts_from_one = table.find("x0") is None and table.find(f"x{space.size}") is not None
    if not space.names and counts_from_one:
        return [table.column(f"x{i + 1}") for i in range(space.size)]
    return [table.column(label) for label in space.labels]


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
