"""Evaluation in this process."""

import math
from collections import deque
from itertools import islice

import numpy as np

from valleys._arrays import Array
from valleys.engine.gate import Gate
from valleys.engine.streaming import StreamingGate
from valleys.evaluation.delivery import deliver, deliver_one
from valleys.evaluation.objective import Objective
from valleys.problem.outcomes import as_rows, as_value, as_values

_NUMPY_FLOAT = np.float64


class LocalEvaluator:
    width = 1

    def __init__(self, objective: Objective) -> None:
        self._objective, self._call = objective, objective.caller()

    def evaluate(self, gate: Gate) -> None:
        """Record the gate's batch, or as much of it as the clock allows."""
        batch, objective = gate.batch, self._objective
        if batch is None and isinstance(gate, StreamingGate):
            if (ticket := gate.take()) is not None:
                deliver_one(gate, ticket, objective(gate.point(ticket)[None]))
            return None
        assert batch is not None
        if gate.takes_whole_batches and not (batch.states or objective.skipped):
            if objective.vectorized:
                return self._at_once(gate, batch.points)
            if gate.deadline == math.inf:
                return self._in_a_row(gate, batch.points)
        waiting = batch.waiting()
        calls = deque([tuple(waiting)] if objective.vectorized else zip(waiting))
        while calls and not gate.stop:
            rows = calls.popleft()
            calls += deliver(gate, rows, objective(batch.points[list(rows)]))
            gate.check_clock()
        return None

    def _at_once(self, gate: Gate, points: Array) -> None:
        try:
            returned = self._call(points.copy())
            plain = type(returned) is np.ndarray
            values = as_values(returned, len(points)) if plain else as_rows(returned, len(points))
        except Exception as error:
            self._objective.blame(error, points)
            raise
        if isinstance(values, list):
            gate.record_several(values)
        else:
            gate.record_whole(values)

    def _in_a_row(self, gate: Gate, points: Array) -> None:
        call, values, plain = self._call, [], True
        try:
            # An array ends its own iteration with an exception, which is slow.
            for x in islice(points.copy(), len(points)):
                value = call(x)
                if type(value) is not float and type(value) is not _NUMPY_FLOAT:
                    value, plain = as_value(value), False
                values.append(value)
        except BaseException as error:
            if len(values) < len(points):
                self._objective.blame(error, points[len(values)])
            for row, value in enumerate(values):
                gate.record(row, value)
            raise
        if plain:
            gate.record_whole(np.fromiter(values, float, len(values)))
        else:
            gate.record_several(values)

    def drain(self, gate: Gate) -> None:
        pass

    def close(self) -> None:
        pass
