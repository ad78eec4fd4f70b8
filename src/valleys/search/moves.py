"""The whole searches that `auto` is made of. Each ends by `until`, or when it is hopeless."""

import math

from valleys._arrays import Array
from valleys.search.cma import Strategy, default_population
from valleys.search.converge import Ending, converge
from valleys.search.descent import descend
from valleys.search.run import Point, Run, Search, evaluate, uniform
from valleys.search.shade import evolve
from valleys.search.starts import log_uniform, shaken, strategy_at
from valleys.search.surrogate import Surrogate
from valleys.search.sweep import sweep

# In evaluations per variable. The surrogate costs up to a millisecond per evaluation, so it serves
# only the start of a small budget.
_SMALL_BUDGET, _SURROGATE_EVALUATIONS = 1500, 400
_SURROGATE_DIMENSION = 60
_WITNESSES = 5  # descents that must agree before a function is taken to have one valley
_LEARNT = 50  # generations, after which a covariance says something
_FOCUSED = 0.01  # of the box: the wide look is over, and the smooth map takes over


def ample(run: Run) -> bool:
    return run.budget > _SMALL_BUDGET * run.dim


class Moves:
    """Remembers the `leader`: a CMA-ES run that held the best point when its time ran out."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.leader: Strategy | None = None
        self.smooth_valleys = False  # the first descent hit bottom, and another ended elsewhere
        self._guide: Strategy | None = None  # the last run that learnt the shape around the best

    def first_look(self) -> Search[Array]:
        """Sample the box. Returns a start: the best known before, or amid the better half."""
        run, known = self.run, self.run.best
        points, values = yield from uniform(run, run.widen(max(8, run.dim // 2)))
        if known.f < math.inf:
            return known.x
        better = values.argsort(kind="stable")[: len(values) // 2]
        return (yield from evaluate(points[better].mean(axis=0))).x

    def pursue(self, strategy: Strategy, share: float, hope: float = 0.01) -> Search[Ending]:
        """Converge, for as long as the run may yet match the best."""
        run, ending = self.run, Ending.SPENT
        until, rival = run.after(share), run.level()
        thrifty = not ample(run) and run.dim <= _SURROGATE_DIMENSION
        if thrifty and not run.constrained:
            modelled = min(until, _SURROGATE_EVALUATIONS * run.dim)
            ending = yield from converge(
                run, strategy, modelled, rival=rival, ranker=Surrogate(run)
            )
        if ending is Ending.SPENT:
            ending = yield from converge(run, strategy, until, rival=rival, hope=hope)
        self._note(strategy, ending)
        return ending

    def _note(self, strategy: Strategy, ending: Ending) -> None:
        if strategy.best.f <= self.run.level():
            if ending is Ending.SPENT:
                self.leader = strategy
            if ending is not Ending.STALLED and strategy.generation > _LEARNT:
                self._guide = strategy

    def resume(self, share: float) -> Search[None]:
        """Continue the leader. One that makes no progress gets, on average, one more chance."""
        strategy, self.leader = self.leader, None
        if strategy is not None:
            before = strategy.best.f
            yield from self.pursue(strategy, share)
            if strategy.best.f >= before and self.run.rng.random() < 0.5:
                self.leader = None

    def settle(self, start: Point, share: float, sigma: float = 1e-3) -> Search[None]:
        """Take a point to the bottom of its valley: by descent, and by CMA-ES where that fails."""
        run = self.run
        end, smooth = yield from descend(
            run, start, run.after(share), reach=sigma, rival=run.best.f
        )
        if not smooth or end.f <= run.level():
            yield from self.pursue(strategy_at(run, end.x, 1e-7 if smooth else sigma), share)

    def descend(self, share: float) -> Search[bool]:
        """Descend from the best point. Returns whether descents from anywhere end as low."""
        run = self.run
        until = min(run.after(share), run.used + 300 * run.dim + 10 * run.dim**2)
        first, smooth = yield from descend(run, run.best, until)
        for _ in range(_WITNESSES if smooth else 0):
            start = yield from evaluate(run.rng.random(run.dim))
            end, _ = yield from descend(run, start, until, rival=first.f)
            if not abs(end.f - first.f) <= run.archive.resolution(first.f):
                self.smooth_valleys = run.used < until  # or it merely ran out of time
                return False
        return smooth

    def sweep(self) -> Search[bool]:
        """Search each coordinate globally, and settle if that paid. Returns whether it did."""
        run = self.run
        grid = int(min(max(run.budget / run.dim / 8, 12), 100))
        paid = yield from sweep(run, min(run.after(0.9), run.used + 1000 * run.dim), grid)
        if paid:
            yield from self.settle(run.best, 0.05)
        return paid

    def go_wide(self, share: float) -> Search[None]:
        """One large population that shrinks, to see the funnel under a rugged surface."""
        run = self.run
        until, rival, smallest = run.after(share), run.level(), 2 * default_population(run.dim)
        allowance = max(until - run.used, 1)
        largest = allowance / (36 * math.sqrt(run.dim))  # some 600 generations at D = 30
        largest = max(smallest, min(largest, run.largest_population))

        def population() -> int:
            size = smallest + (largest - smallest) * (until - run.used) / allowance
            return run.widen(2 * round(size / 2))

        strategy = Strategy(
            run, run.rng.uniform(0.3, 0.7, run.dim), 0.3, population(), reflecting=True
        )
        ending = Ending.SPENT
        while ending is Ending.SPENT and run.used < until and strategy.deviation > _FOCUSED:
            pause = min(until, run.used + allowance / 20)
            ending = yield from converge(run, strategy, pause, population=population)
        strategy.stop_reflecting()
        if ending is Ending.SPENT:
            ending = yield from converge(run, strategy, until, rival=rival, population=population)
        if ending is Ending.SPENT:
            yield from self.pursue(strategy, 0.1)
        else:
            self._note(strategy, ending)

    def evolve(self, share: float) -> Search[None]:
        """Differential evolution from scratch, which copes with variables of mixed kinds."""
        run = self.run
        size = share * run.budget / (25 * math.sqrt(run.dim))  # some 270 generations at D = 30
        yield from self.settle((yield from evolve(run, run.after(share), int(size))), 0.02)

    def restart(self) -> Search[Ending]:
        """A run that sees the whole box, with a small population."""
        run = self.run
        strategy = strategy_at(run, run.rng.uniform(0.2, 0.8, run.dim), 0.2)
        return (yield from self.pursue(strategy, 0.05, hope=0.05))

    def hop(self) -> Search[None]:
        """A short local run from anywhere."""
        sigma = log_uniform(self.run, 0.003, 0.07)
        strategy = strategy_at(self.run, self.run.rng.random(self.run.dim), sigma, 0.85)
        yield from self.pursue(strategy, 0.05, hope=0.05)

    def kick(self) -> Search[None]:
        """A run from the best point, wide enough to see the neighbouring basins."""
        run = self.run
        sigma, growth = log_uniform(run, 0.005, 0.1), log_uniform(run, 1, 6)
        strategy = strategy_at(run, run.start(), sigma, growth)
        # The floor under integer coordinates distorts a converged shape.
        if self._guide and not run.grain.any() and run.rng.random() < 0.7:
            strategy.take_shape(self._guide)
        yield from self.pursue(strategy, 0.1)

    def slide(self) -> Search[None]:
        """Basin hopping: shake the best point, and descend."""
        run = self.run
        start, rival = shaken(run, run.start()), run.best.f
        end, _ = yield from descend(run, (yield from evaluate(start)), run.after(0.05), rival=rival)
        if end.f < rival - run.archive.resolution(rival):
            yield from self.settle(end, 0.03)

    def keep_sliding(self, share: float) -> Search[None]:
        """Slide until so many in a row have failed that each variable has had its chance."""
        run, failures = self.run, 0
        until = run.after(share)
        while run.used < until and failures < 1.5 * run.dim:
            before = run.achieved(None)
            yield from self.slide()
            failures = 0 if run.gained(before, None) else failures + 1
