"""A sheet that people keep by hand, and that we add rows to. No byte of theirs is changed."""

import codecs
import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from valleys.files.cells import Row, count_matches, matches
from valleys.files.layout import WORKBOOK, Layout
from valleys.files.rows import DELIMITERS, rows_of
from valleys.files.selection import holds_number
from valleys.files.tables import Table, TableFile, as_text_cell, only_sheet
from valleys.files.text import decode, plain_text, without_padding
from valleys.files.units import unit_named
from valleys.files.workbook import is_workbook, sheets_of
from valleys.files.writing import append

_MOST_ABOVE = 100  # rows that may precede the header


class Sheet:
    """Its header is found by its names alone, since there may be no number below it yet."""

    def __init__(self, path: Path, names: Sequence[str], sheet: str | None = None) -> None:
        self.path = path
        self._names = list(names)
        self._data = TableFile(path, sheet).read() if path.exists() else b""
        suffix = path.suffix.lower()
        if not self._data and suffix in (".xls", ".ods", ".numbers"):
            raise ValueError(f"{path} is of a kind that cannot be read; name a .csv or an .xlsx")
        self.is_workbook = is_workbook(self._data) or (suffix == ".xlsx" and not self._data)
        self._decoded = decode(b"" if self.is_workbook else self._data)
        layouts = self._layouts(sheet)
        self.is_new = not layouts
        if not layouts:
            delimiter = "\t" if suffix == ".tsv" else ","
            layout = Layout(delimiter, (1, self._names), True, [], [], [], ())
        elif self.is_workbook:
            sheet = only_sheet(path, layouts, self._names)
            layout = layouts[sheet]
        else:
            layout = max(layouts.values(), key=lambda one: count_matches(one.header[1], names))
        self._delimiter = "\t" if self.is_workbook else layout.delimiter
        self.table = Table(path, layout, sheet)

    def _layouts(self, sheet: str | None) -> dict[str, Layout]:
        """Return one for each sheet of a workbook, or for each delimiter of a text."""
        if is_workbook(self._data):
            sheets = sheets_of(self.path, self._data, sheet)
            return {name: self._layout(rows, WORKBOOK) for name, rows in sheets.items() if rows}
        lines = plain_text(self.path, self._decoded).split("\n")
        readings = {delimiter: list(rows_of(lines, delimiter)) for delimiter in DELIMITERS}
        return {one: self._layout(rows, one) for one, rows in readings.items() if rows}

    def _layout(self, rows: list[Row], delimiter: str) -> Layout:
        hits = [count_matches(cells, self._names) for _, cells in rows[:_MOST_ABOVE]]
        at = hits.index(max(hits))
        below = rows[at + 1 :]
        units = below[0][1] if below and self._gives_units(rows[at][1], below[0][1]) else []
        return Layout(delimiter, rows[at], True, units, rows[:at], below[bool(units) :], ())

    def _gives_units(self, header: list[str], cells: list[str]) -> bool:
        """Tell whether a row is one of units. Unlike a row of options, it fills a result's cell."""
        results = [cells[k] for k in matches(header, self._names[-1])[1] if k < len(cells)]
        has_a_unit = any(unit_named(cell.strip("()[]")) for cell in results)
        return has_a_unit and not holds_number(cells)

    def lines(self, rows: Sequence[Mapping[int, Any]], decimal: str) -> str:
        """Write rows of cells by column, as the sheet writes its own."""
        line_end = re.search("\r\n|\n|\r", self._decoded.text)
        text = io.StringIO()
        writer = csv.writer(
            text, delimiter=self._delimiter, lineterminator=line_end[0] if line_end else "\n"
        )
        if self.is_new:
            writer.writerow(map(as_text_cell, self._names))
        columns = range(len(self.table.header))
        for row in rows:
            writer.writerow(self._shown(row.get(k, ""), k, decimal) for k in columns)
        return text.getvalue()

    def _shown(self, cell: Any, column: int, decimal: str) -> Any:
        if isinstance(cell, bool) or not isinstance(cell, int | float):
            return as_text_cell(cell)
        number = repr(cell).removesuffix(".0").replace(".", decimal)
        unit = self.table.cell_units.get(column, "")
        return number + unit if unit in ("", "%") else f"{number} {unit}"

    def append(self, lines: str) -> None:
        """Add lines at the end of the file itself, which others may own or link to."""
        text, encoding, mark = self._decoded
        kept = without_padding(text)
        if kept and not kept.endswith(("\n", "\r")):
            lines = ("\r\n" if lines.endswith("\r\n") else lines[-1]) + lines
        try:
            added = lines.encode(encoding)
        except UnicodeError as error:
            raise ValueError(
                f"{self.path} cannot hold these rows ({error}); save it as UTF-8"
            ) from None
        if not self._data and not lines.isascii():
            added = codecs.BOM_UTF8 + added  # without which Excel takes it for Windows-1252
        if (self.path.read_bytes() if self.path.exists() else b"") != self._data:
            raise ValueError(f"{self.path} was changed meanwhile, and is left so; call again")
        append(self.path, added, start=len(mark + kept.encode(encoding)))
