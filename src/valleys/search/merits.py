"""One number per point, for searches that only compare. The engine itself ranks by the judge."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import tiered

INFEASIBLE = 1e150
_SQUEEZED = 1e147  # a feasible value above it goes by its logarithm, to stay below INFEASIBLE


@tiered()
def merits_of(values: Array, violations: Array) -> Array:
    """Map values and violations to numbers in the judge's order. A failure is infinite."""
    merits = np.empty(len(values))
    for k in range(len(values)):
        value = values[k]
        violation = violations[k]
        if not (math.isfinite(value) or 0 < violation < math.inf):
            merits[k] = math.inf
        elif violation > 0:
            merits[k] = INFEASIBLE * 1e50 * min(max(violation, 1e-49), 1e100)
        elif value > _SQUEEZED:
            merits[k] = min(value, _SQUEEZED * (1 + math.log(value / _SQUEEZED)))
        else:
            merits[k] = value
    return merits


def values_of(merits: Array) -> Array:
    """Return the values of feasible points from their merits."""
    with np.errstate(over="ignore"):
        return np.where(merits > _SQUEEZED, _SQUEEZED * np.exp(merits / _SQUEEZED - 1), merits)
