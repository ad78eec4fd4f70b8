"""Several searches side by side, so that every worker has a point that some search wants."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import Records
from valleys.search.composition import Reply, Request, like, merits_in, points_of
from valleys.search.run import Inquiry, Run, Search, reflect

Arrivals = list[tuple[Request, Reply]]
NOTHING_YET = np.empty((0, 0))  # what `as_they_come` yields while every search waits
_NEAR_THE_BEST = -4, -0.3  # powers of ten, of the box


@dataclass(eq=False)
class _Lane:
    search: Search[object]
    request: Request = field(default_factory=lambda: NOTHING_YET)
    phase: str = ""
    unsent: deque[int] = field(default_factory=deque)
    replies: dict[int, Reply] = field(default_factory=dict)


class Lanes:
    """Earlier searches are served first, and all end with the first.

    When none has a point ready, one more is started from `spares`.
    """

    def __init__(
        self, run: Run, searches: Sequence[Search[object]], spares: Iterator[Search[object]]
    ) -> None:
        self._run, self._spares, self._lanes = run, spares, list[_Lane]()
        self._waiting = list(searches)
        self._lead: _Lane | None = None
        self.ended = False

    def add(self, search: Search[object], urgent: bool = False) -> None:
        lane = _Lane(search, phase=self._run.phase)
        self._lead = self._lead or lane
        self._lanes.insert(0 if urgent else len(self._lanes), lane)
        self._advance(lane, None)

    def _advance(self, lane: _Lane, reply: Reply | None) -> None:
        self._run.phase, lane.replies = lane.phase, {}
        try:
            lane.request = lane.search.send(reply)
        except StopIteration:
            self._lanes.remove(lane)
            self.ended = self.ended or lane is self._lead
            return
        lane.phase = self._run.phase
        lane.unsent = deque(range(len(points_of(lane.request))))

    def _take(self) -> tuple[_Lane, int] | None:
        while not self.ended:
            if lane := next((lane for lane in self._lanes if lane.unsent), None):
                return lane, lane.unsent.popleft()
            if (
                search := self._waiting.pop(0) if self._waiting else next(self._spares, None)
            ) is None:
                break
            self.add(search)
        return None

    def _tell(self, lane: _Lane, row: int, reply: Reply) -> None:
        lane.replies[row] = reply
        if len(lane.replies) == len(points_of(lane.request)):
            parts: list[Any] = [lane.replies[k] for k in range(len(lane.replies))]
            if isinstance(lane.request, Inquiry):
                self._advance(lane, Records.joined(parts))
            else:
                self._advance(lane, np.concatenate([*map(merits_in, parts)]))

    def in_batches(self) -> Search[None]:
        """One full batch at a time, so that a result does not depend on how long points take."""
        run = self._run
        while taken := [entry for _ in range(run.workers) if (entry := self._take())]:
            rows = np.array([points_of(lane.request)[row] for lane, row in taken])
            inquiries = [lane.request for lane, _ in taken if isinstance(lane.request, Inquiry)]
            run.phase = taken[0][0].phase
            reply = yield like(inquiries[0], rows) if inquiries else rows
            for k, (lane, row) in enumerate(taken):
                self._tell(lane, row, reply[k : k + 1])

    def as_they_come(self) -> Search[None]:
        """Yields one point at a time, and is sent whatever has arrived meanwhile."""
        out: dict[int, tuple[Request, _Lane, int]] = {}
        while (taken := self._take()) or not self.ended:
            request: Request = NOTHING_YET
            if taken:
                lane, row = taken
                request, self._run.phase = (
                    like(lane.request, points_of(lane.request)[row : row + 1]),
                    lane.phase,
                )
                out[id(request)] = request, lane, row
            arrivals: Arrivals = yield request
            for asked, reply in arrivals:
                if id(asked) in out:  # or it belongs to an earlier round
                    self._tell(*out.pop(id(asked))[1:], reply)


def nudged(run: Run, x: Array) -> Array:
    return reflect(x + 10 ** run.rng.uniform(*_NEAR_THE_BEST) * run.rng.standard_normal(run.dim))


def near_the_best(run: Run) -> Search[None]:
    """The spare search of a method that has no better use for a worker."""
    x = nudged(run, run.start())
    yield np.where(run.lattice.unordered, run.rng.random(run.dim), x)[None]


def endlessly(make: Callable[[], Search[object]]) -> Iterator[Search[object]]:
    while True:
        yield make()
