"""Measures the noise in the values, from differences along a short line (Moré and Wild, 2011).

Repeating one point would miss rounding, and a solver's jitter, which are the same every time.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.search.archive import ROUNDING
from valleys.search.axes import inward
from valleys.search.protocol import Point, Search, evaluate, observe
from valleys.search.run import Run

# The shortest spacing that changes the value is used, so that ruggedness does not pass for noise.
_SPACINGS = 1e-11, 1e-8, 1e-6, 1e-4
_POINTS = 7
NOISE_BUDGET = 60  # evaluations left that afford a measurement, which takes about eight
_OF_THE_SLOPE = 0.01  # of the change between neighbours: less is the rounding of the points
_KEPT = 12  # measurements
_NEGLIGIBLE = 1e-9  # of |f|: values that differ by less are not worth calling random


def noise_along(line: Array, order: int) -> Array:
    """Return the noise's deviation in each column of responses at even steps along a line.

    Differences of this order cancel the function itself, and leave only the noise.
    """
    differences = np.diff(line, order, axis=0)
    weight = math.comb(2 * order, order) * len(differences)
    return np.hypot.reduce(differences, axis=0, initial=0) / math.sqrt(weight)  # squares overflow


def measure_noise(run: Run, here: Point) -> Search[None]:
    """Measure the noise of the value and the constraints near a point, into the archive."""
    precision = run.archive.precision
    if here.f == math.inf or run.lattice.all_steps:
        return
    direction = inward(here.x, run.rng.uniform(0.3, 1, run.dim)) * (run.lattice.grain == 0)

    def columns(steps: Array) -> Search[Array]:
        seen = yield from observe(run.lattice.inside(here.x + np.outer(steps, direction)))
        return np.column_stack([seen.values, seen.constraints])

    # With constraints, `here.f` is a merit, so the point's own response is needed too.
    ends = yield from columns(np.array([0.0, _SPACINGS[0]] if run.constrained else _SPACINGS[:1]))
    first = ends[0] if run.constrained else np.array([here.f])
    spacing = _SPACINGS[0]
    moved = ends[-1]
    for longer in _SPACINGS[1:]:
        if moved[0] != first[0]:
            break
        spacing = longer
        (moved,) = yield from columns(np.array([longer]))
    if moved[0] == first[0] and not run.constrained:  # a plateau
        return
    line = np.vstack([first, moved, (yield from columns(spacing * np.arange(2.0, _POINTS)))])
    noise = noise_along(line, 3)
    slopes = np.abs(np.diff(line, axis=0)).mean(axis=0)
    # Rounded values can fall on an exact line, if the spacing is lucky.
    noise[0] = max(noise[0], slopes[0] / 30 if spacing > _SPACINGS[0] and not noise[0] else 0)
    is_noise = (
        (noise < math.inf)
        & (noise > ROUNDING * np.abs(first))
        & (noise > _OF_THE_SLOPE * slopes * (spacing == _SPACINGS[0]))
    )
    noise = np.where(is_noise, noise, 0)
    precision.repeatable |= bool(noise[0] <= _NEGLIGIBLE * abs(first[0]))
    if noise.any() or precision.measured:
        precision.measured = [*precision.measured[-_KEPT:], (abs(float(first[0])), float(noise[0]))]
    precision.of_constraints = max(
        precision.of_constraints,
        float((noise / (np.abs(first) + 1e-300))[1:].clip(0, 1e-4).max(initial=0)),
    )
    if (
        noise[0] > _NEGLIGIBLE * abs(first[0])
        and spacing == _SPACINGS[0]
        and len(precision.measured) == 1
    ):
        again = (yield from columns(np.zeros(1)))[0, 0]
        precision.random = bool(abs(again - first[0]) > _NEGLIGIBLE * abs(again))
        precision.repeatable = not precision.random


def check_repeats(run: Run, here: Point) -> Search[None]:
    """Evaluate a point again, which is the cheapest test of whether the values are random."""
    again = yield from evaluate(here.x)
    run.archive.precision.random = bool(
        math.inf > abs(again.f - here.f) > _NEGLIGIBLE * abs(here.f)
    )
    run.archive.precision.repeatable = not run.archive.precision.random
