"""Checks the user's gradient against differences.

By the mean value theorem, the secant of a short step lies between the slopes at its ends, also
across a kink. Rounding and noise put it outside them by an amount that falls as the step grows.
Only a wrong gradient puts it outside by the same amount at several lengths.
"""

import math
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import Record
from valleys.search.protocol import Search, observe
from valleys.search.run import Run

# Of the box. At a whole ratio, rises of 0.996, 9.96 and 99.6 last places round to one slope.
_LENGTHS = tuple(1e-8 * 9.618**k for k in range(6))
# Lengths in a row, whose misses agree to this part.
_WITNESSES = 3
_ALIKE = 0.2
_OF_THE_GRADIENT = 1e-3  # an error below this part of its length hardly slows a descent
_OF_THE_BOX = 1e-5  # nor does one matter that moves a minimum by less than this


class _Step(NamedTuple):
    """What one short step has shown."""

    secant: float
    miss: float  # by which it lies outside the two slopes
    curvature: float


def check_gradient(run: Run, x: Array, record: Record | None) -> Search[None]:
    """Compare the gradient in x's record with secants, and reject it if it is wrong.

    It usually costs one evaluation. A wrong component is then found by bisection over the axes.
    """
    assert run.gradients is not None
    gradient = run.gradients.at(record)
    if gradient is None or record is None or (run.parent or run).left <= 1:
        return
    run.gradients.trust.checked = True
    gradient = np.nan_to_num(gradient, posinf=0, neginf=0)
    direction = run.rng.uniform(0.5, 1, run.dim) * run.rng.choice([-1, 1], run.dim)
    ahead = x + _LENGTHS[-1] * direction
    direction *= np.where(run.lattice.inside(ahead) == ahead, 1, -1) * ~run.lattice.discrete
    direction /= math.hypot(*direction)
    value = run.gradients.value(record)

    def step(along: Array, length: float) -> Search[_Step]:
        assert run.gradients is not None
        seen = yield from observe((x + length * along)[None])
        there = run.gradients.at(seen.rows[0])
        if there is None:
            return _Step(math.nan, math.nan, 0.0)
        slopes = [float(np.nan_to_num(g, posinf=0, neginf=0) @ along) for g in (gradient, there)]
        secant = float(seen.values.item() - value) / length
        miss = secant - min(max(secant, min(slopes)), max(slopes))
        return _Step(secant, miss, abs(slopes[1] - slopes[0]) / length)

    misses: list[float] = []
    for length in _LENGTHS:
        secant, miss, curvature = yield from step(direction, length)
        allowed = _OF_THE_GRADIENT * math.hypot(*gradient) + _OF_THE_BOX * curvature
        if not abs(miss) * math.sqrt(run.dim) > allowed:
            return
        alike = [other for other in misses if abs(other - miss) <= _ALIKE * abs(miss)]
        misses = [*alike, miss] if secant else []  # a value that has not moved tells nothing
        if len(misses) == _WITNESSES:
            break
    else:
        return
    suspects = np.flatnonzero(direction)
    while len(suspects) > 1:
        first, rest = np.array_split(suspects, 2)
        part = (yield from step(direction * np.isin(range(run.dim), first), length)).miss
        suspects, miss = (first, part) if abs(part) > abs(miss - part) else (rest, miss - part)
    axis = suspects.item()
    secant = (yield from step(direction * (np.arange(run.dim) == axis), length)).secant
    run.gradients.reject(record, axis, secant / direction[axis])
