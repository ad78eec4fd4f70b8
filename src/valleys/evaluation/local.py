"""Evaluation in this process.

Where nothing needs to see single points, a batch goes to the objective and back to the gate whole,
which costs well under a microsecond for each point.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from valleys._arrays import Array
from valleys.engine.batch import Batch
from valleys.engine.gate import Gate
from valleys.problem.objective import Objective, ResidualFunction
from valleys.problem.outcomes import as_values
from valleys.problem.records import ResidualTable, Value, record_at

if TYPE_CHECKING:
    from valleys.evaluation.timeout import WithTimeout

_NUMPY_FLOAT = np.float64


def deliver(
    gate: Gate, batch: Batch, rows: Sequence[int], found: list[Value] | str
) -> Sequence[int]:
    """Give the gate what one call gave, or its failure. Returns the rows to try again singly."""
    if isinstance(found, str):
        return gate.retry(batch, rows, found)
    for row, value in zip(rows, found, strict=True):
        gate.take_back(batch, row, value)
    return ()


def only_value(found: list[Value] | str) -> Value:
    """Return what a call on one point gave, with NaN for a failure."""
    return math.nan if isinstance(found, str) else found[0]


class LocalEvaluator:
    width = 1
    remark = ""

    def __init__(self, objective: Objective, timed: "WithTimeout | None" = None) -> None:
        self._objective = objective
        self._call = objective.caller()
        self._timed = timed
        self._fill = objective.fun.fill if isinstance(objective.fun, ResidualFunction) else None

    def evaluate(self, gate: Gate, most: int | None = None) -> None:
        """Evaluate the gate's next batch, or as much of it as `most` and the clock allow."""
        objective = self._objective
        unbroken = (objective.vectorized or gate.deadline == math.inf) and most is None
        needs_guarding = objective.skipped or self._timed
        if unbroken and not needs_guarding and (batch := gate.hand_out_whole()):
            if self._fill:
                return self._as_a_table(gate, batch, self._fill)
            if objective.vectorized:
                return self._at_once(gate, batch)
            return self._in_a_row(gate, batch)
        if (work := gate.hand_out(most)) is None:
            return None
        batch, rows = work
        calls = deque[Sequence[int]]([rows] if objective.vectorized else zip(rows))
        while calls and not gate.stop:
            rows = calls.popleft()
            found = (self._timed or objective)(batch.argument(rows))
            calls += zip(deliver(gate, batch, rows, found))
            gate.check_clock()
        return None

    def probe(self, points: Array) -> list[Value]:
        """Evaluate each point outside the run."""
        return [only_value((self._timed or self._objective)(x[None])) for x in points]

    def _as_a_table(self, gate: Gate, batch: Batch, fill: Callable[[ResidualTable], None]) -> None:
        """Evaluate a whole batch of a fit."""
        try:
            fill(table := ResidualTable(batch.points))
        except BaseException as error:
            if table.done < len(table.points):
                self._objective.blame(error, table.points[table.done])
            deliver(gate, batch, range(table.done), list(table))
            raise
        gate.take_back_whole(batch, table.values, table)

    def _at_once(self, gate: Gate, batch: Batch) -> None:
        """Evaluate a whole batch by one call of a vectorized function."""
        try:
            returned = self._call(batch.points.copy())
            count = len(batch.points)
            plain = type(returned) is np.ndarray
            values = (
                as_values(returned, count)
                if plain
                else self._objective.read(returned, batch.points)
            )
        except Exception as error:
            self._objective.blame(error, batch.points)
            raise
        if isinstance(values, list):
            _deliver_whole(gate, batch, values)
        else:
            gate.take_back_whole(batch, values)

    def _in_a_row(self, gate: Gate, batch: Batch) -> None:
        """Evaluate a whole batch point by point."""
        call = self._call
        points = batch.points
        values = []
        plain = True
        try:
            # An array ends its own iteration with an exception, which is slow.
            for x in islice(points.copy(), len(points)):
                value = call(x)
                if type(value) is not float and type(value) is not _NUMPY_FLOAT:
                    (value,) = self._objective.read(value, x)
                    plain = plain and type(value) is float
                values.append(value)
        except BaseException as error:
            if len(values) < len(points):
                self._objective.blame(error, points[len(values)])
            deliver(gate, batch, range(len(values)), values)
            raise
        if plain:
            gate.take_back_whole(batch, np.fromiter(values, float, len(values)))
        else:
            _deliver_whole(gate, batch, values)

    def drain(self, gate: Gate) -> None:
        pass

    def close(self) -> None:
        if self._timed:
            self._timed.close()


def _deliver_whole(gate: Gate, batch: Batch, values: list[Value]) -> None:
    """Give the gate a batch's records at once, or one by one if they bring constraints."""
    records = []
    numbers = np.empty(len(values))
    for row, value in enumerate(values):
        records.append(record := record_at(batch.points[row], value))
        if record.reported:
            deliver(gate, batch, range(len(values)), values)
            return
        numbers[row] = record.value
    gate.take_back_whole(batch, numbers, records)
