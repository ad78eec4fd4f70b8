"""What a method publishes when the best evaluation is not the whole answer."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from valleys._arrays import Array
from valleys.problem.records import Record


@dataclass(frozen=True)
class Answer:
    """The gate judges it like any record, and reports it unless a point is `slack` lower."""

    x: Array  # as the search has asked for it
    records: Sequence[Record]  # evaluations there; of several, the mean counts
    slack: float = math.inf
    valleys: Sequence[tuple[Array, float]] = ()  # the optima, in the user's units
    converged: bool = True
    jacobian: Array | None = None  # of the residuals, with a row for each continuous variable
    jacobian_error: float = 0.0  # relative

    @property
    def error(self) -> float | None:
        """The standard error of the value, if it is a mean that no single draw can outrank."""
        if self.slack < math.inf:
            return None
        values = [record.value for record in self.records]
        return statistics.stdev(values) / math.sqrt(len(values)) if values[1:] else math.inf
