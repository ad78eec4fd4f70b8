"""The table of earlier evaluations that `--known` names."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys.files.numbers import parse_cell
from valleys.files.tables import Table, fold, read_table
from valleys.journal.table import VALUE_NAMES
from valleys.problem.outcomes import Outcome
from valleys.problem.space import Space
from valleys.problem.variables import Choice
from valleys.programs.templates import as_text


def read_known(path: Path, space: Space) -> tuple[Array, Any]:
    """Earlier evaluations: a column for each variable, and one for the value."""
    table = read_table(path)
    labels = [space.label(i) for i in range(space.size)]
    if not space.names and table.find("x0") is None and table.find(f"x{space.size}") is not None:
        labels = [f"x{i + 1}" for i in range(space.size)]
    columns = [table.column(label) for label in labels]
    others = [k for k, name in enumerate(table.header) if name and k not in columns]
    if len(others) == 1 and not re.fullmatch(r"x\d+", fold(table.header[others[0]])):
        columns += others
    else:
        columns.append(table.column(*(n for n in VALUE_NAMES if table.find(n) not in columns)))
    plain = [i for i in range(len(columns)) if i not in space.choices]
    numbers = np.empty((len(table.rows), len(columns)))
    numbers[:, plain] = table.numbers([columns[i] for i in plain])
    for i, choice in space.choices.items():
        numbers[:, i] = [
            _option(table, line, cells[columns[i]], choice) for line, cells in table.rows
        ]
    if not table.holds_numbers(columns[-1]):  # or points never tried would count as failures
        cause = f"the column {table.header[columns[-1]]!r} has no values; fill it in"
        raise table.error(table.header_line, cause)
    try:
        return space.rows("the point", numbers[:, :-1]), _outcomes(table, columns, numbers[:, -1])
    except ValueError:
        for (line, _), row in zip(table.rows, numbers, strict=True):
            try:
                space.rows("the point", row[:-1])
            except ValueError as error:
                raise table.error(line, str(error)) from None
        raise


def _outcomes(table: Table, taken: list[int], values: Array) -> Any:
    """With the constraints that the objective has reported, as `valleys report` writes them."""
    limits, equalities = (
        [
            k
            for k, name in enumerate(table.header)
            if k not in taken and re.fullmatch(rf"{kind}[_ ]?\d+_*", name.casefold())
        ]
        for kind in ("constraint", "equality")
    )
    if not limits and not equalities:
        return values
    rows = zip(values.tolist(), table.numbers(limits + equalities), strict=True)
    return [Outcome(value, row[: len(limits)], row[len(limits) :]) for value, row in rows]


def _option(table: Table, line: int, text: str, choice: Choice) -> int:
    """Its index. It is matched as written, then in any case, then as a number."""
    written = [as_text(option) for option in choice.options]
    number = parse_cell(text, "," if "," in text else ".")
    for matches in (
        [k for k, option in enumerate(written) if option == text],
        [k for k, option in enumerate(written) if f"'{option}" == text],  # kept from a spreadsheet
        [k for k, option in enumerate(written) if fold(option) == fold(text)],
        [k for k, option in enumerate(choice.options) if option == number],
    ):
        if len(matches) == 1:
            return matches[0]
    raise table.error(line, unknown("option", text, written))
