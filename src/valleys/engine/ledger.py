"""The best point so far, the history of improvements, and a sample of the landscape."""

import math
from dataclasses import dataclass, replace

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import kernel
from valleys.problem import judge as feasibility
from valleys.problem.records import Readings, Record
from valleys.search.run import INFEASIBLE

_LONGEST_HISTORY = 65536  # past it every other entry goes, so memory does not follow the budget
_LANDSCAPE_CELLS = 4096


@dataclass(slots=True)
class Best:
    x: Array
    unit: Array
    value: float  # in the user's sign
    merit: float  # what the searches see
    violation: float
    residuals: Array | None = None
    record: Record | None = None


@dataclass(slots=True)
class Standing:
    """Never changed, only replaced in one assignment, so that Ctrl-C cannot leave half of one."""

    nfev: int = 0
    failures: int = 0
    improvements: int = 0  # rows of the history
    best: Best | None = None


@kernel
def _scan(
    values: Array, sign: float, merits: Array, history: Array, length: int, nfev: int, best: float
) -> tuple[int, int, int]:
    """Fill `merits` and extend `history`. Returns a new best row or -1, the NaNs, the length."""
    best_row, failures = -1, 0
    for k in range(len(values)):
        failures += values[k] != values[k]
        merits[k] = sign * values[k] if abs(values[k]) < math.inf else math.inf
        if merits[k] < best:
            best, best_row = merits[k], k
            history[length, 0], history[length, 1] = nfev + k + 1, best
            length += 1
    return best_row, failures, length


class Ledger:
    def __init__(self, sign: float, dim: int) -> None:
        self.sign = sign
        self.standing = Standing()
        self._history = np.empty((256, 2))
        # For pictures in one or two dimensions: the last value seen in each cell of a grid.
        self.landscape = np.full((_LANDSCAPE_CELLS, dim + 1), np.nan) if 0 < dim <= 2 else None

    def forget_landscape(self) -> None:
        if self.landscape is not None:
            self.landscape[:] = np.nan

    def merits(self, found: Readings) -> Array:
        values = found.values
        if found.violations is not None:
            return feasibility.merits(self.sign * values, found.violations)
        return np.where(np.isfinite(values), self.sign * values, np.inf)

    def after(
        self, unit: Array, points: Array, found: Readings, charged: bool = True
    ) -> tuple[Standing, Array]:
        """The standing that these evaluations lead to, not yet adopted, and their merits."""
        values, violations = found.values, found.violations
        count = len(values)
        if self.standing.improvements + count > len(self._history):
            self._make_room(count)
        old = self.standing
        nfev, length, best = old.nfev, old.improvements, old.best
        scanned, merits = values, np.empty(count)
        if violations is not None:
            scanned = self.sign * self.merits(found)
        lowest = best.merit if best else math.inf
        row, failed, extended = _scan(
            scanned, self.sign, merits, self._history, length, nfev, lowest
        )
        if violations is not None:
            failed = int(np.isnan(values).sum())
        if row >= 0 or (best is None and count):
            row = max(row, 0)
            excess = 0.0 if violations is None else float(violations[row])
            x, at = points[row].copy(), unit[row].copy()
            best = Best(x, at, values.item(row), merits.item(row), excess)
            best.residuals = found.residuals[row] if found.residuals else None
            best.record = found.records[row] if found.records else None
        if self.landscape is not None:
            _sketch(self.landscape, unit, merits)
        if charged:
            return Standing(nfev + count, old.failures + failed, extended, best), merits
        if extended > length:
            self._history[length] = nfev, merits[row]
        return Standing(nfev, old.failures, min(extended, length + 1), best), merits

    def _make_room(self, count: int) -> None:
        length = self.standing.improvements
        kept = self._history[:length]
        if length > _LONGEST_HISTORY:
            kept = kept[(length - 1) % 2 :: 2]
        history = np.empty((2 * len(kept) + count, 2))
        history[: len(kept)] = kept
        self._history, self.standing = history, replace(self.standing, improvements=len(kept))

    def history(self, standing: Standing, constrained: bool) -> Array:
        rows = self._history[: standing.improvements]
        return (rows[rows[:, 1] < INFEASIBLE] if constrained else rows) * [1, self.sign]


@kernel
def _sketch(landscape: Array, unit: Array, merits: Array) -> None:
    dim = unit.shape[1]
    side = _LANDSCAPE_CELLS if dim == 1 else 64
    for k in range(len(merits)):
        cell = 0
        for i in range(dim):
            cell = cell * side + (int(unit[k, i] * side) if 0 <= unit[k, i] < 1 else side - 1)
        landscape[cell, dim] = merits[k]
        for i in range(dim):
            landscape[cell, i] = unit[k, i]
