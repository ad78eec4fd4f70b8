"""What a method publishes when the best evaluation is not the whole answer."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.records import Record

ALIASED = 0.75  # the aliasing of a sine with two points to its period


@dataclass(frozen=True)
class Jacobian:
    """A fit's Jacobian, as the changes that some steps from its answer cause, a row for each."""

    steps: Array
    residuals: Array
    constraints: Array  # as `Records` has them
    is_null: np.ndarray  # whether the step does no more than its rounding could explain
    column_norms: Array  # of each parameter alone, per unit
    flat: Indices  # parameters that have no slope, and that no step moves
    jumpy: list[int]  # those of them at which the residuals jump
    failure: str | None  # what went wrong, if the model failed at one of the steps
    lopsidedness: Array | None = None  # of each parameter's interval, where that was measured

    def orthonormal(self, weights: Array, unit: bool = False) -> Array:
        """Return the steps that are not null, scaled to change the residuals alike, or by 1."""
        lengths = np.linalg.norm(self.residuals[~self.is_null] * weights, axis=1, keepdims=True)
        return self.steps[~self.is_null] / lengths * (1 if unit else lengths.max())


@dataclass(frozen=True)
class Answer:
    """A method's answer.

    The gate judges it like any record, and reports it unless a point is `slack` lower.
    """

    x: Array  # as the search has asked for it
    records: Sequence[Record]  # evaluations there; of several, the mean counts
    slack: float = math.inf
    tie: float = 0.0  # within which another valley is as deep
    valleys: Sequence[tuple[Array, float]] = ()  # the optima, in the user's units
    converged: bool = True
    jacobian: Jacobian | None = None
    indistinguishable: Sequence[Array] = ()  # other solutions that give the very same curve
    unbounded: Sequence[int] = ()  # parameters as which, going to 0, a likelihood grows for ever
    model_error: str | None = None  # the commonest that a fit has passed over
    aliasing: float = 0.0  # how wild a fit's curve is between the data; see `Between.aliasing`

    @property
    def error(self) -> float | None:
        """The standard error of the value, if that is a mean which no single draw can outrank."""
        if self.slack < math.inf:
            return None
        values = [record.value for record in self.records]
        return statistics.stdev(values) / math.sqrt(len(values)) if values[1:] else math.inf
