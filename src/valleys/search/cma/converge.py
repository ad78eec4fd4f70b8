"""The loop of one CMA-ES run."""

import math
from collections.abc import Callable, Sequence

from valleys._arrays import Array
from valleys.search.cma.stopping import ConvergenceHistory, Ending, Rule
from valleys.search.cma.strategy import Strategy
from valleys.search.hill_valley import admit
from valleys.search.protocol import Point, Search
from valleys.search.run import Run

_BREAKDOWNS = 3  # numerical ones that a run may recover from
_SPANS_THE_BOX = 0.15  # a deviation at which a generation shows the objective's scale

# Stands in for sampling and evaluating: values to rank the strategy's samples by, and the best
# point that was evaluated.
Generation = Callable[[], Search[tuple[Array, Point]]]


def converge(
    run: Run,
    strategy: Strategy,
    rules: Sequence[Rule],
    until: float = math.inf,
    generation: Generation | None = None,
) -> Search[Ending]:
    """Run generations until a rule ends them, or `used` reaches `until`. See `strategy.best`."""
    history = ConvergenceHistory(run, strategy)
    breakdowns = 0
    archive = run.archive
    while run.used < until:
        if generation:
            values, (x, f) = yield from generation()
            order = values.argsort(kind="stable")
        else:
            points = strategy.sample()
            values = yield points
            order = values.argsort(-1, "stable")  # a keyword is slower
            x = points[first := order.item(0)]
            f = values.item(first)
        if archive.typical is None and strategy.deviation >= _SPANS_THE_BOX:
            archive.calibrate(values[values < run.infeasible])
        if f < strategy.best.f:
            strategy.best = Point(x, f)
        if not strategy.update(order):
            breakdowns += 1
            if breakdowns > _BREAKDOWNS:
                return Ending.STALLED
            strategy.restart(strategy.best.x, max(0.1 * strategy.deviation, 1e-9))
        history.add(f, values.item(order.item(len(order) // 2)))
        for rule in rules:
            if ending := rule(history):
                converged = ending is Ending.CONVERGED
                return (yield from _file(run, strategy.best, Point(x, f))) if converged else ending
    return Ending.SPENT


def _file(run: Run, best: Point, latest: Point) -> Search[Ending]:
    """Put the minimum that a run has reached in the archive, and say whether it is new."""
    lucky = latest.f - best.f > run.archive.resolution(best.f)  # a sample from another valley
    bottom = latest if lucky else best
    if bottom.f >= run.infeasible:
        return Ending.STALLED
    return Ending.NEW_VALLEY if (yield from admit(run, bottom)) else Ending.OLD_VALLEY
