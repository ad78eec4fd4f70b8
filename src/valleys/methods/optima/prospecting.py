"""The searches that `find_optima` is made of. Their constants were tuned on the niching suite."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.optima.founders import find_founders
from valleys.methods.optima.leads import Lead, Leads
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import Ending, Rule, Stagnant, collapsed, flat, homing, hopeless
from valleys.search.descent import descend
from valleys.search.hill_valley import SAME_SPOT, admit
from valleys.search.noise_probe import measure_noise
from valleys.search.run import Point, Run, Search, best_of, evaluate, reflect, uniform
from valleys.search.starts import log_uniform, shaken, strategy_at, swap_blocks

_ELITE = 0.35  # share of a sample that is clustered
_LARGEST_SAMPLE = 1 << 15
_PRECISION = 1e-4  # of the archive's resolution
_GAUGE_BUDGET = 100  # evaluations, of which measuring the noise takes about eight
_BROAD = 0.2  # share of the box within the gap, from which a census pays
_CENSUS_CREDIT = 5  # more rough descents than smooth ones end it
_CENSUS_REACH = 0.3  # of the way to a better point, so that a first step stays in its valley
_BARREN_SAMPLES = 2
_HOPE = 0.1  # more impatient than `auto`: here there are many places to try


class Prospector:
    def __init__(self, run: Run, gap: float) -> None:
        self.run, self._gap, self._leads = run, gap, Leads(run)
        self._sample_size = max(32, min(128 + 16 * run.dim, run.budget // 10))
        self._founders: list[tuple[Point, float]] = []
        self._descent_credit, self._gauged = 3, False
        self._breadth = 0.0  # the share of the box that lies within the gap

    def _wanted(self) -> float:
        return self.run.level(self._gap)

    def _converge(
        self, start: Array, sigma: float, growth: float = 1, rival: float = -math.inf
    ) -> Search[tuple[Point, Ending]]:
        run, wanted = self.run, self._wanted()
        strategy = strategy_at(run, start, sigma, log_uniform(run, 1, growth))
        rules: list[Rule] = [
            collapsed,
            flat(_PRECISION * run.archive.resolution(run.best.f), hasty=True),
            hopeless(max(rival, wanted), _HOPE, aim=wanted),
            homing(narrow=sigma / 8),
            Stagnant(hasty=True),
        ]
        ending = yield from converge(run, strategy, rules, run.after(0.25))
        return strategy.best, ending

    def _search_from(self, start: Array, sigma: float, growth: float) -> Search[None]:
        end, ending = yield from self._converge(start, sigma, growth)
        if ending is not Ending.OLD_VALLEY and end.f > self._wanted():
            self._leads.add(end, sigma)

    def _confirm(self, found: Point, smooth: bool = False) -> Search[None]:
        """Converge on a point that is deep enough, unless it is in the archive."""
        run, archive = self.run, self.run.archive
        if len(archive.values) and archive.distances(found.x).min() < 10 * SAME_SPOT:
            return
        if smooth and run.constrained:  # against a constraint, CMA-ES is the less precise
            yield from admit(run, found)
        else:
            yield from self._converge(found.x, 1e-5)

    def survey(self) -> Search[None]:
        """Search the next valley that a uniform sample has shown: by descent while that pays."""
        run = self.run
        if not self._founders:
            yield from self._sample()
            return
        start, reach = self._founders.pop()
        sigma = max(0.3 * reach / math.sqrt(run.dim), 1e-6)
        if run.constrained or self._descent_credit > 0 or run.rng.random() < 0.05:
            until, wanted = run.after(0.1), self._wanted()
            end, smooth = yield from descend(run, start, until, reach=sigma, rival=wanted)
            paid = smooth and end.f <= self._wanted()
            self._descent_credit = min(max(self._descent_credit, 0) + (2 if paid else -1), 6)
            if paid:
                yield from self._confirm(end, smooth)
                return
        yield from self._search_from(start.x, sigma, 2)

    def census(self) -> Search[None]:
        """Where the gap takes in much of the box, descend into each valley of a sample in turn.

        It goes on for as long as descents end in smooth minima, and samples show new ones.
        """
        run, credit, barren = self.run, _CENSUS_CREDIT, 0
        run.phase = "census"
        while self._gap and barren < _BARREN_SAMPLES:
            yield from self._sample()
            if self._breadth < _BROAD:
                return
            barren += 1
            while self._founders:
                start, reach = self._founders.pop()
                end, smooth = yield from descend(
                    run, start, run.after(0.1), reach=_CENSUS_REACH * reach / math.sqrt(run.dim)
                )
                if (credit := min(credit + (1 if smooth else -1), _CENSUS_CREDIT)) == 0:
                    return
                if smooth and end.f <= self._wanted() and (yield from admit(run, end)):
                    barren = 0

    def _sample(self) -> Search[None]:
        run = self.run
        points, values = yield from uniform(run, run.widen(self._sample_size), with_best=True)
        if not self._gauged and run.left >= _GAUGE_BUDGET:
            self._gauged = True
            yield from measure_noise(run, run.best)
        self._breadth = float(np.mean(values <= self._wanted())) if self._gap else 0.0
        count = math.ceil(min(_ELITE + self._breadth, 1) * len(values))
        elite = values.argsort(kind="stable")[:count]
        elite = elite[values[elite] < math.inf] if self._breadth else elite
        found = yield from find_founders(run, points[elite], values[elite])
        self._founders = found[::-1] + self._founders
        largest = min(_LARGEST_SAMPLE, run.budget // 30, run.largest_population)
        self._sample_size = max(self._sample_size, min(largest, 2 * self._sample_size))

    def cross(self) -> Search[None]:
        """Make more optima from those known: mix their coordinates, which works where variables
        interact little, or swap two blocks of them, where a model's terms are interchangeable."""
        run, archive = self.run, self.run.archive
        optima = archive.points[archive.values <= self._wanted()]
        if not len(optima) or run.dim < 2:
            return
        first, second = optima[run.rng.integers(len(optima), size=(2, run.widen(32)))]
        children = np.where(run.rng.random(first.shape) < 0.5, first, second)
        for row in range(0, len(children), 1 + (len(optima) > 1)):
            children[row] = swap_blocks(run, first[row])
        values = yield children
        for index in np.flatnonzero(values <= self._wanted()).tolist():
            yield from self._confirm(Point(children[index], float(values[index])))

    def slide(self) -> Search[None]:
        """Basin hopping, from the best point or from a lead."""
        run, chosen = self.run, self._leads.choose(self._wanted())
        origin = chosen[0].point.x if chosen and run.rng.random() < 0.5 else run.start()
        start = yield from evaluate(shaken(run, origin))
        end, smooth = yield from descend(run, start, run.after(0.05), rival=self._wanted())
        if end.f > self._wanted():
            self._leads.add(end, 0.01)
        else:
            yield from self._confirm(end, smooth)

    def scout(self) -> Search[None]:
        """Search narrowly from an empty place: samples miss a deep valley that is very rough."""
        run = self.run
        start = self._leads.emptiest(run.rng.random((4, run.dim)))
        yield from self._search_from(start, log_uniform(run, 0.002, 0.04), 3)

    def dig(self) -> Search[None]:
        """Search around a lead, too narrowly to reach a better place, with growing populations."""
        run, chosen = self.run, self._leads.choose(self._wanted())
        if chosen is None:
            return
        lead, room = chosen
        start, widest = lead.point.x, max(0.35 * room / math.sqrt(run.dim), 1e-6)
        sigma = log_uniform(run, widest / 45, widest)
        if run.rng.random() < 0.4:
            sigma = min(widest, lead.sigma * log_uniform(run, 0.5, 2))
        if run.rng.random() < 0.55:  # leap to a neighbouring dip, and search only that
            start = reflect(start + min(4 * sigma, widest) * run.rng.standard_normal(run.dim))
        growth = min(6 + lead.failures, 16)
        end, ending = yield from self._converge(start, sigma, growth, rival=lead.point.f)
        strayed = math.dist(end.x, lead.point.x) > room / 2
        if self._beats(end, lead) and not strayed:
            lead.move(end, sigma)
        else:
            lead.failures += 1
            if strayed and ending is not Ending.OLD_VALLEY:
                self._leads.add(end, sigma)
        yield from self._repeat_steps(lead, room)

    def _beats(self, point: Point, lead: Lead) -> bool:
        return point.f < lead.point.f - self.run.archive.resolution(self.run.best.f)

    def _repeat_steps(self, lead: Lead, room: float) -> Search[None]:
        """Where dips recur regularly, the steps between earlier ones lead straight to the next."""
        run, first = self.run, lead.point
        while len(lead.trail) > 2:
            count = run.widen(min(len(lead.trail) ** 2, 120))
            a, b, c, d = np.array(lead.trail)[run.rng.integers(len(lead.trail), size=(4, count))]
            trials = reflect(lead.point.x + a - b + (c - d) * (run.rng.random((count, 1)) < 0.5))
            best = best_of(trials, (yield trials))
            if not self._beats(best, lead) or math.dist(best.x, first.x) > room:
                break
            lead.move(best, lead.sigma)
        if lead.point is not first:
            end, _ = yield from self._converge(lead.point.x, lead.sigma / 300, rival=lead.point.f)
            if end.f < lead.point.f:
                lead.point, lead.trail[-1] = end, end.x
