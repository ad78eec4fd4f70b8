"""The levels that a person can set: each variable on its step, or else in few digits."""

import math
from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from valleys._arrays import Array
from valleys.problem.constraints import Constraints
from valleys.problem.lattice import Lattice
from valleys.problem.linear import Linear
from valleys.problem.space import Space
from valleys.problem.steps import Steps
from valleys.problem.variables import Choice, Integer, Real

_FINEST = 1000  # values that a variable without a step has at least
_DIGITS = 3  # of one on a log scale, or more if its range is narrow


class FactorLevels:
    """Maps settings to the cube as they were, and the cube to the nearest levels."""

    def __init__(self, space: Space, steps: Mapping[str, float]) -> None:
        if space.warped.any():
            name = space.label(int(space.warped.argmax()))
            raise ValueError(f"{name} has an open range; give both of its ends")
        self.space = space
        free = space.free.tolist()
        self._steps = [_steps_of(space.variables[i], steps.get(space.label(i))) for i in free]
        self._log = space.log[free]
        even = ~self._log & ~space.periodic[free]
        unordered = space.lattice.unordered
        periodic = space.lattice.periodic
        self._even = [
            one for one, is_even in zip(self._steps, even, strict=True) if is_even and one
        ]
        self._is_even = even
        counts = np.zeros(space.dim)
        counts[even] = [one.count for one in self._even]
        self.lattice = Lattice(counts, 0 * counts, unordered, periodic)
        self.modelled = Lattice(counts * unordered, 0 * counts, unordered, periodic)
        self._ends = np.array([space.low[free], space.high[free]])
        self._ends[:, even] = np.transpose([one.cells for one in self._even])
        self._ends[:, self._log] = np.log(self._ends[:, self._log])

    def encode(self, points: Array) -> Array:
        """Map settings to the cube's coordinates. One outside the bounds lies outside it."""
        straight = points[:, self.space.free]
        straight[:, self._log] = np.log(straight[:, self._log])
        return (straight - self._ends[0]) / (self._ends[1] - self._ends[0])

    def decode(self, unit: Array) -> Array:
        """Map rows of the cube to the nearest settings."""
        space = self.space
        points = np.tile(self.space.low, (len(unit), 1))
        straight = self._ends[0] + self.lattice.wrapped(unit) * (self._ends[1] - self._ends[0])
        straight[:, self._log] = np.exp(straight[:, self._log])
        for index, steps, column in zip(space.free, self._steps, straight.T, strict=True):
            low = space.low[index]
            high = space.high[index]
            points[:, index] = steps.nearest(column) if steps else _in_few_digits(column, low, high)
        return points

    def linear(self, constraints: Constraints) -> Linear | None:
        """Return the linear constraints on evenly spaced variables, in whole steps."""
        rows = constraints.linear_rows()
        even = self.space.free[self._is_even]
        rows = rows[~rows[:, self.space.free[~self._is_even]].any(axis=1)]
        if not rows[:, even].any():
            return None
        origin = self.space.low.copy()
        matrix = np.zeros((len(rows), self.space.dim))
        origin[even] = [one.first for one in self._even]
        matrix[:, self._is_even] = rows[:, even] * [one.size for one in self._even]
        return Linear(matrix, rows[:, -1] - rows[:, :-1] @ origin, self.lattice)


def _steps_of(variable: Real, step: float | None) -> Steps | None:
    """Return a variable's steps, or None if it is on a log scale."""
    if step is not None:
        return Steps.across(variable, step)
    if isinstance(variable, Integer | Choice):
        return Steps.across(variable, 1)
    if variable.is_logarithmic:
        return None
    size = Decimal(10) ** math.floor(math.log10((variable.high - variable.low) / _FINEST))
    first = math.ceil(Decimal(repr(variable.low)) / size) * size
    return Steps.across(Real(float(first), variable.high), float(size))


def _in_few_digits(values: Array, low: float, high: float) -> Array:
    """Round to three significant digits, or to more in a narrow range."""
    digits = _DIGITS + max(0, -math.floor(math.log10(math.log(high / low))))
    return np.array([float(f"{value:.{digits}g}") for value in values.tolist()]).clip(low, high)
