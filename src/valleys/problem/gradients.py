"""The user's derivatives, as a search wants them: along the axes of the cube, and downhill."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.constraints import Constraints
from valleys.problem.records import Record
from valleys.problem.space import Space


@dataclass
class Trust:
    """What is known of whether the user's gradient is right."""

    checked: bool = False
    fault: str | None = None  # what a difference has shown, after which the gradient is not used


class Gradients:
    """Converts the derivatives in a record to the cube's axes and to the searches' sign."""

    def __init__(self, space: Space, constraints: Constraints, sign: float) -> None:
        self._space = space
        self._constraints = constraints
        self._sign = sign
        self._axes = np.arange(space.dim)
        self._has_every_axis = space.dim == space.size and not space.discrete.any()
        self.trust = Trust()

    def of(self, axes: Indices) -> "Gradients":
        """Return the same, for a search of some of the axes."""
        part = copy.copy(self)
        part._axes = self._axes[axes]
        part._has_every_axis = False
        return part

    def value(self, record: Record) -> float:
        return self._sign * record.value

    def at(self, record: Record | None) -> Array | None:
        """Return the gradient, shape (D,), or None for a failure or a point known without one."""
        if record is None or record.gradient is None:
            return None
        gradient = self._in_the_cube(record.gradient, record.x)
        return gradient if self._sign > 0 else -gradient

    def along(self, records: Sequence[Record | None]) -> Array:
        """Return a row for each record, which is NaN where `at` has none."""
        rows = map(self.at, records)
        return np.array([np.full(len(self._axes), np.nan) if one is None else one for one in rows])

    def jacobian(self, record: Record | None) -> Array | None:
        """Return a column for the value and for each constraint, or None if any is unknown."""
        gradient = self.at(record)
        if gradient is None or record is None or record.given is None:
            return None
        rows = self._in_the_cube(self._constraints.jacobian(record.x), record.x)
        jacobian = np.column_stack([gradient, rows.T])
        return jacobian if np.isfinite(jacobian).all() else None

    def _in_the_cube(self, slopes: Array, x: Array) -> Array:
        space = self._space
        if self._has_every_axis:
            return slopes * space.stretches(x)
        continuous = np.where(space.discrete, 0, slopes)[..., space.free]
        return (continuous * space.stretches(x))[..., self._axes]

    def reject(self, record: Record, axis: int, slope: float) -> None:
        """Stop using the gradient, and warn, since a difference has shown another slope."""
        space = self._space
        axis = self._axes[axis]
        assert record.gradient is not None
        index = int(space.free[axis])
        given = record.gradient[index] + 0.0  # not -0
        found = self._sign * slope / space.stretches(record.x)[axis] + 0.0
        self.trust.fault = (
            f"The gradient is wrong: it is {given:.5g} along {space.label(index)}"
            f" where a difference gives {found:.5g}."
        )
        where = np.array2string(record.x, threshold=20, separator=", ", max_line_width=10_000)
        warnings.warn(
            f"{self.trust.fault} That is at x = {where}. The run goes on without it, and needs far"
            " more evaluations; correct jac.",
            RuntimeWarning,
            stacklevel=1,
        )
