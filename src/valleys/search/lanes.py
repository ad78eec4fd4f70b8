"""Several searches side by side, so that every worker has a point that some search wants.

Each search runs in a lane. Lanes hand out their points one at a time, earlier lanes first, and a
lane goes on once all the points of its request are back. The same lanes serve whole batches, whose
result does not depend on timing, and asynchronous workers.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import Records, Want
from valleys.search.driving import advance, merits_in, points_of, update, with_points
from valleys.search.protocol import Evaluate, PointsRequest, Reply, Search, Stream
from valleys.search.run import Run

Arrivals = list[tuple[PointsRequest, Reply]]
NOTHING_YET = np.empty((0, 0))  # what `as_they_come` yields while every search waits
_NEAR_THE_BEST = -4, -0.3  # powers of ten, of the box
_STALEST = 2.0  # generations under way, beyond which a stream gains less than another search would


@dataclass(eq=False)
class _Lane:
    """A search, with its open request and the replies to it so far."""

    search: Search[object]
    request: PointsRequest = field(default_factory=lambda: NOTHING_YET)
    phase: str = ""
    unsent: deque[int] = field(default_factory=deque)
    replies: dict[int, Reply] = field(default_factory=dict)
    stream: Stream | None = None  # the last that it has waited on
    streaming: bool = False  # it waits on that now


class _Job(NamedTuple):
    """One point on its way."""

    lane: _Lane
    request: PointsRequest  # the whole of it, if the point is one of its rows
    x: Array
    row: int = 0
    drawn: tuple[Stream, Array] | None = None

    @property
    def want(self) -> Want | None:
        return self.request.want if isinstance(self.request, Evaluate) else None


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
        """Start a search in a new lane. An `urgent` one is served before all others."""
        lane = _Lane(search, phase=self._run.phase)
        self._lead = self._lead or lane
        self._lanes.insert(0 if urgent else len(self._lanes), lane)
        self._advance(lane, None)

    def _advance(self, lane: _Lane, reply: Reply | None) -> None:
        """Give a lane its reply, and take its next request."""
        update(self._run, phase=lane.phase)
        lane.replies = {}
        lane.streaming = False
        try:
            request = advance(self._run, lane.search, reply)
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
        """Return the next point: of a request, a waiting search, a stream or a spare."""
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

    def _take_batch(self) -> list[_Job]:
        jobs = (self._take() for _ in range(self._run.workers))
        return [job for job in jobs if job is not None]

    def _tell(self, job: _Job, reply: Reply) -> None:
        """Pass the reply for one point to its lane, which goes on if it then lacks no other."""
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
            if isinstance(lane.request, Evaluate):
                self._advance(lane, Records.joined(parts))
            else:
                self._advance(lane, np.concatenate([*map(merits_in, parts)]))

    def in_batches(self) -> Search[None]:
        """Yield one full batch at a time, so that a result does not depend on timing."""
        while taken := self._take_batch():
            for want in dict.fromkeys(job.want for job in taken):
                jobs = [job for job in taken if job.want is want]
                rows = np.array([job.x for job in jobs])
                detailed = [job.request for job in jobs if isinstance(job.request, Evaluate)]
                update(self._run, phase=jobs[0].lane.phase)
                reply = yield with_points(detailed[0], rows) if detailed else rows
                for k, job in enumerate(jobs):
                    self._tell(job, reply[k : k + 1])

    def as_they_come(self) -> Search[None]:
        """Yield one point at a time, and be sent whatever has arrived meanwhile."""
        out: dict[int, tuple[PointsRequest, _Job]] = {}
        while (job := self._take()) or not self.ended:
            request: PointsRequest = NOTHING_YET
            if job:
                request = with_points(job.request, job.x[None])
                update(self._run, phase=job.lane.phase)
                out[id(request)] = request, job
            arrivals: Arrivals = yield request
            for asked, reply in arrivals:
                if id(asked) in out:  # or it belongs to an earlier round
                    self._tell(out.pop(id(asked))[1], reply)


def nudged(run: Run, x: Array) -> Array:
    """Return x with Gaussian noise of a random size, mirrored into the cube."""
    return run.lattice.mirrored(
        x + 10 ** run.rng.uniform(*_NEAR_THE_BEST) * run.rng.standard_normal(run.dim)
    )


def near_the_best(run: Run) -> Search[None]:
    """Evaluate a point near the best, for a worker that the method has no better use for."""
    x = nudged(run, run.start())
    yield np.where(run.lattice.unordered, run.rng.random(run.dim), x)[None]


def endlessly(make: Callable[[], Search[object]]) -> Iterator[Search[object]]:
    """Yield a fresh search from `make`, for ever."""
    while True:
        yield make()
