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
from valleys.problem.variables import Choice, Integer, Real, Stepped

_FINEST = 1000  # values that a variable without a step has at least
_STRAYS = 0.05  # of the earlier rows at each end, which do not widen the cube: one may be a typo
_FEWEST_ROWS = 4
_DIGITS = 3  # of one on a log scale, or more if its range is narrow


class FactorLevels:
    """Maps settings to the cube as they were, and the cube to the nearest levels.

    The cube spans the bounds and the bulk of the `earlier` rows. So those still teach the model
    when a range has been narrowed, or a setting fixed, around them.

    Attributes
    ----------
    dim
        The variables that are free, or that have varied.
    box
        The corners in the cube of what the bounds allow, shape (2, dim).
    """

    def __init__(self, space: Space, steps: Mapping[str, float], earlier: Array) -> None:
        if space.warped.any():
            name = space.label(int(space.warped.argmax()))
            raise ValueError(f"{name} has an open range; give both of its ends")
        self.space = space
        span = _span(space, earlier)
        self._axes = axes = np.flatnonzero(span[0] < span[1])
        self.dim = len(axes)
        self._steps = [
            _steps_of(space.variables[i], steps.get(space.label(i)), span[1, i] - span[0, i])
            for i in axes.tolist()
        ]
        self._log = space.log[axes]
        periodic = space.periodic[axes]
        unordered = np.isin(axes, space.free[space.lattice.unordered])
        self._is_even = even = ~self._log & ~periodic
        self._even = [
            one for one, is_even in zip(self._steps, even, strict=True) if is_even and one
        ]
        self._sizes = np.array([one.size for one in self._even])
        allowed = np.array([space.low[axes], space.high[axes]])
        allowed[:, even] = np.transpose([one.cells for one in self._even])
        self._ends = span[:, axes]
        # The cube goes past the allowed cells by whole steps.
        beyond = ((self._ends - allowed)[:, even] * [[-1], [1]] / self._sizes).round().clip(0)
        self._ends[:, even] = allowed[:, even] + beyond * [[-1], [1]] * self._sizes
        counts = np.zeros(self.dim)
        counts[even] = np.array([one.count for one in self._even]) + beyond.sum(axis=0)
        self.lattice = Lattice(counts, 0 * counts, unordered, periodic)
        self.modelled = Lattice(counts * unordered, 0 * counts, unordered, periodic)
        for ends in (self._ends, allowed):
            ends[:, self._log] = np.log(ends[:, self._log])
        self.box = (allowed - self._ends[0]) / (self._ends[1] - self._ends[0])

    def encode(self, points: Array) -> Array:
        """Map settings to the cube's coordinates. One far outside the bounds lies outside it."""
        straight = points[:, self._axes]
        straight[:, self._log] = np.log(straight[:, self._log])
        return (straight - self._ends[0]) / (self._ends[1] - self._ends[0])

    def decode(self, unit: Array) -> Array:
        """Map rows of the cube to the nearest settings within the bounds."""
        space = self.space
        points = np.tile(self.space.low, (len(unit), 1))
        straight = self._ends[0] + self.lattice.wrapped(unit) * (self._ends[1] - self._ends[0])
        straight[:, self._log] = np.exp(straight[:, self._log])
        for index, steps, column in zip(self._axes, self._steps, straight.T, strict=True):
            low = space.low[index]
            high = space.high[index]
            if low < high:
                points[:, index] = (
                    steps.nearest(column) if steps else _in_few_digits(column, low, high)
                )
        return points

    def linear(self, constraints: Constraints) -> Linear | None:
        """Return the linear constraints on evenly spaced variables, in whole steps."""
        rows = constraints.linear_rows()
        even = self._axes[self._is_even]
        uneven = np.intersect1d(self._axes[~self._is_even], self.space.free)
        rows = rows[~rows[:, uneven].any(axis=1)]
        if not rows[:, even].any():
            return None
        origin = self.space.low.copy()
        origin[even] = self._ends[0, self._is_even] + self._sizes / 2
        matrix = np.zeros((len(rows), self.dim))
        matrix[:, self._is_even] = rows[:, even] * self._sizes
        ends = rows[:, -1] - rows[:, :-1] @ origin
        # Where the cube is wider than the bounds, these are constraints too.
        is_wider = self._is_even & (np.ptp(self.box, axis=0) < 1 - 1e-12)
        first, after = (self.box * self.lattice.counts).round()[:, is_wider]
        along = np.eye(self.dim)[is_wider]
        matrix = np.vstack([matrix, -along, along])
        return Linear(matrix, np.concatenate([ends, -first, after - 1]), self.lattice)


def _span(space: Space, earlier: Array) -> Array:
    """Return the lows and highs of the bounds, widened to the bulk of the earlier rows."""
    span = np.array([space.low, space.high])
    if len(earlier) < _FEWEST_ROWS:
        return span
    lowest = np.quantile(earlier, _STRAYS, axis=0, method="higher")
    highest = np.quantile(earlier, 1 - _STRAYS, axis=0, method="lower")
    widened = [np.minimum(space.low, lowest), np.maximum(space.high, highest)]
    return np.where(space.periodic | (space.log & (lowest <= 0)), span, widened)


def _steps_of(variable: Real, step: float | None, span: float) -> Steps | None:
    """Return a variable's steps, or None on a log scale. `span` is how far it has varied."""
    if isinstance(variable, Stepped):
        step = variable.step
    if step is not None:
        return Steps.across(variable, step)
    if isinstance(variable, Integer | Choice):
        return Steps.across(variable, 1)
    if variable.is_logarithmic:
        return None
    size = Decimal(10) ** math.floor(math.log10((variable.high - variable.low or span) / _FINEST))
    if variable.low == variable.high:
        return Steps.across(variable, float(size))
    first = math.ceil(Decimal(repr(variable.low)) / size) * size
    return Steps.across(Real(float(first), variable.high), float(size))


def _in_few_digits(values: Array, low: float, high: float) -> Array:
    """Round to three significant digits, or to more in a narrow range."""
    digits = _DIGITS + max(0, -math.floor(math.log10(math.log(high / low))))
    return np.array([float(f"{value:.{digits}g}") for value in values.tolist()]).clip(low, high)
