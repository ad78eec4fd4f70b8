"""The points that a search has asked for, while their values come in."""

from valleys._arrays import Array
from valleys.problem.records import Record

WAITING, CHARGED, FREE = 0, 1, 2


class Batch:
    """A row is WAITING, was evaluated and CHARGED, or is FREE: known already, or given up."""

    __slots__ = (
        "barred",
        "detailed",
        "missing",
        "points",
        "records",
        "retried",
        "states",
        "twins",
        "unit",
    )

    def __init__(self, unit: Array, points: Array, detailed: bool = False) -> None:
        self.unit, self.points, self.missing = unit, points, len(points)
        self.detailed = detailed  # whether the search wants more than the merits
        self.states: list[int] = []  # empty until a single row is filled; most batches come whole
        self.barred = 0  # rows that a `keep_feasible` constraint has screened out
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

    def fill(self, row: int, record: Record | None, state: int = CHARGED) -> None:
        """None gives the row up."""
        if not self.states:
            self.records: dict[int, Record] = {}
            self.twins: dict[int, int] = {}
            self.states = [WAITING] * self.missing
        if record is not None:
            self.records[row] = record
        self.states[row] = state
        self.missing -= 1

    def pair(self, row: int, twin: int) -> None:
        """Let a row share the outcome of an equal one."""
        self.fill(row, None, FREE)
        self.twins[row] = twin

    def outcomes(self) -> list[Record | None]:
        return [self.records.get(self.twins.get(row, row)) for row in range(len(self.states))]
