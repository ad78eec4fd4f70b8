"""The rules that end a CMA-ES run. None depends on the units or the offset of f.

Whoever starts a run lists its rules. After each generation they are asked in turn.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from valleys.search.cma.strategy import Strategy
from valleys.search.run import Run

_FLAT = 4e-15  # of |f|: some twenty units in the last place
_FINEST_STEP = 2e-15  # the cube's own resolution is 1e-16
_COARSE = 1e-4  # of its gap: the precision that a point short of the aim, or infeasible, is worth
_NOISE = 0.01  # of the archive's resolution: stagnation within it is convergence
_OF_FTOL = 0.03  # of a negligible gain: values that agree so well are about that near the bottom
_WITHIN_NOISE = 3  # deviations of the measured noise
_HOMING_PERIOD = 8  # generations between looks at the archive, which cost more than a generation


class Ending(enum.Enum):
    """Why a CMA-ES run has ended."""

    CONVERGED = enum.auto()  # which `converge` then tells apart as one of the next two
    NEW_VALLEY = enum.auto()
    OLD_VALLEY = enum.auto()
    ABANDONED = enum.auto()
    STALLED = enum.auto()
    SPENT = enum.auto()


class ConvergenceHistory:
    """The best and the median value of each of a run's latest generations."""

    def __init__(self, run: Run, strategy: Strategy) -> None:
        self.run = run
        self.strategy = strategy
        self.generations = 0
        self.precision = run.archive.precision
        self.population = strategy.population  # at the start
        self.window = 10 + math.ceil(30 * run.dim / strategy.population)  # as in the tutorial
        self.bests: list[float] = []
        self.medians: list[float] = []

    def add(self, best: float, median: float) -> None:
        if len(self.bests) == 2 * self.window:
            del self.bests[: self.window], self.medians[: self.window]
        self.best = best
        self.median = median
        self.bests.append(best)
        self.medians.append(median)
        self.generations += 1

    def recent(self, hasty: bool) -> int:
        """Return how many generations a rule looks back."""
        return 5 + self.window // 5 if hasty else self.window

    def spread(self, hasty: bool = False) -> float:
        """Return the range of the best values of the recent generations."""
        latest = self.bests[-self.recent(hasty) :]
        return max(latest) - min(latest)


Rule = Callable[[ConvergenceHistory], Ending | None]


def collapsed(history: ConvergenceHistory) -> Ending | None:
    """End a run whose steps have become too small to move a point."""
    return Ending.CONVERGED if 0 < history.strategy.deviation < _FINEST_STEP else None


def flat(precision: float = 0.0, hasty: bool = False) -> Rule:
    """Return a rule that ends a run whose values agree to `precision`, or are all infinite."""

    def rule(history: ConvergenceHistory) -> Ending | None:
        level = _FLAT * abs(history.best)
        level = level if level > precision else precision  # quicker than `max`
        if history.run.ftol:
            level = max(level, _OF_FTOL * history.run.archive.negligible(history.best))
        if history.precision.measured:
            level = max(level, _WITHIN_NOISE * history.precision.noise(history.best))
        if history.median - history.best > level or history.generations < history.recent(hasty):
            return None
        return None if history.spread(hasty) > level else Ending.CONVERGED

    return rule


def hopeless(incumbent: float, cutoff: float, aim: float = math.inf) -> Rule:
    """Return a rule for values that spread over less than `cutoff` of their gap to `incumbent`.

    A run that leads its incumbent but falls short of the `aim` also ends, once its depth is clear.
    """

    def rule(history: ConvergenceHistory) -> Ending | None:
        reached = history.strategy.best.f
        level = cutoff * (reached - incumbent)
        coarse = _COARSE * (reached - aim)
        level = coarse if coarse > level else level
        if reached >= history.run.infeasible:
            level = min(level, _COARSE * reached)
        if history.median - history.best > level or history.generations < history.recent(
            hasty=True
        ):
            return None
        return Ending.ABANDONED if history.spread(hasty=True) < level else None

    return rule


def homing(narrow: float = 3e-4) -> Rule:
    """Return a rule for steps below `narrow` that have a better archived point within reach."""

    def rule(history: ConvergenceHistory) -> Ending | None:
        strategy = history.strategy
        archive = history.run.archive
        if (
            strategy.deviation >= narrow
            or strategy.generation % _HOMING_PERIOD
            or not len(archive.values)
        ):
            return None
        reach = 2 * math.sqrt(strategy.dim) * strategy.deviation
        near = archive.distances(strategy.best.x) < reach
        better = np.flatnonzero(near & (archive.values <= strategy.best.f))
        if not len(better):
            return None
        archive.revisit(int(better[0]), *strategy.best)
        return Ending.OLD_VALLEY

    return rule


@dataclass(slots=True)
class Stagnant:
    """Neither the best nor the median of the generations improves any more.

    It waits as long as pycma does or, if `hasty`, the shortest wait of the tutorial's criterion.
    Unless it `may_stall`, it ends only a run whose values differ by mere noise.
    """

    hasty: bool = False
    may_stall: bool = True
    _records: tuple[float, float] = math.inf, math.inf
    _windows: int = 0
    _idle: int = 0

    def __call__(self, history: ConvergenceHistory) -> Ending | None:
        window = history.window
        strategy = history.strategy
        if len(history.bests) < 2 * window:
            return None
        best, median = (
            sorted(row[window:])[window // 2] for row in (history.bests, history.medians)
        )
        self._idle = 0 if best < self._records[0] or median < self._records[1] else self._idle + 1
        self._records = min(best, self._records[0]), min(median, self._records[1])
        self._windows += 1
        wait = 120 + window if self.hasty else 100 + 100 * strategy.dim**1.5 / history.population
        if self._idle < max(wait / window, self._windows / 5):
            return None
        if history.spread() <= _NOISE * history.run.archive.resolution(strategy.best.f):
            return Ending.CONVERGED
        return Ending.STALLED if self.may_stall else None


def patient(may_stall: bool = True) -> list[Rule]:
    """Return the usual rules of a CMA-ES that runs alone."""
    return [collapsed, flat(), Stagnant(may_stall=may_stall)]


def impatient(incumbent: float, cutoff: float) -> list[Rule]:
    """Return the rules for one of many runs, which must be able to match the incumbent."""
    return [
        collapsed,
        flat(hasty=True),
        hopeless(incumbent, cutoff),
        homing(),
        Stagnant(hasty=True),
    ]
