"""Tables with a header row: read as spreadsheets save them, and written safely for them."""

import csv
import io
import itertools
import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from valleys._checks import near_miss
from valleys.files.numbers import parse_cell
from valleys.files.text import read_text

MEGABYTES = 64
_DELIMITERS = "\t;|,"  # in order of preference, since a comma may be a decimal mark
_SNIFFED_ROWS = 200
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

Row = tuple[int, list[str]]  # its line in the file, and its cells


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
        """The column under the first of these names that is present, in any case."""
        for name in names:
            found = [k for k, written in enumerate(self.header) if written == name]
            found = found or [k for k, text in enumerate(self.header) if fold(text) == fold(name)]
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
        return _has_number([cells[column] for _, cells in self.rows])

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


def _rows(path: Path, text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [_as_typed(cell) for cell in raw]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise ValueError(f"{path}, line {reader.line_num}: {error}; check the quotes") from None


def _as_typed(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff"))
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _filled(cells: list[str]) -> int:
    return max(k for k, cell in enumerate(cells, 1) if cell)


def _has_number(cells: list[str]) -> bool:
    return any(parse_cell(cell, mark) is not None for cell in cells for mark in ".,")


def _find_header(path: Path, rows: list[Row]) -> int:
    """The widest row of words before the numbers. Among equals, one before a gap is a title."""
    candidates: list[int] = []
    for k, (_, cells) in enumerate(rows[:_SNIFFED_ROWS]):
        if sum(map(bool, cells)) > 1 and not _has_number(cells):
            candidates.append(k)
        elif candidates and _has_number(cells) and sum(map(bool, cells)) > 1:
            widest = max(_filled(rows[at][1]) for at in candidates)
            *earlier, last = (at for at in candidates if _filled(rows[at][1]) == widest)
            return next((at for at in earlier if rows[at + 1][0] == rows[at][0] + 1), last)
    raise ValueError(
        f"{path}, line {rows[0][0] if rows else 1}: no table found; give a row of column names"
        " and then rows of numbers, parted by commas, semicolons or tabs"
    )


def read_table(path: Path) -> Table:
    text = read_text(path, MEGABYTES)

    def evenness(delimiter: str) -> int:
        sample = itertools.islice(_rows(path, text, delimiter, strict=False), _SNIFFED_ROWS)
        return max(Counter(len(cells) for _, cells in sample if len(cells) > 1).values(), default=0)

    delimiter = max(_DELIMITERS, key=evenness)
    rows = list(_rows(path, text, delimiter, strict=True))
    at = _find_header(path, rows)
    widest = _filled(rows[at][1])
    header = rows[at][1][:widest]
    table = Table(path, rows[at][0], header, [], delimiter)
    for line, cells in rows[:at]:
        if _has_number(cells) and sum(map(bool, cells)) >= max(3, widest):
            raise table.error(line, "this row of numbers is above the header; move it down")
    for line, cells in rows[at + 1 :]:
        if _filled(cells) > widest or len(cells) < widest:
            cause = f"the row has {len(cells)} cells and the header {widest}"
            raise table.error(line, f"{cause}; look for a missing cell, a note or a decimal comma")
        table.rows.append((line, cells[:widest]))
    return table


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            [f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA_STARTS) else c for c in row]
            for row in itertools.chain([header], rows)
        )
