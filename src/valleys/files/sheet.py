"""A sheet that people keep by hand, and that we add rows to. No byte of theirs is changed."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from valleys.files.body import is_summary_label
from valleys.files.cells import filled, is_datum, matches
from valleys.files.layout import Layout
from valleys.files.rows import DELIMITERS, Row, is_workbook, rows_of, sheets_of
from valleys.files.tables import MEGABYTES, Table, as_text_cell
from valleys.files.text import as_text, encoding_of, read_bytes
from valleys.files.writing import append

_MOST_ABOVE = 100  # rows that may precede the header


class Sheet:
    """Its header is found by its names alone, since there may be no number below it yet."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path, self._names = path, list(names)
        self._data = read_bytes(path, MEGABYTES) if path.exists() else b""
        self.is_workbook = is_workbook(self._data) or (
            path.suffix.lower() == ".xlsx" and not self._data
        )
        if not self._data and path.suffix.lower() in (".xls", ".ods", ".numbers"):
            raise ValueError(f"{path} is of a kind that cannot be read; name a .csv or an .xlsx")
        self._text = "" if self.is_workbook else as_text(path, self._data)
        self.is_new = not (is_workbook(self._data) or self._text.strip())
        self._delimiter, rows = max(self._readings(), key=lambda one: self._header_in(one[1])[0])
        at = self._header_in(rows)[1]
        header = (1, self._names) if self.is_new or not rows else rows[at]
        layout = Layout(self._delimiter, header, True, [], [], rows[at + 1 :], ())
        self.table = Table(path, layout)

    def _readings(self) -> list[tuple[str, list[Row]]]:
        if is_workbook(self._data):
            return [("\t", rows) for rows in sheets_of(self.path, self._data).values()] or [
                ("\t", [])
            ]
        if self.is_new:
            return [("\t" if self.is_workbook or self.path.suffix.lower() == ".tsv" else ",", [])]
        return [(one, list(rows_of(self._text.split("\n"), one))) for one in DELIMITERS]

    def _header_in(self, rows: list[Row]) -> tuple[int, int]:
        """How many of the names the best row has, and which row that is."""
        hits = [
            sum(bool(matches(cells, name)[1]) for name in self._names)
            for _, cells in rows[:_MOST_ABOVE]
        ]
        return max(hits, default=0), hits.index(max(hits)) if hits else 0

    def select(self, settings: Sequence[int], numeric: Sequence[int], options: set[str]) -> None:
        """Keep the rows that are experiments: not notes, units, totals or the header again."""
        table, rows = self.table, []
        for line, cells in table.rows:
            whole = cells + [""] * (len(table.header) - len(cells))
            own = [whole[k] for k in settings]
            is_set = any(is_datum(cell) or cell.casefold() in options for cell in own)
            if is_summary_label(cells[0]) and cells[0].casefold() not in options:
                is_set = (
                    is_set and 0 not in settings and all(own) and not set(settings) <= set(numeric)
                )
            if is_set and not (cells[0].startswith("#") and (0 in settings or not all(own))):
                if (
                    filled(cells) > len(table.header)
                    and self._delimiter == ","
                    and is_datum(cells[len(table.header)])
                ):
                    raise table.error(
                        line,
                        "the row has more cells than the header; look for a decimal comma,"
                        " or name the column",
                    )
                rows.append((line, whole))
        table.rows = rows

    def lines(self, rows: Sequence[Mapping[int, Any]], decimal: str) -> str:
        """Rows of cells by column, as the sheet writes its own."""
        ending = next(
            iter(
                re.findall(
                    "\r\n|\n|\r", self._data[:65536].decode(encoding_of(self._data), "ignore")
                )
            ),
            "\n",
        )
        ending = "\n" if self.is_workbook else ending
        writer = csv.writer(text := io.StringIO(), delimiter=self._delimiter, lineterminator=ending)
        if self.is_new:
            writer.writerow(map(as_text_cell, self._names))
        for row in rows:
            cells = (row.get(k, "") for k in range(len(self.table.header)))
            writer.writerow(_shown(cell, decimal) for cell in cells)
        return text.getvalue()

    def append(self, lines: str) -> None:
        """Add lines at the end of the file itself, which others may own or link to."""
        encoding, data = encoding_of(self._data), self._data
        if not encoding.startswith(("utf-16", "utf-32")):
            data = data.rstrip(b"\0\x1a")
        if self._text and not self._text.endswith("\n"):
            lines = ("\r\n" if lines.endswith("\r\n") else lines[-1]) + lines
        if not data and not lines.isascii():
            lines = "\ufeff" + lines  # without which Excel takes it for Windows-1252
        try:
            added = lines.encode(encoding)
        except UnicodeError as error:
            raise ValueError(
                f"{self.path} cannot hold these rows ({error}); save it as UTF-8"
            ) from None
        if (self.path.read_bytes() if self.path.exists() else b"") != self._data:
            raise ValueError(f"{self.path} was changed meanwhile, and is left so; call again")
        append(self.path, added, len(data))


def _shown(cell: Any, decimal: str) -> Any:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return as_text_cell(cell)
