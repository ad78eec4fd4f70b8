"""A curve in a program's table, read at the places where it was measured."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.files.cells import Row, bare_name, cell_at, is_missing, matches
from valleys.files.numbers import parse_either
from valleys.files.selection import COMMENT, REPEATED_HEADER, Columns, holds_number, select_rows
from valleys.programs.tokens import cells_of_a_line

_PLAIN_ROW = re.compile(r"[-+.0-9eE \t]*")
_WORD = re.compile(r"[^\W\d_]{2}")
_NO_NUMBER = re.compile(r"\*{3}|#{3}|\b(nan|inf|n/a)\b", re.IGNORECASE)
_ROW_COUNTERS = {"index", "idx", "row", "no.", "#"}
_SIX_DIGITS = 5.1e-6  # of a number: by so much, a printed end may fall short of the true one


class CurveError(Exception):
    pass


@dataclass(frozen=True)
class Wanted:
    """A column of the program's table: its place from 1 if it is given, or names it may have."""

    place: int | None = None
    names: Sequence[str] = ()

    def among(self, header: list[str]) -> int | None:
        """Return its index from 0, or None if neither the user nor the header says."""
        if self.place is not None:
            return self.place - 1
        for name in filter(None, self.names):
            found = matches(header, bare_name(name))[1]
            if len(found) == 1:
                return found[0]
        return None


def curve_at(places: Array, text: str, along: Wanted, column: Wanted) -> Array:
    """Interpolate by a monotone cubic, which does not overshoot at a step."""
    from scipy.interpolate import PchipInterpolator

    x, y = _read_curve(text, along, column)
    if x[0] > x[-1]:
        x = x[::-1]
        y = y[::-1]
    if (np.diff(x) < 0).any():
        raise CurveError("its x turns back, as with several sweeps; print one")
    is_last = np.append(np.diff(x) > 0, True)  # of rows that are too close for the printed digits
    x = x[is_last]
    y = y[is_last]
    inside = places.clip(x[0], x[-1])
    if (np.abs(inside - places) > _SIX_DIGITS * np.abs(places) + 1e-12 * np.ptp(x)).any():
        raise CurveError(
            f"it covers {x[0]:.6g} to {x[-1]:.6g}, and the data {places.min():.6g} to"
            f" {places.max():.6g}. It is never extrapolated"
        )
    return np.asarray(PchipInterpolator(x, y)(inside)) if len(x) > 1 else np.full(len(places), y[0])


def _read_curve(text: str, along: Wanted, column: Wanted) -> tuple[Array, Array]:
    """The table is the rows of the commonest width among those of numbers alone.

    A log may stand around it, and headers within it.
    """
    least = max(along.place or 1, column.place or 2)
    lines = text.split("\n")
    numbers = [_numbers(line, least) for line in lines]
    widths = Counter(len(row) for row in numbers if len(row) >= least and None not in row)
    if not widths:
        raise CurveError(f"there are no rows of {least} or more numbers")
    width = widths.most_common(1)[0][0]
    sound = [k for k, row in enumerate(numbers) if len(row) == width and None not in row]
    span = _with_broken_ends(lines, range(sound[0], sound[-1] + 1))
    above = [_cells(line.lstrip("#% "), least) for line in lines[: span.start]]
    columns = _choose_columns(_header(above, width), along, column)

    used = sound
    if len(sound) < len(span):
        rows = [(k + 1, _cells(lines[k], least)) for k in span]
        used = [line - 1 for line in _lines_of_data(rows, columns, above)]
    for k in used:
        if len(numbers[k]) != width or any(numbers[k][index] is None for index in columns):
            raise CurveError(f"line {k + 1} of its table cannot be read: {lines[k][:200].strip()}")
    x, y = np.array([[numbers[k][index] for index in columns] for k in used], float).T
    broken = x[~np.isfinite(x + y)]
    if broken.size:
        raise CurveError(f"column {columns[1] + 1} has no finite number at {broken[0]:.6g}")
    return x, y


def _cells(line: str, least: int) -> list[str]:
    return cells_of_a_line(line.strip(), least)


def _numbers(line: str, least: int) -> list[float | None]:
    if _PLAIN_ROW.fullmatch(line):  # the usual case, ten times as fast
        with contextlib.suppress(ValueError):
            return [*map(float, line.split())]
    return [*map(parse_either, _cells(line, least))]


def _with_broken_ends(lines: list[str], span: range) -> range:
    """Widen a table by the adjacent rows in which a number has overflowed or is missing."""

    def is_broken_row(line: str) -> bool:
        rest = _NO_NUMBER.sub(" ", line)
        return rest != line and bool(re.search(r"\d", rest)) and not _WORD.search(rest)

    start = span.start
    while start > 0 and is_broken_row(lines[start - 1]):
        start -= 1
    stop = span.stop
    while stop < len(lines) and is_broken_row(lines[stop]):
        stop += 1
    return range(start, stop)


def _header(above: list[list[str]], width: int) -> list[str]:
    """Return the names of the columns, which a row of units may follow, or nothing."""
    worded = [cells for cells in above if any(map(str.isalpha, "".join(cells)))]
    for cells in reversed(worded[-2:]):
        is_units = all(cell.startswith(("(", "[")) for cell in cells)
        if not is_units:
            return cells if len(cells) == width else []
    return []


def _choose_columns(header: list[str], along: Wanted, column: Wanted) -> list[int]:
    counts_rows = len(header) > 2 and header[0].casefold() in _ROW_COUNTERS
    first = 1 if counts_rows else 0
    x = along.among(header)
    if x is None:
        x = first
    y = column.among(header)
    is_open = y is None and (x > first or (counts_rows and len(header) > 3))
    if y is None:
        y = x + 1 if counts_rows else 1
    if x == y or (is_open and along.place is None):
        raise CurveError(f"its table has the columns {header}; give column and along")
    return [x, y]


def _lines_of_data(rows: list[Row], columns: list[int], above: list[list[str]]) -> list[int]:
    """Pass over words, comments and the headers of further pages. The rest must be readable."""

    def may_be_data(cells: list[str]) -> bool:
        own = [cell_at(cells, index) for index in columns]
        is_blanked = all(cell and is_missing(cell) for cell in own)
        return holds_number(cells) or is_blanked or all(map(_NO_NUMBER.search, own))

    candidates = [(line, cells) for line, cells in rows if cells and may_be_data(cells)]
    selection = select_rows([], candidates, Columns(columns, headers=above, keeps_summaries=True))
    harmless = {*selection.lines_left_out(COMMENT), *selection.lines_left_out(REPEATED_HEADER)}
    return [line for line, _ in candidates if line not in harmless]
