"""Evaluation on workers."""

import math
from typing import Any

from valleys.engine.gate import Gate
from valleys.evaluation.delivery import deliver
from valleys.evaluation.objective import Objective
from valleys.evaluation.pool import Pool, WorkerDiedError


class ParallelEvaluator:
    def __init__(self, objective: Objective, workers: Any) -> None:
        self._pool, self._vectorized = Pool(objective, workers), objective.vectorized
        self.width = self._pool.width

    def evaluate(self, gate: Gate) -> None:
        """Record the gate's batch. After an error, the running evaluations are still collected."""
        batch = gate.batch
        assert batch is not None
        errors: list[BaseException] = []

        def keep_going() -> bool:
            gate.check_clock()
            return not (errors or gate.stop)

        waiting = batch.waiting()
        size = math.ceil(len(waiting) / self.width) if self._vectorized else 1
        shares = [tuple(waiting[first : first + size]) for first in range(0, len(waiting), size)]
        while shares:
            arguments, shares = {rows: batch.points[list(rows)] for rows in shares}, []
            for rows, outcome in self._pool.results(arguments, keep_going, gate.deadline):
                if isinstance(outcome, WorkerDiedError):
                    outcome = f"a crash: {outcome}"
                if isinstance(outcome, BaseException):
                    errors.append(outcome)
                else:
                    shares += deliver(gate, rows, outcome)
        if errors:
            raise errors[0]

    def close(self) -> None:
        self._pool.close()
