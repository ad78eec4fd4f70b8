"""The points that a search has asked for, while their values come in."""

from collections.abc import Sequence

from valleys._arrays import Array
from valleys.problem.records import Query, Record, Want
from valleys.search.protocol import PointsRequest

WAITING = 0
CHARGED = 1
FREE = 2


class Batch:
    """A row is WAITING, was evaluated and CHARGED, or is FREE: known already, or given up."""

    __slots__ = (
        "barred",
        "cost",
        "detailed",
        "missing",
        "next_row",
        "phase",
        "points",
        "records",
        "requests",
        "retried",
        "states",
        "twins",
        "unit",
        "want",
    )

    def __init__(
        self, unit: Array, points: Array, requests: list[PointsRequest], phase: str, detailed: bool
    ) -> None:
        self.unit = unit
        self.points = points
        self.missing = len(points)
        self.phase = phase
        self.requests = requests  # none for a start, and several if lanes want the same point
        self.detailed = detailed  # whether the reply is to have more than the merits
        self.states: list[int] = []  # empty until a single row is filled; most batches come whole
        self.want: Want | None = None
        self.next_row = 0  # those before it have been handed out
        self.cost = 0  # the evaluations that are set aside for it
        self.barred = 0  # rows that a `keep_feasible` constraint has screened out
        self.retried: tuple[int, ...] = ()  # rows that cost one evaluation more

    def waiting(self, first: int = 0) -> Sequence[int]:
        """Return the rows from `first` on that have no record yet."""
        if not self.states:
            return range(first, len(self.points))
        return [row for row in range(first, len(self.states)) if self.states[row] == WAITING]

    def argument(self, rows: Sequence[int]) -> Array | Query:
        """Return what the objective is to be called with for these rows."""
        points = self.points[list(rows)]
        return points if self.want is None else Query(points, self.want)

    def charged(self) -> list[int]:
        """Return the rows that have been evaluated."""
        return [row for row, state in enumerate(self.states) if state == CHARGED]

    def fill(self, row: int, record: Record | None, state: int = CHARGED) -> None:
        """Give a row its record, or give the row up if that is None."""
        if not self.states:
            self.records: dict[int, Record] = {}
            self.twins: dict[int, int] = {}
            self.states = [WAITING] * self.missing
        if record is not None:
            self.records[row] = record
        self.states[row] = state
        self.missing -= 1

    def pair(self, row: int, twin: int) -> None:
        """Let a row share the record of an equal one."""
        self.fill(row, None, FREE)
        self.twins[row] = twin

    def rows(self) -> list[Record | None]:
        """Return each row's record, with None for one that was given up."""
        return [self.records.get(self.twins.get(row, row)) for row in range(len(self.states))]
