"""Among the copies of a solution, the one that a person would write down.

Each candidate is a guess at a symmetry, and is taken only if the curve stays the same.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from valleys._arrays import Array, Indices
from valleys.methods.least_squares.rulers import Ruler
from valleys.search.descent.gauss_newton import EXACT, descend
from valleys.search.descent.surface import Surface, Trial
from valleys.search.run import Search

_TURNS = math.tau, 360.0, 1.0  # radians, degrees and cycles
_SAME = 1e-9  # of the cost
_MOST_FLIPS = 60


def plainest(surface: Surface, best: Trial, rulers: list[Ruler], start: Array) -> Search[Trial]:
    """Undo aliases, then whole turns, then signs that differ from the start's, or from plus."""
    nonlinear, solving = surface.nonlinear(surface.free), len(surface.linear) > 0
    level = best.cost * (1 + _SAME) + 100 * surface.floor

    def copy_at(x: Array, descending: bool = False) -> Search[Trial | None]:
        if (x != x.clip(surface.low, surface.high))[nonlinear].any():
            return None
        trial = yield from surface.at(x, solving)
        if descending and trial.cost < math.inf:
            trial = (yield from descend(surface, trial, EXACT, best.cost)).end
        if trial.cost <= level and trial.merit == math.inf:
            trial = yield from surface.at(trial.x)
        return trial if trial.cost <= level and trial.merit < surface.run.infeasible else None

    halves = {}
    for axis in nonlinear.tolist():
        for value in _unaliased(best.x[axis], rulers):
            if found := (yield from copy_at(_with(best.x, axis, value), descending=True)):
                best = found if abs(found.x[axis] - value) < 1e-3 * abs(value) else best
    for axis in nonlinear.tolist():
        for turn in _TURNS:
            shift = turn if best.x[axis] + turn <= surface.high[axis] else -turn
            if (yield from copy_at(_with(best.x, axis, best.x[axis] + shift))):
                halves[axis] = turn / 2
                wrapped = _wrapped(best.x[axis], np.nan_to_num(start[axis]), turn / 2)
                best = (yield from copy_at(_with(best.x, axis, wrapped))) or best
                break

    wanted = np.where(start < 0, -1, 1)
    # An amplitude's sign matters most to a reader, and an angle's least.
    prices = np.where(np.isin(np.arange(len(start)), surface.linear), 1.0, 2.0)
    prices[list(halves)] = 0.1
    if surface.count and halves and rulers:  # of several periodic ones, frequencies go with x
        prices[[a for a in halves if abs(best.x[a]) * rulers[0].span > 4 * halves[a]]] += 0.05
    improved = True
    while improved and (best.x * wanted < 0)[surface.free].any():
        improved = False
        for x in itertools.islice(_flips(best.x, nonlinear, wanted, halves, start), _MOST_FLIPS):
            found = yield from copy_at(x)
            if found and prices @ (found.x * wanted < 0) < prices @ (best.x * wanted < 0):
                best, improved = found, True
                break
    return best


def _with(x: Array, axis: int, value: float) -> Array:
    changed = x.copy()
    changed[axis] = value
    return changed


def _wrapped(value: float, centre: float, half: float) -> float:
    return value - 2 * half * round((value - centre) / (2 * half))


def _unaliased(value: float, rulers: list[Ruler]) -> list[float]:
    """What it would be below the Nyquist limit, were it a frequency, an angular one or a period."""
    found = []
    for ruler in rulers:
        for half in (0.5 / ruler.finest, math.pi / ruler.finest):
            if abs(value) > half:
                found.append(_wrapped(value, 0, half))
        if 0 < abs(value) < 2 * ruler.finest and (
            cycles := _wrapped(1 / value, 0, 0.5 / ruler.finest)
        ):
            found.append(1 / cycles)
    return [plain for plain in found if plain]


def _flips(
    x: Array, nonlinear: Indices, wanted: Array, halves: dict[int, float], start: Array
) -> Iterator[Array]:
    """x with one or two signs changed, and perhaps an angle turned by half."""
    wrong = [axis for axis in nonlinear.tolist() if x[axis] * wanted[axis] < 0]
    groups = [
        [],
        *([a] for a in wrong),
        *([a, b] for a in wrong for b in nonlinear.tolist() if b != a),
    ]
    for group, angle in itertools.product(groups, [None, *halves]):
        changed = x.copy()
        changed[group] *= -1
        if angle is not None:
            half = halves[angle]
            changed[angle] = _wrapped(changed[angle] + half, np.nan_to_num(start[angle]), half)
        if group or angle is not None:
            yield changed
