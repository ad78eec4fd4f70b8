"""Finds the table in a text: its delimiter, its header and its rows."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from valleys.files.numbers import parse_cell

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
UNIT = re.compile(r"\s*(\([^()]*\)|\[[^][]*\])")
_DELIMITERS = "\t;|,"  # in order of preference, since a comma may be a decimal mark
_SNIFFED_ROWS = 200
_SPREADSHEET_ERROR = re.compile(r"#([A-ZÄÖÜ/0_]+[!?]|N/[AD]|NV)")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_REMARK_START = re.compile(r"^\s*#+ *(columns?\s*[:=]\s*)?", re.I)

Row = tuple[int, list[str]]  # its line in the file, and its cells


class Layout(NamedTuple):
    delimiter: str
    above: list[Row]
    header: Row
    rows: list[Row]


def find_layout(path: Path, text: str, unnamed: bool) -> Layout:
    """With `unnamed`, two columns without a header are x and y, and more are x1, x2 and so on."""

    def evenness(delimiter: str) -> int:
        rows = (
            row
            for row in _rows(path, text, delimiter, strict=False)
            if not _is_remark(row) or has_number(row[1])
        )
        sample = itertools.islice(rows, _SNIFFED_ROWS)
        return max(Counter(len(cells) for _, cells in sample if len(cells) > 1).values(), default=0)

    headless, line = [], 1
    for delimiter in max(_DELIMITERS, key=evenness), " ":
        if not (rows := _without_remarks(list(_rows(path, text, delimiter, strict=True)))):
            continue
        line, first = rows[0]
        if (at := _header_index(rows)) is not None:
            return Layout(delimiter, rows[:at], rows[at], rows[at + 1 :])
        if (
            filled(first) > 1
            and has_number(first)
            and (names := _commented_header(text, delimiter, rows[0]))
        ):
            return Layout(delimiter, [], names, rows)
        if (
            unnamed
            and (size := filled(first)) > 1
            and all(has_number([cell]) for cell in first[:size])
        ):
            made_up = ["x", "y"] if size == 2 else [f"x{k + 1}" for k in range(size)]
            headless.append(Layout(delimiter, [], (line, made_up), rows))
    if headless:
        return headless[0]
    raise ValueError(
        f"{path}, line {line}: no table found; give a row of column names and then rows of numbers,"
        " parted by commas, semicolons, tabs or spaces"
    )


def _rows(path: Path, text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    if delimiter == " ":
        yield from _spaced_rows(text)
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [_as_typed(cell) for cell in raw]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise ValueError(f"{path}, line {reader.line_num}: {error}; check the quotes") from None


def _spaced_rows(text: str) -> Iterator[Row]:
    for number, line in enumerate(io.StringIO(text), 1):
        words = [_as_typed(quoted or bare) for quoted, bare in _WORD.findall(line)]
        remark = next((k for k, word in enumerate(words) if _opens_remark(word)), len(words))
        if any(words[:remark]):
            yield number, words[:remark]


def _opens_remark(cell: str) -> bool:
    return cell.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cell)


def _is_remark(row: Row) -> bool:
    return _opens_remark(row[1][0])


def _without_remarks(rows: list[Row]) -> list[Row]:
    """Where the first column holds labels, one such as #3 is not a remark."""
    numeric = any(has_number(row[1][:1]) for row in rows[:_SNIFFED_ROWS])
    labelled = [not numeric and has_number(row[1]) and row[1][0][:2] != "# " for row in rows]
    return [row for row, label in zip(rows, labelled, strict=True) if label or not _is_remark(row)]


def _commented_header(text: str, delimiter: str, first: Row) -> Row | None:
    """The column names in the nearest remark above the first row, as instruments write them."""
    above = text.split("\n", first[0])[: first[0] - 1]
    for number in range(len(above), 0, -1):
        line = _REMARK_START.sub("", above[number - 1])
        for split in (
            dict.fromkeys([delimiter, " ", "\t", ","]) if line != above[number - 1] else ()
        ):
            spaced = UNIT.sub("", line) if split == " " else line
            _, names = next(_rows(Path(), spaced, split, strict=False), (0, []))
            if len(names) == filled(first[1]) and not has_number(names):
                return number, names
    return None


def _as_typed(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.strip().strip("\u200b\ufeff"))
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def filled(cells: list[str]) -> int:
    return max(k for k, cell in enumerate(cells, 1) if cell)


def has_number(cells: list[str]) -> bool:
    return any(parse_cell(cell, mark) is not None for cell in cells for mark in ".,")


def _header_index(rows: list[Row]) -> int | None:
    """The widest row of words before the numbers. Among equals, one before a gap is a title."""
    candidates: list[int] = []
    for k, (_, cells) in enumerate(rows[:_SNIFFED_ROWS]):
        if sum(map(bool, cells)) > 1 and not has_number(cells):
            candidates.append(k)
        elif candidates and has_number(cells) and sum(map(bool, cells)) > 1:
            widest = max(filled(rows[at][1]) for at in candidates)
            *earlier, last = (at for at in candidates if filled(rows[at][1]) == widest)
            return next((at for at in earlier if rows[at + 1][0] == rows[at][0] + 1), last)
    return None
