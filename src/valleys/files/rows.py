"""Cuts the lines of a text into rows of cells."""

import csv
import re
import unicodedata
from collections.abc import Iterator

from valleys.files.cells import Row

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# In order of preference, since a comma may be a decimal mark.
DELIMITERS = "\t", ";", "|", ","
# The ways in which blanks part cells.
SPACE = " "
SPACES = "  "
SPACE_BUT_IN_TIMES = " T"
_WORDS = {
    SPACE: re.compile(r'"([^"]*)"|(\S+)'),
    SPACES: re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
    SPACE_BUT_IN_TIMES: re.compile(
        r'"([^"]*)"|((?:\d+[-/.]\w+[-/.]\d+ +)?\d+:\d\d\S*(?: [AaPp][Mm]\b)?|\S+)'
    ),
}
_MOST_LINES_IN_A_CELL = 100


def rows_of(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield those that are not empty."""
    rows: Iterator[Row]
    if delimiter in _WORDS:
        rows = ((number, cells_of(line, delimiter)) for number, line in enumerate(lines, 1))
    else:
        rows = _records(lines, delimiter)
    return (row for row in rows if any(row[1]))


def cells_of(line: str, delimiter: str) -> list[str]:
    """Cut one line at a delimiter, heeding quotes."""
    if delimiter in _WORDS:
        cells = [quoted or bare for quoted, bare in _WORDS[delimiter].findall(line)]
    elif not _is_quoted(line, delimiter):
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a line end outside quotes, or a vast cell
            cells = line.split(delimiter)
    return [as_typed(cell) for cell in cells]


def as_typed(cell: str) -> str:
    """Strip a cell of blanks, and of the apostrophe that keeps it from being a formula."""
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.strip("\u200b\ufeff"))
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def _is_quoted(line: str, delimiter: str) -> bool:
    """Tell whether a line quotes a cell. Ditto marks and a quote that is left open do not."""
    quotes = line.count('"')
    ditto_marks = sum(cell.strip() == '"' for cell in line.split(delimiter)) if quotes else 0
    return quotes % 2 == 0 and quotes > ditto_marks


def _records(lines: list[str], delimiter: str) -> Iterator[Row]:
    first = 0
    while first < len(lines):
        last = _end_of_record(lines, first, delimiter)
        yield first + 1, cells_of("\n".join(lines[first : last + 1]), delimiter)
        first = last + 1


def _end_of_record(lines: list[str], first: int, delimiter: str) -> int:
    """Return the last line of a row, which has several if a cell is quoted as RFC 4180 has it."""
    if lines[first].count('"') % 2 == 0:
        return first
    for last in range(first + 1, min(first + _MOST_LINES_IN_A_CELL, len(lines))):
        if lines[last].count('"') % 2 == 0:
            continue
        record = "\n".join(lines[first : last + 1])
        # A cell that is a ditto mark does not close a quote.
        ends_in_a_ditto_mark = f'{delimiter}"{delimiter}' in lines[last] + delimiter
        if ends_in_a_ditto_mark or not _is_quoted(record, delimiter):
            return first
        try:
            next(csv.reader([record], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return first
        return last
    return first
