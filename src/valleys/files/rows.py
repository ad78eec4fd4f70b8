"""Cuts the lines of a text, or the sheets of a workbook, into rows of cells."""

import csv
import datetime
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from valleys._warnings import suppress_foreign_warnings

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# In order of preference, since a comma may be a decimal mark.
DELIMITERS = "\t", ";", "|", ","
SPACE, SPACES, SPACE_BUT_IN_TIMES = " ", "  ", " T"  # the ways in which blanks part cells
_WORDS = {
    SPACE: re.compile(r'"([^"]*)"|(\S+)'),
    SPACES: re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
    SPACE_BUT_IN_TIMES: re.compile(
        r'"([^"]*)"|((?:\d+[-/.]\w+[-/.]\d+ +)?\d+:\d\d\S*(?: [AaPp][Mm]\b)?|\S+)'
    ),
}
_MOST_LINES_IN_A_CELL = 30
_MOST_CELLS = 10_000_000  # of a workbook, which may be far larger than its file

Row = tuple[int, list[str]]  # its line in the file, and its cells


def rows_of(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Those that are not empty."""
    rows: Iterator[Row]
    if delimiter in _WORDS:
        rows = ((number, cells_of(line, delimiter)) for number, line in enumerate(lines, 1))
    else:
        rows = _records(lines, delimiter)
    return (row for row in rows if any(row[1]))


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter in _WORDS:
        cells = [quoted or bare for quoted, bare in _WORDS[delimiter].findall(line)]
    elif not _is_quoted(line, delimiter):
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a line end outside quotes, or a vast cell
            cells = line.split(delimiter)
    return [_as_typed(cell) for cell in cells]


def _is_quoted(line: str, delimiter: str) -> bool:
    """Ditto marks quote nothing, and nor does a quote that is left open."""
    quotes = line.count('"')
    return quotes % 2 == 0 and quotes > [*map(str.strip, line.split(delimiter))].count('"')


def _records(lines: list[str], delimiter: str) -> Iterator[Row]:
    """A quoted cell may span lines. A ditto mark, or a quote that is left open, must not."""
    bare = (re.sub('"[^"]*"', "", line) for line in lines[:1000])
    counts = Counter(line.count(delimiter) for line in bare if delimiter in line)
    usual, at = max(counts, key=counts.__getitem__, default=1), 0
    while at < len(lines):
        first, at = at, at + 1
        if (line := lines[first]).count('"') % 2:
            for last in range(at, min(at + _MOST_LINES_IN_A_CELL, len(lines))):
                if min(line.count(delimiter), lines[last].count(delimiter)) >= usual:
                    break
                if lines[last].count('"') % 2:
                    line, at = "\n".join(lines[first : last + 1]), last + 1
                    break
        yield first + 1, cells_of(line, delimiter)


def _as_typed(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.strip("\u200b\ufeff"))
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets_of(path: Path, data: bytes) -> dict[str, list[Row]]:
    """Each visible sheet of an .xlsx file, with formulas as the values that were last computed."""
    import openpyxl

    sheets, count = dict[str, list[Row]](), 0
    try:
        with suppress_foreign_warnings():  # of styles and extensions that it skips
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in (one for one in book.worksheets if one.sheet_state == "visible"):
                sheet.reset_dimensions()  # some writers state a wrong extent
                rows = sheets[sheet.title] = []
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    if (count := count + 1 + len(values)) > _MOST_CELLS:
                        raise OverflowError(f"it has over {_MOST_CELLS:,} cells")
                    if any(cells := [*map(_shown, values)]):
                        rows.append((number, cells))
    except Exception as error:  # a damaged archive fails in any of many ways
        raise ValueError(f"{path} cannot be read as .xlsx ({error}); save it as CSV") from None
    return {title: _rectangular(rows) for title, rows in sheets.items() if rows}


def _shown(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else _as_typed(str(value))


def _rectangular(rows: list[Row]) -> list[Row]:
    """Without the empty columns on the left, and with the empty cells on the right."""
    left = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in rows)
    width = max(len(cells) for _, cells in rows)
    return [(number, (cells + [""] * (width - len(cells)))[left:]) for number, cells in rows]
