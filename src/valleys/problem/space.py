"""The map between the user's units and the unit cube, in which every search works.

A bounded variable is mapped linearly, or by its logarithm. Each value of an integer or a choice
owns an equal cell. A variable without limits is squeezed in by a sinh around its start. Fixed
variables have no axis.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.compiler import tiered
from valleys.kernels.interpreter import stands_in_for
from valleys.problem.bounds import read_bounds
from valleys.problem.items import Items
from valleys.problem.lattice import Lattice
from valleys.problem.naming import Naming, labels_of
from valleys.problem.steps import Steps
from valleys.problem.variables import (
    MAX_DIMENSION,
    Choice,
    Integer,
    Periodic,
    Real,
    Stepped,
    description_of,
)

# A variable without limits is centre + scale·sinh(_SLOPE·t / √(1 − b·t²)), for t in [−1, 1].
# Half of t's range lies within 3 scales of the centre, four fifths within 30, and all within 1e30.
_SLOPE = 3.0
_REACH = 70.0
# Among many such variables some would always lie absurdly far, so the cube ends at 100 scales.
MANY_OPEN = 8
_SHORT_REACH = 5.3
_WIDEST = 1e150  # a wider box is as good as open, and arithmetic on its side could overflow
_SCALES = 1e-250, 1e250
# Times the median size of the starts.
_CHANCE = 10
_SHARED = 2


@tiered()
def _to_box(unit: Array, frame: Array, periodic: np.ndarray, points: Array) -> None:
    """Map rows of the cube linearly onto `frame`, into `points`.

    Both ends are hit exactly, and rounding cannot pass either.
    """
    for k in range(unit.shape[0]):
        for i in range(unit.shape[1]):
            low = frame[0, i]
            high = frame[1, i]
            along = unit[k, i] - np.floor(unit[k, i]) if periodic[i] else unit[k, i]
            x = low + along * (high - low)
            x = x if x > low else low  # also catches NaN
            points[k, i] = x if x < high and along < 1 else high


@stands_in_for(_to_box)
def _to_box_by_arrays(unit: Array, frame: Array, periodic: np.ndarray, points: Array) -> None:
    low, high = frame[:2]
    along = np.where(periodic, unit - np.floor(unit), unit)
    x = low + along * (high - low)
    x = np.where(x > low, x, low)
    points[:] = np.where((x < high) & (along < 1), x, high)


@tiered()
def _to_cube(linear: Array, free: Indices, frame: Array, unit: Array) -> None:
    """Map the free columns of `linear` from `frame` onto the cube, into `unit`."""
    for k in range(unit.shape[0]):
        for i in range(unit.shape[1]):
            along = (linear[k, free[i]] - frame[0, i]) / (frame[1, i] - frame[0, i])
            unit[k, i] = 0.0 if along < 0 else 1.0 if along > 1 else along


@tiered()
def _linearise(
    points: Array, log: np.ndarray, warped: np.ndarray, centre: Array, scale: Array, reach: float
) -> None:
    """Replace each logarithmic or open coordinate, in place, by what is linear in the cube."""
    for k in range(points.shape[0]):
        for i in range(points.shape[1]):
            if warped[i]:
                far = math.asinh((points[k, i] - centre[i]) / scale[i])
                far = -reach if far < -reach else reach if far > reach else far
                bend = 1 - (_SLOPE / reach) * (_SLOPE / reach)
                points[k, i] = far / math.sqrt(_SLOPE * _SLOPE + bend * (far * far))
            elif log[i]:
                points[k, i] = math.log(points[k, i])


@tiered()
def _snap(points: Array, integer: np.ndarray, low: Array, high: Array) -> None:
    """Round the integers and clip to the bounds, in place."""
    for k in range(points.shape[0]):
        for i in range(points.shape[1]):
            x = np.rint(points[k, i]) + 0.0 if integer[i] else points[k, i]
            points[k, i] = low[i] if x < low[i] else high[i] if x > high[i] else x


class Space:
    """The variables of a problem. Searches see only the `dim` free ones of all `size`."""

    def __init__(self, bounds: Any, most: float = MAX_DIMENSION) -> None:
        layout = read_bounds(bounds, most)
        self.variables = layout.variables
        self.names = labels_of(layout.shapes) or None
        self.low, self.high = np.array([(v.low, v.high) for v in self.variables], float).T.copy()
        self.free = np.flatnonzero(self.low < self.high)
        self.size = len(self.variables)
        self.dim = len(self.free)
        self.integer = np.array([isinstance(v, Integer) for v in self.variables])
        self.choices = {i: v for i, v in enumerate(self.variables) if isinstance(v, Choice)}
        self.stepped = {
            i: Steps.across(v, v.step)
            for i, v in enumerate(self.variables)
            if isinstance(v, Stepped)
        }
        self.step = self.integer.astype(float)  # between two values, or 0 where continuous
        is_whole = self.integer.copy()
        for i, steps in self.stepped.items():
            self.step[i] = steps.size
            is_whole[i] = not steps.places
        self.discrete = self.step > 0
        options = {i: choice.options for i, choice in self.choices.items() if self.names}
        self.listed_amounts = {
            i: choice.amounts
            for i, choice in self.choices.items()
            if choice.amounts is not None and choice.hides_numbers
        }
        self.naming = Naming(layout.shapes, tuple(is_whole.tolist()), options, layout.whole)
        self.log = np.array([v.is_logarithmic for v in self.variables])
        unordered = np.array([isinstance(v, Choice) and not v.ordered for v in self.variables])
        with np.errstate(all="ignore"):
            counts = np.where(self.discrete, np.rint((self.high - self.low) / self.step) + 1, 0)
        first = np.where(self.integer & self.log, self.low, 0)
        self.periodic = np.array([isinstance(v, Periodic) for v in self.variables])
        self.periodic &= self.low < self.high
        kinds = (of[self.free] for of in (counts, first, unordered, self.periodic))
        self.lattice = Lattice(*kinds)
        self.lattice.items = Items.among(layout.items, self.free, self.lattice.periodic)
        self.cells = (
            math.prod(map(int, self.lattice.counts)) if self.lattice.all_steps else math.inf
        )
        self.warped = ~(self.log | self.periodic) & (self.high / 2 - self.low / 2 > _WIDEST)
        self._reach = _REACH
        self.centre = np.zeros(self.size).clip(self.low, self.high)
        self.scale = np.abs(self.centre).clip(1, _SCALES[1])
        self._set_frame()

    def holding(self, x: Array, axes: Iterable[int]) -> "Space":
        """Return the same variables, with these fixed where x has them."""
        bounds = list(self.variables)
        for axis in axes:
            bounds[axis] = (Integer if self.integer[axis] else Real)(x[axis], x[axis])
        held = Space(dict(zip(self.names, bounds, strict=True)) if self.names else bounds, math.inf)
        held.naming = self.naming
        return held

    def centre_on(self, x: Array, axes: Indices, scales: Array | None = None) -> None:
        """Spread these variables around x, on the scale of its own size unless one is given."""
        sizes = np.abs(x[axes]) if scales is None else scales
        self.centre[axes] = x[axes]
        self.warped[axes] = True
        self.scale[axes] = np.where(sizes > 0, sizes, self.scale[axes]).clip(*_SCALES)
        self._set_frame()

    @property
    def farthest(self) -> float:
        """How many scales from its centre the cube reaches along an open variable."""
        return math.sinh(self._reach)

    @property
    def _bend(self) -> float:
        return 1 - (_SLOPE / self._reach) ** 2

    def keep_near(self) -> None:
        """End the cube at 100 scales from the centre. The engine moves the scales if it must."""
        self._reach = _SHORT_REACH
        self._set_frame()

    def share_scales(self) -> None:
        """Give one scale to the open variables whose starts differ in size only as chance has it.

        A coordinate that happens to start near zero would otherwise make a valley narrow.
        """
        axes = np.flatnonzero(self.warped)
        if len(sizes := np.abs(self.centre[axes][self.centre[axes] != 0])) > 1:
            usual = np.median(sizes)
            sizes = np.abs(self.centre[axes])
            alike = (sizes > usual / (_CHANCE * len(axes))) & (sizes < _CHANCE * usual)
            shared = axes[alike | (sizes == 0)]
            self.centre_on(self.centre, shared, np.full(len(shared), _SHARED * usual))

    def likely_box(self) -> Array:
        """Return the corners, in the cube, of each closed range and of one scale around an open
        one.
        """
        near = self.encode(self.centre + np.outer([-1, 1], self.scale * self.warped))
        return np.where(self.warped[self.free], near, [[0.0], [1.0]])

    def _set_frame(self) -> None:
        """Set the ends of each axis on its linear scale."""
        bent = self.discrete | self.log | self.warped
        self._plain = self.dim == self.size and not bent.any()
        self._warps = np.flatnonzero(self.warped)
        self._free_logs = np.flatnonzero(self.log[self.free]).tolist()
        # Each discrete value owns an equal cell of the cube, the two ends included.
        ends = np.array([self.low - self.step / 2, self.high + self.step / 2])
        self._frame = np.ascontiguousarray(self._linearised(ends)[:, self.free])
        self.widths = self._frame[1] - self._frame[0]

    def _linearised(self, points: Array) -> Array:
        linear = np.array(points, float, order="C")
        _linearise(linear, self.log, self.warped, self.centre, self.scale, self._reach)
        return linear

    def decode(self, unit: Array) -> Array:
        """Map rows of the cube, shape (n, dim), to points in the user's units, shape (n, size)."""
        stretched = np.empty(unit.shape)
        _to_box(unit, self._frame, self.lattice.periodic, stretched)
        if self._plain:
            return stretched
        points = stretched
        if self.dim < self.size:
            points = np.tile(self.low, (len(unit), 1))
            points[:, self.free] = stretched
        for column in self._free_logs:
            i = self.free[column]
            along = unit[:, column]
            inner = np.where(along < 1, np.exp(stretched[:, column]), self.high[i])
            points[:, i] = np.where(along > 0, inner, self.low[i])
        if len(warps := self._warps):
            t = points[:, warps]
            far = np.sinh(_SLOPE * t / np.sqrt(1 - self._bend * t * t))
            points[:, warps] = self.centre[warps] + self.scale[warps] * far
        return self.nearest(points)

    def lengths(self, x: Array, in_the_cube: Array) -> Array:
        """Convert distances along the cube's axes, near x, to the user's units."""
        sizes = np.zeros(self.size)
        sizes[self.free] = in_the_cube * self.widths
        sizes[self.log] = x[self.log] * np.expm1(sizes[self.log])
        around = (self.encode(x[None]) + np.outer([-0.5, 0.5], in_the_cube)).clip(0, 1)
        return np.where(self.warped, np.ptp(self.decode(around), axis=0), sizes)

    def encode(self, points: Array) -> Array:
        """Map points in the user's units, shape (n, size), to the cube, shape (n, dim)."""
        unit = np.empty((len(points), self.dim))
        _to_cube(self._linearised(points), self.free, self._frame, unit)
        return unit

    def wrapped(self, x: Array) -> Array:
        """Bring back the periodic variables that have passed an end, by whole periods."""
        if not self.lattice.has_seams:
            return x
        with np.errstate(all="ignore"):
            turned = np.minimum(self.low + (x - self.low) % (self.high - self.low), self.high)
        return np.where(self.periodic & ((x < self.low) | (x > self.high)), turned, x)

    def box_past_seams(self) -> Array:
        """Return the lows and the highs, with a further period on each side of a periodic range."""
        periods = np.zeros(self.size)
        periods[self.periodic] = self.high[self.periodic] - self.low[self.periodic]
        return np.array([self.low - periods, self.high + periods])

    def stretches(self, x: Array) -> Array:
        """Return how far each free variable moves near x, per unit of its axis in the cube."""
        if self._plain:
            return self.widths
        slopes = np.where(self.log, x, 1.0)
        if len(warps := self._warps):
            t = self._linearised(x[None])[0, warps]
            far = x[warps] - self.centre[warps]
            slopes[warps] = (
                np.hypot(self.scale[warps], far) * _SLOPE / (1 - self._bend * t * t) ** 1.5
            )
        return slopes[self.free] * self.widths

    def nearest(self, x: Array) -> Array:
        """Return the point of the space that is closest to x. An integer zero has no sign."""
        points = np.array(self.wrapped(x), float, order="C")
        rows = points.reshape(-1, self.size)
        _snap(rows, self.integer, self.low, self.high)
        for i, steps in self.stepped.items():
            rows[:, i] = steps.nearest(rows[:, i])
        return points

    def amounts(self, x: Array) -> Array:
        """Return a copy of x with the amount of each choice among numbers, for its index."""
        amounts = x.copy()
        for i, listed in self.listed_amounts.items():
            amounts[i] = np.interp(x[i], np.arange(len(listed)), listed)
        return amounts

    def settings(self, x: Array) -> list[Any]:
        """Return x as a person would write it, with options and ints."""
        values = [
            int(v) if is_integer else v
            for v, is_integer in zip(x.tolist(), self.naming.is_integer, strict=True)
        ]
        return [
            self.choices[i].options[v] if i in self.choices else v for i, v in enumerate(values)
        ]

    @property
    def labels(self) -> list[str]:
        """The variables' names, or x0, x1 and so on."""
        return [self.label(index) for index in range(self.size)]

    def label(self, index: int) -> str:
        return self.names[index] if self.names else f"x{index}"

    def describe(self) -> list[dict[str, Any]]:
        """Return the variables as plain data, for a journal's header."""
        return [{"name": self.label(i), **description_of(v)} for i, v in enumerate(self.variables)]
