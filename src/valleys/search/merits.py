"""One number per point, for searches that only compare. The engine itself ranks by the judge."""

import math

import numpy as np

from valleys._arrays import Array

INFEASIBLE = 1e150
_SQUEEZED = 1e147  # a feasible value above it goes by its logarithm, to stay below INFEASIBLE


def merits_of(values: Array, violations: Array) -> Array:
    """In the judge's order. A point with neither a value nor a violation is infinite."""
    if np.fmax.reduce(values) > _SQUEEZED:
        squeezed = _SQUEEZED * (1 + np.log(np.maximum(values, _SQUEEZED) / _SQUEEZED))
        values = np.minimum(values, squeezed)
    infeasible = INFEASIBLE * 1e50 * violations.clip(1e-49, 1e100)
    measurable = (violations > 0) & (violations < math.inf)
    ranked = np.where(violations > 0, infeasible, values)
    return np.where(np.isfinite(values) | measurable, ranked, np.inf)


def values_of(merits: Array) -> Array:
    """The inverse, for feasible points."""
    with np.errstate(over="ignore"):
        return np.where(merits > _SQUEEZED, _SQUEEZED * np.exp(merits / _SQUEEZED - 1), merits)
