"""What a method publishes when the best evaluation is not the whole answer."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.records import Record

WILD = 0.75  # the swing of a sine with two points to its period


@dataclass(frozen=True)
class Jacobian:
    """Of a fit, as what some steps from its answer do. Each array has a row for each step."""

    steps: Array
    residuals: Array
    constraints: Array  # as `Records` has them
    lost: np.ndarray  # whether the step does no more than its rounding could explain
    effects: Array  # of each parameter alone, per unit
    flat: Indices  # parameters that have no slope, and that no step moves
    jumpy: list[int]  # those of them at which the residuals jump
    failure: str | None  # what went wrong, if the model failed at one of the steps
    skews: Array | None = None  # how lopsided each parameter's interval is, where that was measured

    def orthonormal(self, weights: Array, unit: bool = False) -> Array:
        """The steps that are not lost, scaled to change the weighted residuals alike, or by 1."""
        lengths = np.linalg.norm(self.residuals[~self.lost] * weights, axis=1, keepdims=True)
        return self.steps[~self.lost] / lengths * (1 if unit else lengths.max())


@dataclass(frozen=True)
class Answer:
    """The gate judges it like any record, and reports it unless a point is `slack` lower."""

    x: Array  # as the search has asked for it
    records: Sequence[Record]  # evaluations there; of several, the mean counts
    slack: float = math.inf
    tie: float = 0.0  # within which another valley is as deep
    valleys: Sequence[tuple[Array, float]] = ()  # the optima, in the user's units
    converged: bool = True
    jacobian: Jacobian | None = None
    twins: Sequence[Array] = ()  # other solutions that give the very same curve
    given_up: int = 0  # calls of a fit's model that took far too long
    swing: float = 0.0  # how wild a fit's curve is between the data; see `fitting.between`

    @property
    def error(self) -> float | None:
        """The standard error of the value, if that is a mean which no single draw can outrank."""
        if self.slack < math.inf:
            return None
        values = [record.value for record in self.records]
        return statistics.stdev(values) / math.sqrt(len(values)) if values[1:] else math.inf
