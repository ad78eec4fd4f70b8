"""Several searches side by side, so that every worker has a point that some search wants."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import Records
from valleys.search.composition import Reply, Request, like, merits_in, points_of
from valleys.search.run import Inquiry, Run, Search

Arrivals = list[tuple[Request, Reply]]
NOTHING_YET = np.empty((0, 0))  # what `as_they_come` yields while every search waits
_NEAR_THE_BEST = -4, -0.3  # powers of ten, of the box
_STALEST = 2.0  # generations under way, beyond which a stream gains less than another search would


@dataclass(eq=False)
class Stream:
    """A request for results that does not wait for any one of them.

    While a search waits on it, every free worker gets a point from `draw`, which also gives a note
    that comes back with the point's merit.
    """

    draw: Callable[[], tuple[Array, Array]]
    arrived: list[tuple[Array, Array, float]] = field(default_factory=list)
    wanted: int = 0
    out: int = 0

    @property
    def load(self) -> float:
        """How many of its generations are being evaluated. One that wants none takes no more."""
        return self.out / self.wanted if self.wanted else math.inf

    def next(self, count: int) -> Search[tuple[Array, ...]]:
        """The points, notes and merits of the next `count` to arrive."""
        self.wanted = count
        if len(self.arrived) < count:
            yield self
        first = self.arrived[:count]
        self.arrived = self.arrived[count:]
        return tuple(map(np.array, zip(*first, strict=True)))


@dataclass(eq=False)
class _Lane:
    search: Search[object]
    request: Request = field(default_factory=lambda: NOTHING_YET)
    phase: str = ""
    unsent: deque[int] = field(default_factory=deque)
    replies: dict[int, Reply] = field(default_factory=dict)
    stream: Stream | None = None  # the last that it has waited on
    streaming: bool = False  # it waits on that now


class _Job(NamedTuple):
    """One point on its way."""

    lane: _Lane
    request: Request  # the whole of it, if the point is one of its rows
    x: Array
    row: int = 0
    drawn: tuple[Stream, Array] | None = None


class Lanes:
    """Earlier searches are served first, and all end with the first.

    When none has a point ready, one is drawn from a `Stream`, or one of the `spares` starts.
    """

    def __init__(
        self, run: Run, searches: Sequence[Search[object]], spares: Iterator[Search[object]]
    ) -> None:
        self._run = run
        self._spares = spares
        self._lanes: list[_Lane] = []
        self._waiting = list(searches)
        self._lead: _Lane | None = None
        self.ended = False

    def add(self, search: Search[object], urgent: bool = False) -> None:
        lane = _Lane(search, phase=self._run.phase)
        self._lead = self._lead or lane
        self._lanes.insert(0 if urgent else len(self._lanes), lane)
        self._advance(lane, None)

    def _advance(self, lane: _Lane, reply: Reply | None) -> None:
        self._run.phase = lane.phase
        lane.replies = {}
        lane.streaming = False
        try:
            request = lane.search.send(reply)
        except StopIteration:
            self._lanes.remove(lane)
            self.ended = self.ended or lane is self._lead
            return
        lane.phase = self._run.phase
        if isinstance(request, Stream):
            lane.stream = request
            lane.streaming = True
        else:
            lane.request = request
            lane.unsent = deque(range(len(points_of(request))))

    def _take(self) -> _Job | None:
        while not self.ended:
            source = None
            least = _STALEST
            for lane in self._lanes:
                if lane.unsent:
                    row = lane.unsent.popleft()
                    return _Job(lane, lane.request, points_of(lane.request)[row], row)
                if lane.stream and lane.stream.load < least:
                    source = lane
                    least = lane.stream.load
            if self._waiting:
                self.add(self._waiting.pop(0))
            elif source and (stream := source.stream):
                x, note = stream.draw()
                stream.out += 1
                return _Job(source, x, x, drawn=(stream, note))
            elif (search := next(self._spares, None)) is not None:
                self.add(search)
            else:
                break
        return None

    def _tell(self, job: _Job, reply: Reply) -> None:
        lane = job.lane
        if job.drawn:
            stream, note = job.drawn
            stream.out -= 1
            stream.arrived.append((job.x, note, merits_in(reply).item()))
            if lane.streaming and lane.stream is stream and len(stream.arrived) >= stream.wanted:
                self._advance(lane, None)
            return
        lane.replies[job.row] = reply
        if len(lane.replies) == len(points_of(lane.request)):
            parts: list[Any] = [lane.replies[k] for k in range(len(lane.replies))]
            if isinstance(lane.request, Inquiry):
                self._advance(lane, Records.joined(parts))
            else:
                self._advance(lane, np.concatenate([*map(merits_in, parts)]))

    def in_batches(self) -> Search[None]:
        """One full batch at a time, so that a result does not depend on how long points take."""
        run = self._run
        while jobs := [job for _ in range(run.workers) if (job := self._take())]:
            rows = np.array([job.x for job in jobs])
            inquiries = [job.request for job in jobs if isinstance(job.request, Inquiry)]
            run.phase = jobs[0].lane.phase
            reply = yield like(inquiries[0], rows) if inquiries else rows
            for k, job in enumerate(jobs):
                self._tell(job, reply[k : k + 1])

    def as_they_come(self) -> Search[None]:
        """Yields one point at a time, and is sent whatever has arrived meanwhile."""
        out: dict[int, tuple[Request, _Job]] = {}
        while (job := self._take()) or not self.ended:
            request: Request = NOTHING_YET
            if job:
                request = like(job.request, job.x[None])
                self._run.phase = job.lane.phase
                out[id(request)] = request, job
            arrivals: Arrivals = yield request
            for asked, reply in arrivals:
                if id(asked) in out:  # or it belongs to an earlier round
                    self._tell(out.pop(id(asked))[1], reply)


def nudged(run: Run, x: Array) -> Array:
    return run.lattice.mirrored(
        x + 10 ** run.rng.uniform(*_NEAR_THE_BEST) * run.rng.standard_normal(run.dim)
    )


def near_the_best(run: Run) -> Search[None]:
    """The spare search of a method that has no better use for a worker."""
    x = nudged(run, run.start())
    yield np.where(run.lattice.unordered, run.rng.random(run.dim), x)[None]


def endlessly(make: Callable[[], Search[object]]) -> Iterator[Search[object]]:
    while True:
        yield make()
