"""Evaluation on workers. The gate keeps the order of the rows, so timing changes no result."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import Any

from valleys._arrays import Array
from valleys.engine.batch import Batch
from valleys.engine.gate import Gate
from valleys.evaluation.chunks import Chunk, ChunkCaller
from valleys.evaluation.local import deliver, only_value
from valleys.evaluation.pool import Pool, WorkerDiedError
from valleys.evaluation.random_streams import RepeatedDraws
from valleys.evaluation.remote import Raised
from valleys.evaluation.timeout import WithTimeout
from valleys.problem.objective import Objective
from valleys.problem.records import Record, Value

_IDLE = 0.3  # of the workers' time in a typical batch, which is worth telling the user
_SLOW = 0.01  # seconds; quicker evaluations are uneven only by the overhead of sending them
_WASTEFUL = 0.1  # of a point's cost, for its journey
_CHUNK_SECONDS = 0.05  # the most work in one call, which a kill or a time limit would lose
_JUDGED_BATCHES = 3, 200  # the fewest, and the latest


class ParallelEvaluator:
    """Sends points to a pool: singly, or in shares of a batch if they are cheap or vectorized."""

    def __init__(
        self,
        objective: Objective,
        workers: Any,
        batch_size: int | None,
        timed: WithTimeout | None,
        noisy: bool,
    ) -> None:
        self.pool = Pool(ChunkCaller(timed or objective), workers, batch_size)
        self._timed = timed
        self._vectorized = objective.vectorized
        self._draws = RepeatedDraws() if noisy else None
        self.width = self.pool.width
        self.remark = ""
        self._costs: deque[float] = deque(maxlen=_JUDGED_BATCHES[1])  # seconds for a point
        self._errors: list[BaseException] = []
        self._idleness: deque[float] = deque(maxlen=_JUDGED_BATCHES[1])

    def evaluate(self, gate: Gate) -> None:
        """Fill the free workers, and wait until a batch is whole.

        After an error, the running evaluations are still collected.
        """
        pool = self.pool
        completed = gate.completed
        self.pool.durations = []
        if pool.elastic:
            gate.resize(pool.recount())
        if gate.run.asynchronous and pool.is_cluster and pool.journey > _WASTEFUL * self.cost:
            pool.depth = 2  # The next point travels while a worker is busy with the last.
        room = pool.depth * pool.width
        while pool.load < room and self._keep_going(gate) and (work := gate.hand_out()):
            batch, rows = work
            size = math.ceil(len(rows) / pool.width)
            if not self._vectorized and size > 1:
                size = min(size, self._longest_chunk()) if batch.want is None else 1
            for first in range(0, len(rows), size):
                self._send(gate, batch, rows[first : first + size])
        while gate.completed == completed and pool.load and self._keep_going(gate):
            self._collect(gate)
        if (times := pool.durations) and not gate.run.asynchronous:
            mean = sum(times) / min(pool.width, len(times))
            longest = max(times)
            self._idleness.append(max(0, 1 - mean / longest) if mean > _SLOW else 0)
        if self._errors:
            self.drain(gate)
        if self._draws:
            self._draws.check()

    def probe(self, points: Array) -> list[Value]:
        """Evaluate each point outside the run."""
        values: list[Value] = [math.nan] * len(points)
        for row, found in self.pool.results(dict(enumerate(points[:, None]))):
            if isinstance(found, BaseException):
                raise found
            values[row] = only_value(found)
        return values

    def drain(self, gate: Gate) -> None:
        """Await the evaluations that are still out."""
        while self.pool.running:
            self._collect(gate)
        if self._errors:
            raise self._errors[0]
        enough = len(self._idleness) >= _JUDGED_BATCHES[0]
        if enough and (idle := statistics.median(self._idleness)) > _IDLE:
            self.remark = (
                f" Workers spent {idle:.0%} of their time waiting for the slowest point of a batch;"
                " asynchronous=True would keep them busy."
            )

    def _keep_going(self, gate: Gate) -> bool:
        gate.check_clock()
        return not (self._errors or gate.stop)

    @property
    def cost(self) -> float:
        """The mean seconds of a point lately, or infinity until enough have been timed."""
        if len(self._costs) < 2 * self.width:
            return math.inf
        return statistics.fmean(sorted(self._costs)[: -self.width])  # A first call may compile.

    def _longest_chunk(self) -> int:
        """Return how many points may share a call. Any that kill their worker must go alone."""
        if self.pool.deaths or self.pool.is_local:
            return 1
        return max(1, int(_CHUNK_SECONDS / max(self.cost, 1e-9)))

    def _send(self, gate: Gate, batch: Batch, rows: Sequence[int]) -> None:
        if len(rows) > 1 and not self._vectorized:
            self.pool.add((batch, rows), Chunk(batch.points[list(rows)]), gate.deadline, attempts=1)
        else:
            self.pool.add((batch, rows), batch.argument(rows), gate.deadline)

    def _collect(self, gate: Gate) -> None:
        """Wait for some calls to end, and give the gate their values."""
        for (batch, rows), found, worker in self.pool.finished(lambda: self._keep_going(gate)):
            if worker is not None:
                self._costs.append(self.pool.timings[-1][0] / len(rows))
            is_a_chunk = len(rows) > 1 and not self._vectorized
            if is_a_chunk and isinstance(found, WorkerDiedError):
                for row in rows:
                    self._send(gate, batch, [row])
            elif is_a_chunk and isinstance(found, list):
                for row, one in zip(rows, found, strict=False):
                    self._take(gate, batch, [row], one, worker)
            else:
                self._take(gate, batch, rows, found, worker)

    def _take(self, gate: Gate, batch: Batch, rows: Sequence[int], found: Any, worker: Any) -> None:
        """Give the gate what one call of the objective has come to."""
        if isinstance(found, Raised):
            found = found.rebuild()
        if isinstance(found, WorkerDiedError):
            found = f"a crash: {found}"
        if isinstance(found, BaseException):
            self._errors.append(found)
            return
        if self._draws and not isinstance(found, str):
            for row, value in zip(rows, found, strict=True):
                number = value.value if isinstance(value, Record) else value
                self._draws.add(worker, batch.points[row], number)
        for row in deliver(gate, batch, rows, found):
            self._send(gate, batch, [row])

    def close(self) -> None:
        self.pool.close()
        if self._timed:
            self._timed.close()
