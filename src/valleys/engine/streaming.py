"""The gate of an asynchronous run: it hands out one point at a time, and has many open."""

import os
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from valleys._arrays import Array
from valleys.engine.batch import Batch
from valleys.engine.gate import Gate
from valleys.engine.settings import Settings
from valleys.problem.records import Record, Resize
from valleys.search.composition import Reply, Request
from valleys.search.lanes import NOTHING_YET, Arrivals

_LONGEST_GAP = 1_000_000  # requests between two records; a damaged journal could claim any number
_MOST_REPEATS = 2000  # requests in a row for points that are being evaluated already


class _Open(NamedTuple):
    batch: Batch  # of one row
    requests: list[Request]  # more than one, if several searches want this point
    phase: str


class StreamingGate(Gate):
    """Values count in the order in which they arrive.

    Each record in the journal tells how many requests for a point had been made by then, so a
    replay interleaves requests and arrivals exactly as the run did.
    """

    def __init__(
        self,
        settings: Settings,
        journal: str | os.PathLike[str] | None = None,
        workers: int = 1,
        objective: str | None = None,
    ) -> None:
        self._open: dict[int, _Open] = {}
        self._unsent: deque[int] = deque()  # starts, and what a killed run had left unfinished
        self._arrivals: Arrivals = []
        self._asked = self._tickets = 0
        super().__init__(settings, journal, workers, objective)

    def _begin(self, starts: Array) -> None:
        for x in starts[: int(min(len(starts), self.budget))]:
            batch = self._screen(Batch(self.space.encode(x[None]), x[None]))
            if batch.missing:
                self._unsent.append(self._register(_Open(batch, [], "start")))

    def _register(self, entry: _Open) -> int:
        self._tickets += 1
        self._open[self._tickets] = entry
        return self._tickets

    def point(self, ticket: int) -> Array:
        return self._open[ticket].batch.points[0]

    def take(self) -> int | None:
        """A ticket for a new point, or None if the budget or the space has no more for now."""
        self.check_clock()
        if (
            self.stop is None
            and self._unsent
            and self.ledger.standing.nfev + len(self._open) - len(self._unsent) < self.budget
        ):
            return self._unsent.popleft()
        return self._request()

    def _request(self) -> int | None:
        if (
            self.stop is not None
            or self.ledger.standing.nfev
            < self.budget
            <= self.ledger.standing.nfev + len(self._open)
        ):
            return None
        self._asked, repeats = self._asked + 1, 0
        while repeats < _MOST_REPEATS:
            arrivals, self._arrivals = self._arrivals, []
            if (request := self._next_request(arrivals)) is None or request is NOTHING_YET:
                break
            batch = self._screen(self._batch_for(request))
            batch.detailed = True  # another search may want the same point in detail
            if not batch.missing:
                self._arrivals.append((request, self._settle(batch)))
            elif self._memo.discrete and (twin := self._ticket_of(batch.points[0])):
                self._open[twin].requests.append(request)
                repeats += 1
            else:
                return self._register(_Open(batch, [request], self.run.phase))
        return None

    def _ticket_of(self, x: Array) -> int | None:
        key = x.tobytes()
        return next(
            (t for t, entry in self._open.items() if entry.batch.points.tobytes() == key), None
        )

    def arrive(self, ticket: int, value: float, error: str | None = None) -> None:
        self._resume(ticket)
        self.record(0, value, error)

    def _resume(self, ticket: int) -> None:
        self._arriving = entry = self._open.pop(ticket)
        self.batch, self.phase = entry.batch, entry.phase
        entry.batch.unit = self.space.encode(entry.batch.points)  # the frame may have moved
        self._starts = None if entry.requests else entry.batch
        if self._journal:
            self._journal.asked = self._asked

    def _advance(self, reply: Reply | None) -> None:
        assert reply is not None
        self._arrivals += [(request, reply) for request in self._arriving.requests]
        if self.run.best.f <= self._goal or (
            self.ledger.standing.nfev >= self.budget and not self._memo.exhausted
        ):
            self._next_request([])  # which only finds the reason to stop

    def add_known(self, x: Array, value: float) -> None:
        if self._journal:
            self._journal.asked = self._asked
        super().add_known(x, value)

    def _replay(self, records: Iterable[Record | Resize]) -> None:
        for record in records:
            if isinstance(record, Resize):
                self._resize(record.workers)
                continue
            for _ in range(int(min(record.asked - self._asked, _LONGEST_GAP))):
                self._request()
            if not record.known and (ticket := self._ticket_of(record.x)):
                self._resume(ticket)
                self._fill(0, self._feasibility.completed(record))
                self._proceed()
            else:
                self._absorb(record)
        self._unsent = deque(self._open)


def open_gate(
    settings: Settings,
    journal: str | os.PathLike[str] | None,
    workers: int = 1,
    objective: str | None = None,
) -> Gate:
    return (StreamingGate if settings.asynchronous else Gate)(settings, journal, workers, objective)
