"""L-SHADE (Tanabe and Fukunaga, IEEE CEC 2014): differential evolution that learns F and CR.

The settings that gave the largest gains are kept in a success history, from which new ones are
drawn. The population shrinks linearly with the evaluations.
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.compiler import tiered
from valleys.search.archive import ROUNDING
from valleys.search.evolution.donors import halfway_inside, other_than
from valleys.search.protocol import Point, Search, best_of
from valleys.search.run import Run, uniform

_GATHERED = 0.003  # of the box: the better half shares one basin, which a local search does faster
# Of the success history; members at the end.
_SLOTS = 5
_SMALLEST = 6
_DRAWS = 8  # per trial, after one for each coordinate; the last two become its F and CR
_ELITE = 0.2  # the part of the population that a trial is drawn towards
_FIRST_F = 0.5
_CHECK_PERIOD = 8  # generations between looks at the population's extent


def evolve(run: Run, until: float, size: int, crossover: float = 0.9) -> Search[Point]:
    """Start afresh with `size` uniform points, and shrink to a handful by `until`.

    `crossover` is the first CR. A low one suits variables that can be improved one at a time.
    """
    start = run.used
    first_size = min(max(size, _SMALLEST), run.largest_population)
    points, values = yield from uniform(run, first_size)
    displaced = points.copy()  # the archive: each slot's last parent
    memory = np.repeat([[_FIRST_F], [crossover]], _SLOTS, axis=1)
    slot = 0
    generation = 0
    while run.used < until:
        generation += 1
        left = (until - run.used) / (until - start)
        size = round(_SMALLEST + (first_size - _SMALLEST) * left)
        ranked = values.argsort(kind="stable")
        if size < len(values):
            points, values, displaced = (a[ranked[:size]] for a in (points, values, displaced))
            ranked = np.arange(size)
        best = values.item(ranked[0])
        if not values.item(ranked[-2]) - best > ROUNDING * abs(best) and best < math.inf:
            break
        if generation % _CHECK_PERIOD == 0:
            extent = np.ptp(points[ranked[: size // 2]], axis=0).max()
            if extent < _GATHERED:
                break
        draws = run.rng.random((len(values), run.dim + _DRAWS))
        trials = np.empty(points.shape)
        _trials(points, displaced, ranked, memory, draws, trials)
        seen = yield trials
        slot = _select(points, values, displaced, trials, seen, draws, memory, slot)
    return best_of(points, values)


@tiered(seconds=0.5)
def _trials(
    points: Array, displaced: Array, ranked: Indices, memory: Array, draws: Array, trials: Array
) -> None:
    """Write a trial for each member, by current-to-pbest/1 and binomial crossover.

    The added donor is more often a good point. Each row of `draws` ends with the F and CR used.
    """
    size, dim = points.shape
    for i in range(size):
        slot = int(draws[i, dim] * _SLOTS)
        lowest = math.atan(-10 * memory[0, slot])
        f = memory[0, slot] + 0.1 * math.tan(lowest + draws[i, -2] * (math.pi / 2 - lowest))
        f = f if f < 1 else 1.0
        cr = memory[1, slot] + 0.25 * (draws[i, -1] - draws[i, dim + 1])  # triangular, σ = 0.1
        cr = 0.0 if cr < 0 else cr if cr < 1 else 1.0
        draws[i, -2] = f
        draws[i, -1] = cr
        elite = ranked[int(draws[i, dim + 2] * (1.5 + _ELITE * size))]
        a = ranked[int(size * draws[i, dim + 3] * draws[i, dim + 3])]
        a = (a + 1) % size if a == i else a
        b = other_than(draws[i, dim + 4], 2 * size, i, a, -1)
        minus = points[b] if b < size else displaced[b - size]
        forced = int(draws[i, dim + 5] * dim)
        for j in range(dim):
            own = points[i, j]
            mutant = halfway_inside(
                own + f * (points[elite, j] - own + points[a, j] - minus[j]), own
            )
            trials[i, j] = mutant if (draws[i, j] < cr) | (j == forced) else own


@tiered(seconds=0.3)
def _select(
    points: Array,
    values: Array,
    displaced: Array,
    trials: Array,
    seen: Array,
    draws: Array,
    memory: Array,
    slot: int,
) -> int:
    """Keep the trials that are no worse, and remember the settings that gained the most."""
    f1 = f2 = cr1 = cr2 = 0.0
    for i in range(len(values)):
        if seen[i] <= values[i]:
            gain = values[i] - seen[i]
            if gain < math.inf:
                f = draws[i, -2]
                cr = draws[i, -1]
                f1 = f1 + gain * f
                f2 = f2 + gain * f * f
                cr1 = cr1 + gain * cr
                cr2 = cr2 + gain * cr * cr
            values[i] = seen[i]
            for j in range(points.shape[1]):
                displaced[i, j] = points[i, j]
                points[i, j] = trials[i, j]
    if not 0 < f1 < math.inf:
        return slot
    memory[0, slot] = f2 / f1
    memory[1, slot] = cr2 / cr1 if cr1 > 0 else 0.0
    return (slot + 1) % _SLOTS
