"""The table of earlier evaluations that `--known` names."""

import re
from pathlib import Path

import numpy as np

from valleys._arrays import Array
from valleys.engine.space import Space
from valleys.files.tables import fold, read_table

_VALUE_COLUMNS = "fun", "value", "f", "loss", "objective", "y"


def read_known(path: Path, space: Space) -> tuple[Array, Array]:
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
        columns.append(table.column(*(n for n in _VALUE_COLUMNS if table.find(n) not in columns)))
    numbers = np.array(table.numbers(columns))
    if not table.holds_numbers(columns[-1]):  # or points never tried would count as failures
        cause = f"the column {table.header[columns[-1]]!r} has no values; fill it in"
        raise table.error(table.header_line, cause)
    try:
        return space.rows("the point", numbers[:, :-1]), numbers[:, -1]
    except ValueError:
        for (line, _), row in zip(table.rows, numbers, strict=True):
            try:
                space.rows("the point", row[:-1])
            except ValueError as error:
                raise table.error(line, str(error)) from None
        raise
