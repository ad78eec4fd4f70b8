"""A curve in a program's table, read at the places where it was measured."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from valleys._arrays import Array
from valleys.files.numbers import parse_either
from valleys.files.tables import read_table
from valleys.programs.tokens import cells_of_a_line

_PLAIN_ROW = re.compile(r"[-+.0-9eE \t]*")
_SIX_DIGITS = 5.1e-6  # of a number: by so much, a printed end may fall short of the true one


class CurveError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Measurements:
    path: Path
    titles: list[str]  # of x and y
    x: Array
    y: Array
    sigma: Array | None

    def _dependencies(self) -> list[Array | None]:
        return [self.x, self.y, self.sigma]

    @staticmethod
    def read(path: Path) -> "Measurements":
        table = read_table(path, unnamed=True)
        if not 2 <= len(table.header) <= 3:
            cause = f"there are {len(table.header)} columns; give x, y and perhaps sigma"
            raise table.error(table.header_line, cause)
        table.select(columns := range(len(table.header)))
        x, y, *sigma = numbers = np.array(table.numbers(columns)).T
        for row in np.flatnonzero(~np.isfinite(numbers).all(axis=0)):
            raise table.error(
                table.rows[row][0], "a number is missing; fill it in, or remove the row"
            )
        for row in np.flatnonzero(sigma[0] <= 0) if sigma else ():
            raise table.error(table.rows[row][0], "the third column is sigma; give errors above 0")
        titles = [table.title(k) if table.named else "" for k in (0, 1)]
        return Measurements(path, titles, x, y, sigma[0] if sigma else None)


def curve_at(places: Array, text: str, along: int, column: int) -> Array:
    """By a monotone cubic, which does not overshoot at a step. Columns count from 1."""
    from scipy.interpolate import PchipInterpolator

    x, y = _columns(text, along, column)
    if len(x) > 1 and x[0] > x[-1]:
        x, y = x[::-1], y[::-1]
    if (np.diff(x) < 0).any():
        raise CurveError(f"column {along} turns back, as with several sweeps; print one")
    last = np.append(np.diff(x) > 0, True)  # of rows that are too close for the printed digits
    x, y = x[last], y[last]
    inside = places.clip(x[0], x[-1])
    if (np.abs(inside - places) > _SIX_DIGITS * np.abs(places) + 1e-12 * np.ptp(x)).any():
        raise CurveError(
            f"it covers {x[0]:.6g} to {x[-1]:.6g}, and the data {places.min():.6g} to"
            f" {places.max():.6g}. It is never extrapolated"
        )
    return np.asarray(PchipInterpolator(x, y)(inside)) if len(x) > 1 else np.full(len(places), y[0])


def _numbers(line: str, least: int) -> list[float | None]:
    if _PLAIN_ROW.fullmatch(line):  # the usual case, ten times as fast
        with contextlib.suppress(ValueError):
            return [*map(float, line.split())]
    return [*map(parse_either, cells_of_a_line(line.strip(), least))]


def _columns(text: str, along: int, column: int) -> tuple[Array, Array]:
    """The table is the rows of the commonest width among those of numbers alone.

    A log may stand around it, and headers within it.
    """
    least = max(along, column)
    rows = [row for line in text.split("\n") if len(row := _numbers(line, least)) >= least]
    widths = Counter(len(row) for row in rows if None not in row)
    if not widths:
        raise CurveError(f"there are no rows of {least} or more numbers")
    width = widths.most_common(1)[0][0]
    sound = [k for k, row in enumerate(rows) if len(row) == width and None not in row]
    # Such a row may hold ****, and the curve must not be drawn across it.
    table = [
        row
        for row in rows[sound[0] : sound[-1] + 1]
        if len(row) == width and row[along - 1] is not None
    ]
    x, y = np.array([(row[along - 1], row[column - 1]) for row in table], float).T
    for at in x[~np.isfinite(x + y)]:
        raise CurveError(f"column {column} has no finite number at {at:.6g}")
    return x, y
