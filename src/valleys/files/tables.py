"""Tables: read as spreadsheets and instruments save them, and written safely for spreadsheets."""

import csv
import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from valleys._checks import near_miss
from valleys.files import times
from valleys.files.cells import (
    UNCOMPUTED,
    cell_at,
    count_matches,
    filled,
    has_datum,
    is_datum,
    is_error,
    is_missing,
    matches,
    split_unit,
    unit_in_title,
)
from valleys.files.layout import WORKBOOK, Layout, find_layout, layouts_in, with_all_rows
from valleys.files.numbers import parse_cell
from valleys.files.rows import DELIMITERS, FORMULA_STARTS, cells_of
from valleys.files.selection import Columns, holds_number, name_lines, select_rows
from valleys.files.text import decode, plain_text, read_bytes
from valleys.files.units import unit_named
from valleys.files.workbook import is_workbook, sheets_of
from valleys.files.writing import replacing

MEGABYTES = 64
_OF_DATES = re.compile(r"date|day|datum|fecha|jour|time|when|stamp|yymm", re.IGNORECASE)


@dataclass(frozen=True)
class TableFile:
    """The path of a table, with the sheet to read if it is a workbook."""

    path: Path
    sheet: str | None = None

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return str(self.path)

    def read(self) -> bytes:
        data = read_bytes(self.path, MEGABYTES)
        if self.sheet is not None and not is_workbook(data):
            raise ValueError(f"{self} is no workbook, and has no sheet {self.sheet!r}; name none")
        return data


class Elapsed(NamedTuple):
    columns: list[list[float]]
    unit: str  # with the origin, as in "days since 2024-03-01"


class Table:
    """Look its columns up, `select` those that will be used, and then read them."""

    def __init__(self, path: Path, layout: Layout, sheet: str | None = None) -> None:
        self.path = path
        self.sheet = sheet
        self._layout = layout
        self.header_line, names = layout.header
        self.header = names[: filled(names)]
        self.named = layout.named
        self.rows = layout.rows
        self.cell_units: dict[int, str] = {}  # of the columns whose numbers were read with one

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {cause}")

    def warn(self, lines: Sequence[int], remark: str) -> None:
        if lines:
            warnings.warn(f"{self.path}, {name_lines(lines)}: {remark}", stacklevel=1)

    def find(self, *names: str) -> int | None:
        """Return the column under the first of these names that is there, or None."""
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
        """Return its name, with the unit from a row of units or from its cells."""
        name = self.header[column]
        unit = cell_at(self._layout.units, column).strip("()[]")
        if not (unit or unit_in_title(name)):
            unit = self.cell_units.get(column, "")
        return name if unit in ("", "-", "1") else f"{name} ({unit})"

    def select(
        self,
        numbers: Sequence[int],
        options: Mapping[int, Callable[[str], bool]] | None = None,
        keeps_summaries: bool = False,
        is_typed: bool = False,
    ) -> None:
        """Keep the rows of data, and warn of each other row that holds a number.

        Parameters
        ----------
        numbers
            The columns that will be read as numbers or times.
        options
            For each column of a choice, what tells whether a cell is an option.
        keeps_summaries
            Rows of totals or means stay among the data.
        is_typed
            People add rows by hand, so a row may end early, and there may be none yet.
        """
        layout = self._layout
        headers = [layout.header[1], layout.units] if self.named else []
        columns = Columns(numbers, options or {}, headers, keeps_summaries)
        selection = select_rows(layout.above, layout.rows, columns)
        self.rows = selection.rows
        for remark, lines in selection.remarks.items():
            self.warn(lines, remark)
        if not is_typed:
            self._check_one_table(numbers)
        if not (self.rows or is_typed):
            raise self.error(self.header_line, "there are no rows of data below the header")
        self._check_widths(numbers, may_end_early=is_typed or layout.delimiter == WORKBOOK)
        self._check_unnamed_columns(numbers)
        self._warn_of_quoted_rows()

    def _check_one_table(self, numbers: Sequence[int]) -> None:
        for line, cells in self.rows:
            own = [cell_at(cells, column) for column in numbers]
            if len(own) > 1 and not any(is_missing(cell) or holds_number([cell]) for cell in own):
                raise self.error(
                    line,
                    f"{own} stand where numbers belong. If another table starts here, put it in a"
                    " file of its own",
                )

    def _check_widths(self, numbers: Sequence[int], may_end_early: bool) -> None:
        """Refuse a row whose cells may have slipped into other columns."""
        layout = self._layout
        width = len(layout.header[1])
        # An empty note at the end of a row may lack its delimiter.
        least = 0 if may_end_early else min(max([*numbers, *layout.numeric]) + 1, len(self.header))
        last_is_numeric = width - 1 in (*numbers, *layout.numeric)
        for line, cells in self.rows:
            is_long = filled(cells) > width and layout.delimiter != WORKBOOK
            # A number in the last column with words after it has not slipped.
            has_a_note = is_long and last_is_numeric and not is_datum(cells[width])
            if len(cells) < least or (is_long and not has_a_note):
                raise self.error(
                    line,
                    f"the row has {len(cells)} cells and the header {width}; look for a missing"
                    " cell, a column without a name, or a decimal comma",
                )

    def _check_unnamed_columns(self, numbers: Sequence[int]) -> None:
        """Refuse or name numbers under no heading, as a merged heading leaves them."""
        lines_by_column: dict[int, list[int]] = {}
        for line, cells in self.rows:
            for column, cell in enumerate(cells):
                if column and cell and not cell_at(self.header, column) and is_datum(cell):
                    lines_by_column.setdefault(column, []).append(line)
        for column, lines in sorted(lines_by_column.items()):
            if column - 1 in numbers and 2 * len(lines) > len(self.rows):
                raise self.error(
                    self.header_line,
                    f"column {column + 1} has numbers but no name. If they are replicates of"
                    f" {self.header[column - 1]!r}, give each a row of its own; otherwise name it",
                )
            self.warn(lines, f"column {column + 1} has no name, so its numbers are not used")

    def _warn_of_quoted_rows(self) -> None:
        """Warn of rows that two stray quotes have swallowed into one cell."""
        if self._layout.delimiter not in DELIMITERS:
            return
        swallowed = []
        for line, cells in self.rows:
            for offset, text in enumerate("".join(cells).split("\n")[1:], 1):
                inner = cells_of(text, self._layout.delimiter)
                if len(inner) >= len(self.header) and has_datum(inner):
                    swallowed.append(line + offset)
        self.warn(swallowed, "read as part of a quoted cell above, and not as a row")

    def cells(self, column: int) -> list[str]:
        cells = [cell_at(cells, column) for _, cells in self.rows]
        if UNCOMPUTED in cells:
            raise self.error(
                self.rows[cells.index(UNCOMPUTED)][0],
                f"the formula under {cell_at(self.header, column)!r} has not been computed; open"
                " the workbook in Excel or LibreOffice, and save it",
            )
        return cells

    def holds_numbers(self, column: int) -> bool:
        return has_datum(self.cells(column))

    def holds_times(self, column: int, are_expected: bool) -> bool:
        """Tell whether it has dates or times. Numbers such as 20240131 need a word to say so."""
        cells = [cell for cell in self.cells(column) if not (is_missing(cell) or is_error(cell))]
        if not cells or not all(map(times.expanded_date, cells)):
            return bool(cells) and times.is_time(cells[0])
        if are_expected or _OF_DATES.search(self.header[column]) or not cells[0].isdecimal():
            return True
        raise self.error(
            self.header_line,
            f"the numbers under {self.header[column]!r}, such as {cells[0]}, look like dates. If"
            f" they are, give --time-unit; if not, write one of them like {cells[0]}.0",
        )

    def elapsed(self, columns: Sequence[int], time_unit: str | None) -> Elapsed:
        """Read columns of dates or times, all in one unit and from one origin."""
        size = len(self.rows)
        cells = [cell for column in columns for cell in self._times(column)]

        def refusal(index: int, cause: str) -> ValueError:
            where = f"{cells[index]!r} under {self.header[columns[index // size]]!r}"
            return self.error(self.rows[index % size][0], f"{where} {cause}")

        titles = " ".join(map(self.title, columns))
        seconds, origin = times.elapsed_seconds(cells, titles, refusal)
        try:
            unit = times.choose_unit(seconds, time_unit, "--time-unit")
        except ValueError as error:
            raise self.error(self.header_line, str(error)) from None
        values = [time / unit.seconds for time in seconds]
        parts = [values[first : first + size] for first in range(0, len(values), size)]
        return Elapsed(parts, unit.name + origin)

    def _times(self, column: int) -> list[str]:
        """Return a column's times as text. A time of day takes the date in the column before."""
        found = []
        for (_, cells), cell in zip(self.rows, self.cells(column), strict=True):
            before = cell_at(cells, max(column - 1, 0))
            date = times.expanded_date(before) or before
            is_of_day = times.is_clock(cell) and not isinstance(cell, times.Duration)
            if is_missing(cell) or is_error(cell):
                found.append("")
            elif is_of_day and times.is_date(date):
                found.append(f"{date} {cell}")
            else:
                found.append(times.expanded_date(cell) or cell)
        return found

    def numbers(self, columns: Sequence[int]) -> list[list[float]]:
        """Read these columns of every row. An empty cell, or a formula's error, is NaN."""
        texts = {column: self._without_unit(column) for column in columns}
        overall = _decimal_mark(zip(*texts.values(), strict=True))
        marks = {column: _decimal_mark([texts[column]]) or overall for column in columns}
        errors = [
            line
            for row, (line, _) in enumerate(self.rows)
            if any(is_error(texts[column][row]) for column in columns)
        ]
        self.warn(errors, "a formula's error is taken for a missing value")
        return [
            [self._number(line, column, texts[column][row], marks[column]) for column in columns]
            for row, (line, _) in enumerate(self.rows)
        ]

    def _without_unit(self, column: int) -> list[str]:
        """Return a column's numbers as text. All must have one unit, which the header may state."""
        pairs = [split_unit(cell) for cell in self.cells(column)]
        unit = next((unit for _, unit in pairs if unit), "")
        if not unit:
            return [text for text, _ in pairs]
        stated = unit_in_title(self.title(column))
        expected = stated if unit_named(stated) else unit
        for (line, _), (text, own) in zip(self.rows, pairs, strict=True):
            needs_none = expected in (stated, "°C") or not is_datum(text) or not text.strip("0.,")
            if own != expected and (own or not needs_none):
                raise self.error(
                    line,
                    f"{f'{text} {own}'.strip()!r} under {self.header[column]!r} is not in"
                    f" {expected}, as that column is; give all its numbers in one unit",
                )
        self.cell_units[column] = unit
        if unit == "%" and self._layout.delimiter == WORKBOOK:
            remark = f"{self.header[column]!r} is read in percent, as it is shown: 1.5% is 1.5"
            self.warn([self.header_line], remark)
        return [text for text, _ in pairs]

    def decimal_mark(self, columns: Sequence[int]) -> str:
        rows = ([split_unit(cell_at(cells, k))[0] for k in columns] for _, cells in self.rows)
        return _decimal_mark(rows) or self._usual_mark

    @property
    def _usual_mark(self) -> str:
        return "," if self._layout.delimiter == ";" else "."

    def _number(self, line: int, column: int, text: str, decimal: str | None) -> float:
        """Return a cell's number, or refuse one that is unreadable or reads two ways."""
        if is_missing(text) or is_error(text):
            return math.nan
        where = f"{text!r} under {self.header[column]!r}"
        mark = decimal or self._usual_mark
        grouping = "," if mark == "." else "."
        value = parse_cell(text, mark)
        if value is None:
            cause = "is no number"
            if parse_cell(text, grouping) is not None:
                cause = "has another decimal mark than the numbers before it"
            advice = f"write it like 12{mark}5, with any unit in the header, or leave it empty"
            raise self.error(line, f"{where} {cause}; {advice}")
        # A plain space groups digits only where the decimal mark is a comma.
        if " " in text and "," not in text and self._usual_mark == ".":
            raise self.error(line, f"{where} may be two numbers; remove the space, or part them")
        as_decimal = parse_cell(text, grouping) if grouping in text else None
        if as_decimal is not None and decimal != ".":
            cause = f"{where} may be {value:g} or {as_decimal:g}"
            raise self.error(line, f"{cause}; save the table without thousands separators")
        return value


def _decimal_mark(rows: Iterable[Sequence[str]]) -> str | None:
    """Return the mark of the first number that can be read in only one way."""
    for cell in itertools.chain.from_iterable(rows):
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if parse_cell(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def read_table(file: Path | TableFile, wanted: Sequence[str] = (), unnamed: bool = False) -> Table:
    """Read a text file or a workbook.

    `wanted` are names that its header may have, which tell that from a title or a preamble.
    `unnamed` allows bare numbers: two columns are x and y, and more are x1, x2 and so on.
    """
    file = file if isinstance(file, TableFile) else TableFile(file)
    data = file.read()
    if is_workbook(data):
        sheets = sheets_of(file.path, data, file.sheet)
        found = {name: find_layout(rows, WORKBOOK, wanted) for name, rows in sheets.items()}
        layouts = {name: one for name, one in found.items() if one and (one.named or unnamed)}
        if layouts:
            sheet = only_sheet(file.path, layouts, wanted)
            return Table(file.path, layouts[sheet], sheet)
    else:
        text = plain_text(file.path, decode(data))
        readings = [one for one in layouts_in(text, wanted) if one.named or unnamed]
        if readings:
            layout = max(readings, key=lambda one: _plausibility(one, wanted))
            return Table(file.path, with_all_rows(text, layout))
    raise ValueError(
        f"{file}, line 1: no table found; give a row of column names and then rows of plain"
        " numbers, parted by commas, semicolons, tabs or spaces"
    )


def _plausibility(layout: Layout, wanted: Sequence[str]) -> tuple[bool, bool]:
    has_a_name = count_matches(layout.header[1], wanted) > 0
    is_clear = layout.delimiter in DELIMITERS or has_a_name or not wanted
    return has_a_name, layout.named and is_clear


def only_sheet(path: Path, layouts: Mapping[str, Layout], wanted: Sequence[str]) -> str:
    """Return the sheet that has the most `wanted` names, and refuse to choose among equals."""
    hits = {name: count_matches(layout.header[1], wanted) for name, layout in layouts.items()}
    best = [name for name in hits if hits[name] == max(hits.values())]
    if len(best) > 1:
        raise ValueError(
            f"{path} has such a table in each of the sheets {', '.join(map(repr, best))}; choose"
            " one with --sheet, or put their rows in one sheet"
        )
    return best[0]


def as_text_cell(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            map(as_text_cell, row) for row in itertools.chain([header], rows)
        )
