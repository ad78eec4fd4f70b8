"""Evaluation on workers."""

import math
import statistics
from collections import deque
from typing import Any

from valleys.engine.gate import Gate
from valleys.engine.streaming import StreamingGate
from valleys.evaluation.delivery import deliver, deliver_one
from valleys.evaluation.objective import Objective
from valleys.evaluation.pool import Pool, WorkerDiedError

_IDLE = 0.3  # of the workers' time in a typical batch, which is worth telling the user
_SLOW = 0.01  # seconds; quicker evaluations are uneven only by the overhead of sending them
_JUDGED_BATCHES = 3, 200  # the fewest, and the latest


class ParallelEvaluator:
    def __init__(self, objective: Objective, workers: Any, batch_size: int | None) -> None:
        self._pool, self._vectorized = Pool(objective, workers, batch_size), objective.vectorized
        self.width = self._pool.width
        self._errors: list[BaseException] = []
        self._idleness: deque[float] = deque(maxlen=_JUDGED_BATCHES[1])

    def evaluate(self, gate: Gate) -> None:
        """Record the gate's batch or, if it streams, the next points to finish.

        After an error, the running evaluations are still collected.
        """
        if self._pool.elastic:
            gate.resize(self._pool.recount())
        if isinstance(gate, StreamingGate):
            self._stream(gate)
        else:
            self._batch(gate)
        if self._errors:
            self.drain(gate)
            raise self._errors[0]

    def _keep_going(self, gate: Gate) -> bool:
        gate.check_clock()
        return not (self._errors or gate.stop)

    def _stream(self, gate: StreamingGate) -> None:
        pool, self._pool.durations = self._pool, []
        while pool.load < pool.width and self._keep_going(gate) and (ticket := gate.take()):
            pool.add(ticket, gate.point(ticket)[None], gate.deadline)
        for ticket, outcome in pool.finished(lambda: self._keep_going(gate)):
            if (outcome := self._sorted_out(outcome)) is not None:
                deliver_one(gate, ticket, outcome)

    def drain(self, gate: Gate) -> None:
        """Await what an asynchronous run still has out."""
        while isinstance(gate, StreamingGate) and self._pool.running:
            self._stream(gate)
        if (
            len(self._idleness) >= _JUDGED_BATCHES[0]
            and (idle := statistics.median(self._idleness)) > _IDLE
        ):
            gate.remark = (
                f" Workers spent {idle:.0%} of their time waiting for the slowest point of a batch;"
                " asynchronous=True would keep them busy."
            )

    def _sorted_out(self, outcome: Any) -> Any:
        if isinstance(outcome, WorkerDiedError):
            return f"a crash: {outcome}"
        if isinstance(outcome, BaseException):
            return self._errors.append(outcome)
        return outcome

    def _batch(self, gate: Gate) -> None:
        batch, pool = gate.batch, self._pool
        assert batch is not None
        waiting, pool.durations = batch.waiting(), []
        size = math.ceil(len(waiting) / pool.width) if self._vectorized else 1
        for first in range(0, len(waiting), size):
            rows = tuple(waiting[first : first + size])
            pool.add(rows, batch.points[list(rows)], gate.deadline)
        while pool.running or (pool.load and self._keep_going(gate)):
            for rows, outcome in pool.finished(lambda: self._keep_going(gate)):
                if (outcome := self._sorted_out(outcome)) is not None:
                    for again in deliver(gate, rows, outcome):
                        pool.add(again, batch.points[list(again)], gate.deadline)
        if times := pool.durations:
            mean, longest = sum(times) / min(pool.width, len(times)), max(times)
            self._idleness.append(max(0, 1 - mean / longest) if mean > _SLOW else 0)

    def close(self) -> None:
        self._pool.close()
