"""Tables: read as spreadsheets and instruments save them, and written safely for spreadsheets."""

import csv
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from valleys._checks import near_miss
from valleys.files import moments
from valleys.files.body import data_rows
from valleys.files.cells import filled, has_datum, is_missing, matches
from valleys.files.layout import Layout, all_rows, find_layout, layouts_in, shape_of
from valleys.files.numbers import parse_cell
from valleys.files.rows import DELIMITERS, FORMULA_STARTS, is_workbook, sheets_of
from valleys.files.text import as_text, read_bytes
from valleys.files.writing import replacing

MEGABYTES = 64
_SHEET = ""  # in place of a delimiter


class Table:
    """Look its columns up, `select` those that will be used, and then read them."""

    def __init__(self, path: Path, layout: Layout, sheet: str | None = None) -> None:
        self.path, self.sheet, self._layout = path, sheet, layout
        self.header_line, names = layout.header
        self.header, self.named = names[: filled(names)], layout.named
        self.rows = layout.rows
        for line, cells in layout.above:
            if filled(cells) == len(self.header) > 2 and shape_of(cells) == layout.numeric:
                raise self.error(line, "this row of numbers is above the header; move it down")

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {cause}")

    def find(self, *names: str) -> int | None:
        """The column under the first of these names that is there, in any case or with a unit."""
        for name in names:
            if len(found := matches(self.header, name)[1]) > 1:
                raise self.error(self.header_line, f"two columns are named {name!r}; rename one")
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> int:
        if (found := self.find(*names)) is None:
            hint = near_miss(names[0], self.header)
            cause = f"there is no column {names[0]!r}.{hint} Add it, or rename one of {self.header}"
            raise self.error(self.header_line, cause)
        return found

    def title(self, column: int) -> str:
        """Its name, with the unit from a row of units."""
        unit = "".join(self._layout.units[column : column + 1]).strip("()[]")
        return self.header[column] + f" ({unit})" * (unit not in ("", "-", "1"))

    def select(self, columns: Sequence[int], summaries: bool = False) -> None:
        """Keep the rows of data. With `summaries`, those of totals or means stay among them."""
        rows, width = data_rows(self.path, self._layout, columns, summaries), len(self.header)
        # An empty note at the end of a row may lack its delimiter.
        least = max(*columns, *self._layout.numeric) + 1
        for line, cells in rows:
            if filled(cells) > width or len(cells) < min(least, width):
                cause = f"the row has {len(cells)} cells and the header {width}"
                raise self.error(
                    line, f"{cause}; look for a missing cell, a note or a decimal comma"
                )
        if not rows:
            raise self.error(self.header_line, "there are no rows of data below the header")
        self.rows = [(line, (cells + [""] * width)[:width]) for line, cells in rows]

    def cells(self, column: int) -> list[str]:
        return ["".join(cells[column : column + 1]) for _, cells in self.rows]

    def holds_numbers(self, column: int) -> bool:
        return has_datum(self.cells(column))

    def holds_moments(self, column: int) -> bool:
        return moments.is_moment(next((c for c in self.cells(column) if not is_missing(c)), ""))

    def elapsed(self, columns: Sequence[int]) -> tuple[list[list[float]], str]:
        """Columns of dates or times, each counted from the earliest of all, and in what unit."""
        size = len(self.rows)
        cells = [cell for column in columns for cell in self._dated(column)]

        def refusal(index: int, cause: str) -> ValueError:
            where = f"{cells[index]!r} under {self.header[columns[index // size]]!r}"
            return self.error(self.rows[index % size][0], f"{where} {cause}")

        values, origin = moments.elapsed(cells, refusal)
        return [values[first : first + size] for first in range(0, len(values), size)], origin

    def _dated(self, column: int) -> list[str]:
        """A clock time takes the date that stands in the column before it."""
        pairs = zip(self.cells(max(column - 1, 0)), self.cells(column), strict=True)
        return [
            f"{date} {cell}"
            if moments.is_date(date) and moments.is_clock(cell)
            else cell * (not is_missing(cell))
            for date, cell in pairs
        ]

    def numbers(self, columns: Sequence[int]) -> list[list[float]]:
        """These columns of every row. An empty cell is NaN."""
        overall = self._decimal_mark(columns)
        marks = {column: self._decimal_mark([column]) or overall for column in columns}
        return [
            [self._number(line, column, cells[column], marks[column]) for column in columns]
            for line, cells in self.rows
        ]

    def decimal_mark(self, columns: Sequence[int]) -> str:
        return self._decimal_mark(columns) or ("," if self._layout.delimiter == ";" else ".")

    def _decimal_mark(self, columns: Sequence[int]) -> str | None:
        """The mark of the first number that can be read in only one way."""
        for (_, cells), column in itertools.product(self.rows, columns):
            marks = [mark for mark in ".," if parse_cell(cells[column], mark) is not None]
            if len(marks) == 1:
                return marks[0]
        return None

    def _number(self, line: int, column: int, text: str, decimal: str | None) -> float:
        if is_missing(text):
            return math.nan
        where = f"{text!r} under {self.header[column]!r}"
        usual = "," if self._layout.delimiter == ";" else "."
        value = parse_cell(text, decimal or usual)
        if value is None:
            mixed = parse_cell(text, "." if decimal == "," else ",") is not None
            cause = (
                "has another decimal mark than the numbers before it" if mixed else "is no number"
            )
            raise self.error(line, f"{where} {cause}; write it like 12{decimal or usual}5")
        # A plain space groups digits only where the decimal mark is a comma.
        if " " in text and "," not in text and usual == ".":
            raise self.error(line, f"{where} may be two numbers; remove the space, or part them")
        grouping = "," if (decimal or usual) == "." else "."
        as_decimal = parse_cell(text, grouping) if grouping in text else None
        if as_decimal is not None and decimal != ".":
            cause = f"{where} may be {value:g} or {as_decimal:g}"
            raise self.error(line, f"{cause}; save the table without thousands separators")
        return value


def read_table(path: Path, wanted: Sequence[str] = (), unnamed: bool = False) -> Table:
    """`wanted` are names that its header may have, which tell that from a title or a preamble.

    `unnamed` allows bare numbers: two columns are x and y, and more are x1, x2 and so on.
    """
    data, text = read_bytes(path, MEGABYTES), ""
    found: list[tuple[Layout | None, str | None]]
    if is_workbook(data):
        found = [(find_layout(r, _SHEET, wanted), n) for n, r in sheets_of(path, data).items()]
    else:
        text = as_text(path, data)
        found = [(layout, None) for layout in layouts_in(text, wanted)]
    tables = [(layout, sheet) for layout, sheet in found if layout and (layout.named or unnamed)]
    if not tables:
        raise ValueError(
            f"{path}, line 1: no table found; give a row of column names and then rows of numbers,"
            " parted by commas, semicolons, tabs or spaces"
        )

    def rank(layout: Layout) -> tuple[bool, int]:
        hits = sum(bool(matches(layout.header[1], name)[1]) for name in wanted)
        return hits > 0, layout.named and (layout.delimiter in DELIMITERS or hits > 0 or not wanted)

    layout, sheet = max(tables, key=lambda table: rank(table[0]))
    return Table(path, all_rows(text, layout) if text else layout, sheet)


def as_text_cell(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            map(as_text_cell, row) for row in itertools.chain([header], rows)
        )
