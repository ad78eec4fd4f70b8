"""Basin hopping on the user's gradient (Wales and Doye, 1997), which learns its own settings.

Two walkers share the hops. The warm one accepts a rise by Metropolis's rule, and so crosses from
one part of a funnel to another. The cold one stays at the lowest point, which a warm one would
rarely find again where each way down is one among thousands of ways up.
"""

import math
from dataclasses import dataclass
from functools import partial

from valleys._arrays import Array
from valleys.search.hill_valley import admit
from valleys.search.hopping import crossover, tuning
from valleys.search.hopping.neighbours import find_neighbours
from valleys.search.hopping.perturbations import Perturbation, Perturbations
from valleys.search.local.descent import descend
from valleys.search.local.limited_memory import Cutoffs, lbfgs
from valleys.search.local.status import Status
from valleys.search.protocol import Point, Publish, Search, evaluate
from valleys.search.run import Run


@dataclass
class _Funnel:
    """The hops since the last restart."""

    bottom: Point
    warm: Point
    unfinished: bool  # the descent to the bottom was cut short
    began: int  # what the run had used
    gained_by: int  # likewise, at its latest record
    cost: float  # of its first descent; infinite from a given start, which no restart replaces
    hops: int = 0
    gained_at: int = 0
    records: int = 0
    settled: float = math.inf  # the value at which its bottom was last polished

    @property
    def idle(self) -> int:
        return self.hops - self.gained_at


class Hopper:
    """The state of adaptive basin hopping, which several lanes may share."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.perturbations = Perturbations(run)
        self._funnel: _Funnel | None = None
        self._gap = self._widest_gap = 0.0  # between the values of neighbouring minima
        self._temperature = 0.0
        self._step_length = math.inf
        self._credit = [1.0, 1.0]  # of the warm walker and of the cold one
        self._returns = 0  # hops in a row that came back
        self._begun = self._polishing = False
        self._paid = False  # the last resumed descent gained more than a hop does
        self._polished = 0  # evaluations
        self._patience = tuning.HOP_LONGEST  # of a descent that is resumed
        self._start: Array | None = None
        self.first_bottom = math.inf  # where the descent from the first start ended
        self.settled = math.inf  # the lowest value at which a descent has come to its very end

    def hop(self, until: int) -> Search[Point | None]:
        """Take one hop, restart or polish. Returns a newly reached minimum, to a few digits."""
        run = self._run
        funnel = self._funnel
        if funnel is None:
            return (yield from self._restart(until))
        if self._is_due(funnel):
            yield from self._polish(funnel, until)
        elif self._is_exhausted(funnel) and run.left > funnel.gained_by - funnel.began:
            # With less left than it took to reach this bottom, a new funnel could not catch up.
            self._funnel = None
            yield from self._polish(funnel, until)
            if funnel.cost < math.inf:  # It has begun at a random point.
                run.archive.note_end(funnel.bottom.f)
            if funnel.settled < math.inf:
                yield from admit(run, funnel.bottom)
        else:
            return (
                yield from self._hop_by(funnel, until, self.perturbations.choose(run.rng.random()))
            )
        return None

    def look_for_regions(self, until: int) -> Search[None]:
        """Add crossovers to the perturbations, if each variable has few neighbours."""
        run = self._run
        if run.dim < tuning.CROSS_DIMENSION or run.constrained or not run.has_best:
            return
        if neighbours := (yield from find_neighbours(run, run.best.x, until - run.used)):
            crossing = partial(crossover.Crossing, neighbours, self.descend, self.level)
            self.perturbations.add_regional(
                [crossing(crossover.waves), crossing(crossover.patches)]
            )

    def practise(self, perturbation: Perturbation, until: int) -> Search[None]:
        """Hop by one perturbation alone, until its size can be relied on."""
        while (
            self._funnel and perturbation.uses < tuning.PERTURB_PRACTICE and self._run.used < until
        ):
            yield from self._hop_by(self._funnel, self._run.budget, perturbation)

    def start_from(self, x: Array) -> None:
        """Begin a new funnel at x."""
        self._funnel = None
        self._start = x

    def _restart(self, until: int) -> Search[Point]:
        """Descend from a fresh start, and open a funnel at its minimum."""
        run = self._run
        began = self._run.used
        given = self._start is not None or (not self._begun and (run.earlier or len(run.history)))
        x = run.random_points(1)[0] if self._begun else run.start()
        x = x if self._start is None else self._start
        self._start = None
        self._begun = True
        reach = tuning.HOP_REACH * run.likely_sides.max()
        end, cut_short = yield from self.descend(x, until, reach)
        self.first_bottom = end.f if self.first_bottom == math.inf else self.first_bottom
        if self._funnel is None and end.f < math.inf:
            cost = math.inf if given else max(run.used - began, tuning.HOP_RESTART_COST)
            self._funnel = _Funnel(end, end, cut_short, began, run.used, cost)
        return end

    def _is_exhausted(self, funnel: _Funnel) -> bool:
        """Tell whether a funnel has gone so long without a record that a restart is better."""
        run = self._run
        hops = max(tuning.HOP_DROUGHT, tuning.HOP_DROUGHT_PER_VARIABLE * run.dim)
        calls = min(tuning.HOP_DROUGHT_CALLS, tuning.HOP_DROUGHT_CALLS_PER_VARIABLE * run.dim)
        idle_calls = run.used - funnel.gained_by
        # The best of n restarts has set about ln n records, so this funnel is worth so many.
        restarts = math.exp(min(funnel.records, 50))
        return idle_calls > tuning.HOP_RESTARTS * restarts * funnel.cost or (
            funnel.idle > hops + tuning.HOP_DROUGHT_GROWTH * funnel.gained_at and idle_calls > calls
        )

    def _is_due(self, funnel: _Funnel) -> bool:
        """Tell whether the best minimum, known only roughly, should get its last digits."""
        run = self._run
        if self._polishing or funnel.bottom.f >= funnel.settled or funnel.bottom.f > run.level():
            return False
        if funnel.unfinished and (self._paid or self._polished <= tuning.HOP_RESUMED * run.used):
            return funnel.hops % tuning.HOP_RESUME == tuning.HOP_RESUME - 1
        return (
            funnel.idle >= tuning.HOP_STANDING and self._polished <= tuning.HOP_POLISHING * run.used
        )

    def _polish(self, funnel: _Funnel, until: int) -> Search[None]:
        """Descend from a funnel's best minimum to full precision."""
        run = self._run
        start = funnel.bottom
        if start.f >= funnel.settled:
            return
        self._polishing = True
        began = run.used
        until = min(until, run.used + self._patience)
        end, _ = yield from descend(run, start, until, reach=tuning.POLISH_REACH)
        self._polishing = False
        self._polished = self._polished + run.used - began
        funnel.hops = funnel.hops + 1
        self._paid = start.f - end.f > self._gap
        if end.f <= funnel.bottom.f:
            funnel.warm = end if funnel.warm is funnel.bottom else funnel.warm
            funnel.bottom = end
            funnel.unfinished = run.used >= until
            if funnel.unfinished:  # as in one long, narrow valley
                self._patience *= 2
            else:
                funnel.settled = end.f
                self.settled = min(self.settled, end.f)

    def descend(
        self, x: Array, until: int, size: float, home: Point | None = None, allowed: float = 0.0
    ) -> Search[tuple[Point, bool]]:
        """Descend to a few digits, and return the end and whether it was cut short.

        `size` is that of the perturbation from `home`, and `allowed` the rise that would be
        accepted.
        """
        run = self._run
        slowness = min(self._patience / tuning.HOP_LONGEST, tuning.HOP_SLOWEST)
        until = min(until, run.used + int(slowness * tuning.HOP_LONGEST) * run.workers)
        origin, depth = home or (None, math.inf)
        cutoff = depth + allowed
        if run.constrained:
            end, _ = yield from descend(run, (yield from evaluate(x)), until, incumbent=cutoff)
            return end, run.used >= until
        tolerance = tuning.HOP_TOLERANCE * self._fine_gap
        reach = min(size, tuning.HOP_REACH)
        cutoffs = Cutoffs(
            tolerance, cutoff, slowness * tuning.HOP_HOPE, tuning.HOP_BACK * size, depth
        )
        found = yield from lbfgs(
            run, x, until, reach, cutoffs, -math.inf, self._step_length, origin
        )
        if found.status is Status.CONVERGED:
            self._step_length = found.step_length
        return found.point, found.status is Status.OUT_OF_BUDGET

    def _hop_by(
        self, funnel: _Funnel, until: int, perturbation: Perturbation
    ) -> Search[Point | None]:
        """Perturb a walker, descend, and accept or reject. Returns any other minimum."""
        run = self._run
        walker, luck = self._run.rng.random(2).tolist()
        low, high = tuning.HOP_COLD
        cold = walker < min(max(self._credit[1] / sum(self._credit), low), high)
        here = funnel.bottom if cold else funnel.warm
        began = run.used
        together = funnel.warm is funnel.bottom
        # Drawn beforehand, so that the descent can be dropped as soon as it is sure to miss.
        allowed = 0.0 if cold else -self._temperature * math.log1p(-luck)
        size = perturbation.draw_size(run)
        if (x := (yield from perturbation.apply(run, here, size, self._step_length))) is None:
            perturbation.charge(max(run.used - began, tuning.PERTURB_FIRST_COST))
            return None
        moved = abs(run.lattice.offsets(x, here.x)).max()  # less than its size, if off a face
        end, cut_short = yield from self.descend(x, until, moved, here, allowed)
        rise = end.f - here.f
        level = self.level(here)
        back = rise > 0 and abs(run.lattice.offsets(end.x, here.x)).max() < tuning.HOP_BACK * moved
        escaped = not (abs(rise) <= level or back)
        gain = 0.0
        if escaped and max(end.f, here.f) < run.infeasible:
            self._learn_from(rise, rise <= allowed, not (cold or perturbation.bold))
            gain = max(-rise / self._gap, 0)
        self._returns = 0 if escaped else self._returns + 1
        looks_unimodal = self._returns > tuning.HOP_UNIMODAL
        if looks_unimodal != run.looks_unimodal:
            yield Publish(looks_unimodal=looks_unimodal)
        perturbation.charge(run.used - began)
        perturbation.learn(size, escaped, gain)
        funnel.hops += 1
        if end.f < funnel.bottom.f - level:
            funnel.gained_at = funnel.hops
            funnel.gained_by = run.used
            funnel.warm = end
            if not funnel.unfinished:
                funnel.records += 1
            if not together:
                self._credit = [
                    tuning.HOP_MEMORY * c + (k == cold) for k, c in enumerate(self._credit)
                ]
        elif not cold and escaped and end.f <= funnel.warm.f + allowed:
            funnel.warm = end
        if end.f < funnel.bottom.f:
            funnel.bottom = end
            funnel.unfinished = cut_short
        return end if escaped else None

    @property
    def _fine_gap(self) -> float:
        """The typical gap, narrowed when hop after hop seems to come back."""
        return self._gap * 0.5 ** min(max(self._returns - tuning.HOP_RETURNS, 0), 20)

    def level(self, here: Point) -> float:
        """Return the difference of value below which two points belong to one minimum."""
        return tuning.HOP_SAME * self._fine_gap + tuning.HOP_ROUNDING * abs(here.f)

    def _learn_from(self, rise: float, accepted: bool, steering: bool) -> None:
        """Adapt the typical gap and the temperature to the change of value in one hop."""
        if not self._gap:
            self._gap = self._widest_gap = abs(rise)
            self._temperature = tuning.HOP_TEMPERATURES[0] * abs(rise)
        elif self._returns > tuning.HOP_RETURNS:
            self._gap = min(self._gap, max(self._fine_gap, abs(rise)))
        elif accepted:
            self._gap *= min(max(abs(rise) / self._gap, 0.2), 3) ** tuning.HOP_GAP_RATE
        # Where most hops end in a wild tangle, the share to be accepted would heat without end.
        below = abs(rise) < self._widest_gap
        self._widest_gap *= math.exp(tuning.HOP_QUANTILE_RATE * (tuning.HOP_QUANTILE - below))
        low, high = tuning.HOP_TEMPERATURES
        if steering:
            self._temperature *= math.exp(tuning.HOP_HEATING * (tuning.HOP_ACCEPTED - accepted))
        self._gap = min(max(self._gap, self._temperature / high), self._widest_gap)
        self._temperature = min(max(self._temperature, low * self._gap), high * self._gap)
