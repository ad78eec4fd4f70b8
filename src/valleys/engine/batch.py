"""The points that a search has asked for, while their values come in."""

import numpy as np

from valleys._arrays import Array

WAITING, CHARGED, FREE = 0, 1, 2


class Batch:
    """A row is WAITING, was evaluated and CHARGED, or is FREE: known already, or given up."""

    __slots__ = (
        "detailed",
        "limits",
        "missing",
        "points",
        "retried",
        "states",
        "twins",
        "unit",
        "values",
    )

    def __init__(self, unit: Array, points: Array, detailed: bool = False) -> None:
        self.unit, self.points, self.missing = unit, points, len(points)
        self.detailed = detailed  # whether the search wants more than the merits
        self.states: list[int] = []  # empty until a single row is filled; most batches come whole
        self.retried: tuple[int, ...] = ()  # rows that cost one evaluation more

    def waiting(self) -> list[int]:
        if not self.states:
            return list(range(self.missing))
        return [row for row, state in enumerate(self.states) if state == WAITING]

    def charged(self) -> list[int]:
        return [row for row, state in enumerate(self.states) if state == CHARGED]

    def rows_by_point(self, rows: list[int]) -> dict[bytes, list[int]]:
        found: dict[bytes, list[int]] = {}
        for row in rows:
            found.setdefault(self.points[row].tobytes(), []).append(row)
        return found

    def fill(self, row: int, value: float, limits: Array | None, state: int = CHARGED) -> None:
        if not self.states:
            self.values = np.full(self.missing, np.nan)
            self.limits: dict[int, Array] = {}
            self.twins: dict[int, int] = {}
            self.states = [WAITING] * self.missing
        self.values[row] = value
        if limits is not None:
            self.limits[row] = limits
        self.states[row] = state
        self.missing -= 1

    def pair(self, row: int, twin: int) -> None:
        """Let a row share the outcome of an equal one."""
        self.fill(row, np.nan, None, FREE)
        self.twins[row] = twin

    def outcomes(self, width: int = 0) -> tuple[Array, Array]:
        """The values, and at least `width` constraint values: NaN where there are none."""
        width = max(map(len, self.limits.values()), default=width)
        limits = np.full((len(self.values), width), np.nan)
        for row, given in self.limits.items():
            limits[row] = given
        for row, twin in self.twins.items():
            self.values[row], limits[row] = self.values[twin], limits[twin]
        return self.values, limits
