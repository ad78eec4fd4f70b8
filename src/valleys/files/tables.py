"""Tables with a header row: read as spreadsheets save them, and written safely for them."""

import csv
import itertools
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from valleys._checks import near_miss
from valleys.files.layout import FORMULA_STARTS, UNIT, Row, filled, find_layout, has_number
from valleys.files.numbers import parse_cell
from valleys.files.text import read_text

MEGABYTES = 64
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass
class Table:
    path: Path
    header_line: int
    header: list[str]
    rows: list[Row]
    delimiter: str

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {cause}")

    def find(self, *names: str) -> int | None:
        """The column under the first of these names that is there, in any case or with a unit."""
        for name in names:
            found = [k for k, written in enumerate(self.header) if written == name]
            found = found or [k for k, text in enumerate(self.header) if fold(text) == fold(name)]
            found = found or [k for k, text in enumerate(self.header) if UNIT.sub("", text) == name]
            if len(found) > 1:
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

    def holds_numbers(self, column: int) -> bool:
        return has_number([cells[column] for _, cells in self.rows])

    def numbers(self, columns: Sequence[int]) -> list[list[float]]:
        """These columns of every row. An empty cell is NaN."""
        overall = self._decimal_mark(columns)
        marks = {column: self._decimal_mark([column]) or overall for column in columns}
        return [
            [self._number(line, column, cells[column], marks[column]) for column in columns]
            for line, cells in self.rows
        ]

    def _decimal_mark(self, columns: Sequence[int]) -> str | None:
        """The mark of the first number that can be read in only one way."""
        for (_, cells), column in itertools.product(self.rows, columns):
            marks = [mark for mark in ".," if parse_cell(cells[column], mark) is not None]
            if len(marks) == 1:
                return marks[0]
        return None

    def _number(self, line: int, column: int, text: str, decimal: str | None) -> float:
        where = f"{text!r} under {self.header[column]!r}"
        if text.casefold() in _MISSING:
            return math.nan
        usual = "," if self.delimiter == ";" else "."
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


def read_table(path: Path, unnamed: bool = False) -> Table:
    """`unnamed` allows a table of bare numbers, with no header."""
    delimiter, above, (header_line, names), rows = find_layout(
        path, read_text(path, MEGABYTES), unnamed
    )
    widest = filled(names)
    table = Table(path, header_line, names[:widest], [], delimiter)
    for line, cells in above:
        if has_number(cells) and sum(map(bool, cells)) >= max(3, widest):
            raise table.error(line, "this row of numbers is above the header; move it down")
    for line, cells in rows:
        if filled(cells) > widest or len(cells) < widest:
            cause = f"the row has {len(cells)} cells and the header {widest}"
            raise table.error(line, f"{cause}; look for a missing cell, a note or a decimal comma")
        table.rows.append((line, cells[:widest]))
    return table


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            [f"'{c}" if isinstance(c, str) and c.startswith(FORMULA_STARTS) else c for c in row]
            for row in itertools.chain([header], rows)
        )
