"""Evenly spaced values of a variable, each of which is exactly the decimal that a person types."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from valleys._arrays import Array
from valleys._checks import real_number
from valleys.problem.variables import Choice, Integer, Periodic, Real

_MOST_LISTED = 20_000


@dataclass(frozen=True)
class Steps:
    first: float
    size: float
    count: int
    places: int  # decimal ones

    @staticmethod
    def across(variable: Real, step: float) -> "Steps":
        """Return the steps from a variable's low end, as far as whole ones go."""
        real_number("step", step, 0)
        if isinstance(variable, Integer) and step % 1:
            raise ValueError(f"step={step} is not whole, and the variable is; give a whole step")
        low, high, size = (Decimal(repr(float(one))) for one in (variable.low, variable.high, step))
        if not (high - low).is_finite() or 0 < high - low < size:
            raise ValueError(
                f"step={step} does not divide the range; give both ends, and a smaller step"
            )
        ends_on_its_start = (
            isinstance(variable, Periodic) and low < high and not (high - low) % size
        )
        places = max(-int(one.normalize().as_tuple().exponent) for one in (low, size))
        count = int((high - low) / size) + (0 if ends_on_its_start else 1)
        return Steps(float(low), float(size), count, max(places, 0))

    @property
    def cells(self) -> tuple[float, float]:
        """The ends of the range in which each value has an equal share."""
        return self.first - self.size / 2, self.first + (self.count - 0.5) * self.size

    def nearest(self, values: Array) -> Array:
        """Round each value to its nearest step."""
        indices = np.rint((values - self.first) / self.size).clip(0, self.count - 1)
        exact = (self.first + indices * self.size).tolist()
        return np.array([round(value, self.places) + 0.0 for value in exact], float)

    def as_choice(self) -> Choice:
        """Return the steps as the options of an ordered choice."""
        if self.count > _MOST_LISTED:
            raise ValueError(
                f"step={self.size} gives {self.count:,} values; leave it out, or raise it"
            )
        values = self.nearest(self.first + self.size * np.arange(self.count))
        return Choice(values if self.places else values.astype(int), ordered=True)
