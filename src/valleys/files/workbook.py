"""Reads the sheets of an .xlsx workbook as rows of text, in which each cell keeps its kind.

A percentage is given as it is shown, a duration as a `Duration`, a formula as its saved value or as
`UNCOMPUTED`, and a cell that is merged down several rows in each of them.
"""

import bisect
import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from valleys._checks import unknown
from valleys._warnings import suppress_foreign_warnings
from valleys.files.cells import UNCOMPUTED, Row
from valleys.files.rows import as_typed
from valleys.files.times import Duration

# A workbook may be a thousand times larger than its file.
_MOST_CELLS = 10_000_000
_MOST_MEGABYTES = 256
_LARGEST_ROW_MEGABYTES = 8  # A row, or a text, is held in memory whole while it is parsed.
_PARSED_PARTS = re.compile(r"worksheets/[^/]*$|(sharedStrings|styles|workbook)\.xml$")
_ITEM_END = re.compile(rb"[</:](?:row|si)\b")
_CELL_START = re.compile(rb"<(?:\w+:)?(?:c|row|si|mergeCell)[ />]")
_WIDEST_GAP = 20  # empty columns; the others are cut out
_LITERALS = re.compile(r'"[^"]*"|\\.|_.')  # in a number format

Grid = dict[int, dict[int, str]]  # the cells that hold something, by row and by column


class _TooLargeError(Exception):
    pass


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets_of(path: Path, data: bytes, only: str | None = None) -> dict[str, list[Row]]:
    """Return the rows of the sheet named `only`, or else of each visible sheet."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(archive)
        with suppress_foreign_warnings():  # of styles and extensions that it skips
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            chosen = [sheet for sheet in book.worksheets if _is_chosen(sheet, only)]
            awaits_calculation = _awaits_calculation(archive)
            sheets = {one.title: _rows(_grid(one, awaits_calculation)) for one in chosen}
    except _TooLargeError as error:
        raise ValueError(f"{path} is too large: {error}; save just the table as CSV") from None
    except Exception as error:  # A damaged archive fails in any of many ways.
        raise ValueError(f"{path} cannot be read as .xlsx ({error}); save it as CSV") from None
    if only is not None and not sheets:
        raise ValueError(f"{path} has an {unknown('sheet', only, book.sheetnames)}")
    return sheets


def _is_chosen(sheet: Any, only: str | None) -> bool:
    if only is None:
        return bool(sheet.sheet_state == "visible")
    return bool(sheet.title.strip().casefold() == only.strip().casefold())


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook past a limit, in one quick pass that holds little in memory."""
    parts = [part for part in archive.infolist() if _PARSED_PARTS.search(part.filename)]
    if sum(part.file_size for part in parts) > _MOST_MEGABYTES << 20:
        raise _TooLargeError(f"it unpacks to more than the limit of {_MOST_MEGABYTES} MB")
    cells = 0
    for part in parts:
        megabytes_in_one_item = 0
        with archive.open(part) as file:
            while megabyte := file.read(1 << 20):
                cells += len(_CELL_START.findall(megabyte))
                megabytes_in_one_item += 1
                if _ITEM_END.search(megabyte):
                    megabytes_in_one_item = 0
                if megabytes_in_one_item > _LARGEST_ROW_MEGABYTES:
                    raise _TooLargeError(
                        f"one row or text has more than the limit of {_LARGEST_ROW_MEGABYTES} MB"
                    )
                _check_cells(cells)


def _check_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise _TooLargeError(f"it has more than the limit of {_MOST_CELLS:,} cells")


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Tell whether the workbook asks to be recalculated, which openpyxl misreports."""
    parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in parts)


def _grid(sheet: Any, awaits_calculation: bool) -> Grid:
    """Read a sheet's filled cells as text, by row and column."""
    # openpyxl's own iteration pads every row, and drops the formulas and the merged ranges.
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    formulas: dict[tuple[int, int], Any] = {}

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell: dict[str, Any] = super().parse_cell(element)
            gives_empty_text = cell["value"] is None and element.get("t") == "str"
            if element.find(FORMULA_TAG) is not None:
                formulas[cell["row"], cell["column"]] = "" if gives_empty_text else cell["value"]
            return cell

    book = sheet.parent
    percent_styles = set(_percent_styles(book))
    grid: Grid = {}
    with sheet._get_source() as source:
        parser = Parser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for line, cells in parser.parse():
            for cell in cells:
                if text := _shown(cell["value"], cell["style_id"] in percent_styles):
                    grid.setdefault(line, {})[cell["column"]] = text
    # XlsxWriter stores 0 for every formula, and marks the workbook for Excel to compute them.
    has_placeholders = awaits_calculation and not any(formulas.values())
    for (line, column), value in formulas.items():
        if value is None or (has_placeholders and value == 0):
            grid.setdefault(line, {})[column] = UNCOMPUTED
    _fill_merged(grid, parser.merged_cells.mergeCell if parser.merged_cells else [])
    return grid


def _percent_styles(book: Any) -> Iterator[int]:
    from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE

    formats = BUILTIN_FORMATS | dict(enumerate(book._number_formats, BUILTIN_FORMATS_MAX_SIZE))
    for index, style in enumerate(book._cell_styles):
        if "%" in _LITERALS.sub("", formats.get(style.numFmtId, "")):
            yield index


def _shown(value: Any, is_percent: bool) -> str:
    if isinstance(value, datetime.timedelta):
        return Duration.of(value)
    if is_percent and type(value) in (int, float):
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    return "" if value is None else as_typed(str(value))


def _fill_merged(grid: Grid, ranges: list[Any]) -> None:
    """Repeat a merged cell in the rows below it that hold anything else."""
    lines = sorted(grid)
    count = 0
    for merged in ranges:
        if text := grid.get(merged.min_row, {}).get(merged.min_col):
            below = slice(
                bisect.bisect(lines, merged.min_row), bisect.bisect(lines, merged.max_row)
            )
            count += below.stop - below.start
            _check_cells(count)
            for line in lines[below]:
                grid[line][merged.min_col] = text


def _rows(grid: Grid) -> list[Row]:
    """Lay the cells out from the first column that holds any, without wide gaps."""
    places: dict[int, int] = {}
    previous = None
    for column in sorted({column for cells in grid.values() for column in cells}):
        if previous is None:
            places[column] = 0
        else:
            places[column] = places[previous] + min(column - previous, _WIDEST_GAP)
        previous = column
    _check_cells(sum(places[max(cells)] + 1 for cells in grid.values()))
    rows = []
    for line, cells in sorted(grid.items()):
        row = [""] * (places[max(cells)] + 1)
        for column, text in cells.items():
            row[places[column]] = text
        rows.append((line, row))
    return rows
