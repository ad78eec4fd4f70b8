"""A cost and its loss, as the objective of a run.

An arithmetic error of the model is a failed point, since a global search tries wild ones.
"""

import os
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._warnings import heed_warnings, suppress_foreign_warnings
from valleys.evaluation.remote import Raised
from valleys.fitting.costs.cost import MATH_ERRORS, Cost
from valleys.fitting.costs.long_calls import LongCallWatch
from valleys.fitting.data.arrays import WrongReturnError
from valleys.problem.losses import Loss
from valleys.problem.objective import ResidualFunction, SetupError
from valleys.problem.records import Record, ResidualTable, Want

_LONGEST_ERROR = 200  # characters
_MISTAKES = NotImplementedError, RecursionError, SetupError  # which no other point would mend


class CostObjective(ResidualFunction):
    """It takes points as arrays. `names` are those of the parameters, for messages."""

    def __init__(self, cost: Cost, loss: Loss, names: list[str], vectorized: bool) -> None:
        super().__init__(cost)
        self._cost = cost
        self._loss = loss
        self._names = names
        self._vectorized = vectorized
        self._home = os.getpid()
        self._example: np.ndarray | None = None  # a curve that has worked
        self.first_error: Exception | None = None

    def _dependencies(self) -> list[Any]:
        return [self._cost, self._loss]

    def __call__(self, points: Array) -> Record | list[Record]:
        table = ResidualTable(np.atleast_2d(points))
        earlier_error = self.first_error
        with suppress_foreign_warnings():
            self.fill(table)
        records = list(table)
        is_on_a_worker = os.getpid() != self._home
        if is_on_a_worker and self.first_error is not None and earlier_error is None:
            records[min(table.failures)].exception = Raised.of(self.first_error)
        return records if points.ndim == 2 else records[0]

    def inspect(self, x: Array, want: Want) -> Record:
        table = ResidualTable(x[None])
        with heed_warnings() if want is Want.WARNINGS else suppress_foreign_warnings():
            curves = self._fill(table)
        record: Record = table[0]
        if want is Want.ALIASING and curves is not None and np.isfinite(record.value):
            record.aliasing = self._cost.aliasing(x, curves[0])
        return record

    def fill(self, table: ResidualTable) -> None:
        self._fill(table)

    def _fill(self, table: ResidualTable) -> np.ndarray | None:
        """Fill the table, and return its curves, or None if no call has shown their shape."""
        found: list[np.ndarray] = []  # the one array of them, which must survive an exception
        with np.errstate(all="ignore"), LongCallWatch(table, self._names):
            try:
                if not (self._vectorized and self._all_at_once(table, found)):
                    self._one_by_one(table, found)
            finally:
                if found:
                    table.residuals = self._cost.residuals_of(found[0][: table.done])
                    table.values = self._loss.total(table.residuals)
                else:
                    table.residuals = np.empty((table.done, 0))
                    table.values = np.full(table.done, np.nan)
        return found[0] if found else None

    def _all_at_once(self, table: ResidualTable, found: list[np.ndarray]) -> bool:
        """Try one call for all points. If it fails, each must have a call of its own."""
        try:
            found.append(self._cost.curves(table.points))
        except MATH_ERRORS:
            return False
        table.done = len(table.points)
        return True

    def _one_by_one(self, table: ResidualTable, found: list[np.ndarray]) -> None:
        call = self._cost.curve
        points = table.points
        shape = None
        for row in range(len(points)):
            try:
                curve = call(points[row])
            except _MISTAKES:
                raise
            except MATH_ERRORS as error:
                self.first_error = self.first_error or error
                table.failures[row] = f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]
            else:
                if curve.shape == shape:  # the usual case
                    found[0][row] = curve
                else:
                    shape = self._store_unusual(curve, row, len(points), found)
            table.done = row + 1

    def _store_unusual(
        self, curve: np.ndarray, row: int, count: int, found: list[np.ndarray]
    ) -> tuple[int, ...] | None:
        """Store a batch's first curve or one of another shape, and return the right shape."""
        if self._example is None and np.isfinite(curve).any():  # Omitted rows may be NaN.
            self._example = curve
        example = self._example
        if example is not None and not found:
            found.append(np.full((count, *example.shape), np.nan, example.dtype))
        if example is not None and curve.shape == example.shape:
            found[0][row] = curve
        elif np.isfinite(curve).all():
            raise WrongReturnError(
                f"residuals returned {curve.size} numbers, and earlier"
                f" {None if example is None else example.size}; return as many at every point, and"
                " at least one"
            )
        return None if example is None else example.shape
