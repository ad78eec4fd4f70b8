"""The measured curve with which a program's curve is compared."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from valleys._arrays import Array
from valleys.files.cells import bare_name
from valleys.files.tables import Table, TableFile, read_table

_NAME_OF_AN_ERROR = re.compile(
    r"(?<![a-z])(sig|sigma|[xy]?err|errors?|std|stdd?ev|stderr|sd|se|sem|deviation|unc|uncert\w*"
    r"|noise|dy|ey|sy)(?![a-z])|σ|±|\+/?-"
)


@dataclass(frozen=True, eq=False)
class Measurements:
    path: Path
    titles: list[str]  # of x and y; empty if the table has no header
    x: Array
    y: Array
    sigma: Array | None

    def _dependencies(self) -> list[Array | None]:
        return [self.x, self.y, self.sigma]


def read_measurements(file: TableFile, output_name: str) -> Measurements:
    """Read x, y and, if the header names a column of errors, sigma."""
    table = read_table(file, unnamed=True)
    columns = _columns_to_read(table, output_name)
    table.select(columns)
    numbers = np.array(table.numbers(columns))
    for (line, _), row in zip(table.rows, numbers, strict=True):
        if not np.isfinite(row).all():
            raise table.error(line, "a number is missing; fill it in, or remove the row")
        if (row[2:] <= 0).any():
            raise table.error(line, f"column {columns[2] + 1} is sigma; give errors above 0")
    x, y, *sigma = numbers.T
    titles = [table.title(column) if table.named else "" for column in columns[:2]]
    return Measurements(file.path, titles, x, y, sigma[0] if sigma else None)


def _columns_to_read(table: Table, output_name: str) -> list[int]:
    width = len(table.header)
    if width < 2 or (width > 3 and not table.named):
        cause = f"there are {width} columns; give x, y and perhaps sigma"
        raise table.error(table.header_line, cause)
    if not table.named:
        return list(range(width))
    y = table.find(output_name)
    if y is None:
        y = 1
    errors = [k for k in range(max(y + 1, 2), width) if _is_error_of(table, k, y)]
    others = [k for k in range(width) if k != y and k not in errors]
    is_y_open = table.find(output_name) is None and len(others) > 2
    is_x_open = len(others) > 1 and y != 1
    if is_x_open or is_y_open or len(errors) > 1:
        raise table.error(
            table.header_line,
            f"there are {width} columns, {table.header}; give x first, then y under the name"
            f" {output_name!r}, and perhaps sigma",
        )
    for column in others[1:]:
        remark = f"{table.header[column]!r} is not used; if it holds errors, name it sigma"
        table.warn([table.header_line], remark)
    return [others[0], y, *errors]


def _is_error_of(table: Table, column: int, y: int) -> bool:
    """Tell whether a column is named like `sigma` or `dV`, and not as the error of another."""
    name = bare_name(table.header[column])
    y_name = bare_name(table.header[y])
    if name in (sign + y_name for sign in ("d", "δ", "u_", "d_", "s_", "delta_")):
        return True
    words = set(re.split(r"[\W_]+", name))
    other_names = {bare_name(title) for k, title in enumerate(table.header) if k not in (column, y)}
    is_of_another = bool(words & (other_names | {"xerr"}))
    return bool(_NAME_OF_AN_ERROR.search(name)) and not is_of_another
