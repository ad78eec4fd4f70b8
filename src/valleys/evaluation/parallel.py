"""Evaluation on workers. The gate keeps the order of the rows, so timing changes no result."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import Any

from valleys._arrays import Array
from valleys.engine.batch import Batch
from valleys.engine.gate import Gate
from valleys.evaluation.local import deliver, only_value
from valleys.evaluation.pool import Pool, WorkerDiedError
from valleys.evaluation.random_streams import RepeatedDraws
from valleys.evaluation.timeout import WithTimeout
from valleys.problem.objective import Objective
from valleys.problem.records import Record, Value

_IDLE = 0.3  # of the workers' time in a typical batch, which is worth telling the user
_SLOW = 0.01  # seconds; quicker evaluations are uneven only by the overhead of sending them
_JUDGED_BATCHES = 3, 200  # the fewest, and the latest


class ParallelEvaluator:
    """Sends single points to a pool, or shares of a batch if the objective is vectorized."""

    def __init__(
        self,
        objective: Objective,
        workers: Any,
        batch_size: int | None,
        timed: WithTimeout | None,
        noisy: bool,
    ) -> None:
        self._pool = Pool(timed or objective, workers, batch_size)
        self._timed = timed
        self._vectorized = objective.vectorized
        self._draws = RepeatedDraws() if noisy else None
        self.width = self._pool.width
        self.remark = ""
        self._errors: list[BaseException] = []
        self._idleness: deque[float] = deque(maxlen=_JUDGED_BATCHES[1])

    def evaluate(self, gate: Gate) -> None:
        """Fill the free workers, and wait until a batch is whole.

        After an error, the running evaluations are still collected.
        """
        pool = self._pool
        completed = gate.completed
        self._pool.durations = []
        if pool.elastic:
            gate.resize(pool.recount())
        while pool.load < pool.width and self._keep_going(gate) and (work := gate.hand_out()):
            batch, rows = work
            size = math.ceil(len(rows) / pool.width) if self._vectorized else 1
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
        for row, found in self._pool.results(dict(enumerate(points[:, None]))):
            if isinstance(found, BaseException):
                raise found
            values[row] = only_value(found)
        return values

    def drain(self, gate: Gate) -> None:
        """Await the evaluations that are still out."""
        while self._pool.running:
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

    def _send(self, gate: Gate, batch: Batch, rows: Sequence[int]) -> None:
        self._pool.add((batch, rows), batch.argument(rows), gate.deadline)

    def _collect(self, gate: Gate) -> None:
        """Wait for some calls to end, and give the gate their values."""
        for (batch, rows), found, worker in self._pool.finished(lambda: self._keep_going(gate)):
            found = f"a crash: {found}" if isinstance(found, WorkerDiedError) else found
            if isinstance(found, BaseException):
                self._errors.append(found)
                continue
            if self._draws and not isinstance(found, str):
                for row, value in zip(rows, found, strict=True):
                    number = value.value if isinstance(value, Record) else value
                    self._draws.add(worker, batch.points[row], number)
            for row in deliver(gate, batch, rows, found):
                self._send(gate, batch, [row])

    def close(self) -> None:
        self._pool.close()
        if self._timed:
            self._timed.close()
