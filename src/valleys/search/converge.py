"""One CMA-ES run, and the rules that end it. No rule depends on the units or the offset of f."""

import enum
import math
from collections.abc import Callable

from valleys._arrays import Array
from valleys.search.cma import Strategy
from valleys.search.hill_valley import admit
from valleys.search.run import INFEASIBLE, Point, Run, Search

_FLAT = 4e-15  # of |f|: some twenty units in the last place
_FINEST_STEP = 2e-15  # the cube's own resolution is 1e-16
_BREAKDOWNS = 3
_COARSE = 1e-4  # of its gap: the precision that a point worse than the `aim` is worth

Ranker = Callable[[Strategy, Array], Search[Array]]


class Ending(enum.Enum):
    NEW_VALLEY = enum.auto()
    OLD_VALLEY = enum.auto()
    ABANDONED = enum.auto()
    STALLED = enum.auto()
    SPENT = enum.auto()


class _Stagnation:
    """Notices when neither the best nor the median of the generations improves any more."""

    def __init__(self, patience: float) -> None:
        self.patience = patience  # in windows of generations
        self.records, self.windows, self.idle = (math.inf, math.inf), 0, 0

    def after(self, bests: list[float], medians: list[float]) -> bool:
        middle = len(bests) // 2
        best, median = sorted(bests)[middle], sorted(medians)[middle]
        self.idle = 0 if best < self.records[0] or median < self.records[1] else self.idle + 1
        self.records = min(best, self.records[0]), min(median, self.records[1])
        self.windows += 1
        return self.idle >= max(self.patience, self.windows / 5)


def converge(
    run: Run,
    strategy: Strategy,
    until: float = math.inf,
    *,
    rival: float | None = None,
    hope: float = 0.01,
    aim: float = math.inf,
    narrow: float = 3e-4,
    precision: float = 0.0,
    population: Callable[[], int] | None = None,
    may_stall: bool = True,
    ranker: Ranker | None = None,
) -> Search[Ending]:
    """Run generations until `used` reaches `until`, or the search ends. See `strategy.best`.

    It has converged when its values agree to `precision`, or to rounding. With a `rival` value it
    is impatient: it ends once they spread over less than `hope` times its gap to the rival, or once
    it is `narrow` around a known optimum. `population` gives the size of each generation, and
    `ranker` stands in for evaluating a whole sample.
    """
    window = 10 + math.ceil(30 * run.dim / strategy.population)
    recent = window if rival is None else 5 + window // 5
    bests: list[float] = []
    medians: list[float] = []
    # In generations: as long as pycma waits, or the shortest wait of the tutorial's criterion.
    wait = 100 + 100 * run.dim**1.5 / strategy.population if rival is None else 120 + window
    stagnation, breakdowns = _Stagnation(wait / window), 0
    while run.used < until:
        if population:
            strategy.resize(population())
        points = strategy.sample()
        values = (yield from ranker(strategy, points)) if ranker else (yield points)
        order = values.argsort(kind="stable")
        best, median = values.item(order[0]), values.item(order[len(order) // 2])
        if best < strategy.best.f and not ranker:
            strategy.best = Point(points[order[0]], best)
        if not strategy.update(order):
            breakdowns += 1
            if breakdowns > _BREAKDOWNS:
                return Ending.STALLED
            strategy.restart(strategy.best.x, max(0.1 * strategy.deviation, 1e-9))
        bests.append(best)
        medians.append(median)
        flat = max(precision, _FLAT * abs(best))
        hopeless = 0.0 if rival is None else hope * (strategy.best.f - rival)
        hopeless = max(hopeless, _COARSE * (strategy.best.f - aim))
        if strategy.best.f >= INFEASIBLE:
            hopeless = min(hopeless, _COARSE * strategy.best.f)
        if 0 < strategy.deviation < _FINEST_STEP:
            break
        if len(bests) >= recent and not (median - best > flat and median - best > hopeless):
            spread = max(bests[-recent:]) - min(bests[-recent:])
            if not spread > flat:  # NaN too, when nothing is finite
                break
            if spread < hopeless:
                return Ending.ABANDONED
        check = rival is not None and strategy.generation % 8 == 0 and strategy.deviation < narrow
        if check and _homing(run, strategy):
            return Ending.OLD_VALLEY
        if len(bests) == 2 * window:
            del bests[:window], medians[:window]
            spread = max(bests) - min(bests)
            at_noise = spread <= 0.01 * run.archive.resolution(strategy.best.f)
            if stagnation.after(bests, medians) and (may_stall or at_noise):
                if at_noise:
                    break
                return Ending.STALLED
    else:
        return Ending.SPENT
    bottom = strategy.best
    if best - bottom.f > run.archive.resolution(bottom.f):  # a lucky sample from another valley
        bottom = Point(points[order[0]], math.inf if ranker else best)
    if bottom.f >= INFEASIBLE:
        return Ending.STALLED
    return Ending.NEW_VALLEY if (yield from admit(run, bottom)) else Ending.OLD_VALLEY


def _homing(run: Run, strategy: Strategy) -> bool:
    """Whether a narrow search has a better archived point within its reach."""
    archive = run.archive
    if not len(archive.values):
        return False
    near = archive.distances(strategy.best.x) < 2 * math.sqrt(run.dim) * strategy.deviation
    return bool((archive.values[near] <= strategy.best.f).any())
