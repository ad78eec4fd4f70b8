"""The searches that `find_optima` is made of."""

import math

import numpy as np

from valleys.kernels.compiler import Array
from valleys.search.cma import Strategy, default_population
from valleys.search.converge import Ending, converge
from valleys.search.descent import descend
from valleys.search.founders import find_founders
from valleys.search.hill_valley import SAME_SPOT
from valleys.search.leads import Lead, Leads
from valleys.search.moves import log_uniform, shaken
from valleys.search.run import Point, Run, Search, best_of, evaluate, reflect, uniform
from valleys.search.tune import P

_ELITE = 0.35  # share of a sample that is clustered
_LARGEST_SAMPLE = 1 << 15
_PRECISION = 1e-4  # of the archive's resolution
_FOUND = Ending.NEW_VALLEY, Ending.OLD_VALLEY


class Prospector:
    def __init__(self, run: Run, gap: float) -> None:
        self.run, self._gap, self._leads = run, gap, Leads(run)
        self._sample_size = max(32, min(128 + 16 * run.dim, run.budget // 10))
        self._founders: list[tuple[Point, float]] = []
        self._descent_credit = 3

    def _wanted(self) -> float:
        best = self.run.best.f
        return best + self._gap + self.run.archive.tolerance(best)

    def _converge(
        self, start: Array, sigma: float, growth: float, rival: float
    ) -> Search[tuple[Point, Ending]]:
        run = self.run
        strategy = Strategy(
            run, start, sigma, run.widen(round(growth * default_population(run.dim)))
        )
        ending = yield from converge(
            run,
            strategy,
            run.after(0.25),
            rival=rival,
            hope=P("nhope", 0.1),
            aim=self._wanted(),
            narrow=sigma / P("nar", 8),
            precision=_PRECISION * run.archive.resolution(run.best.f),
        )
        return strategy.best, ending

    def survey(self) -> Search[None]:
        """Search the next valley that a uniform sample has shown, or draw a larger sample."""
        run = self.run
        if not self._founders:
            points, values = yield from uniform(run, run.widen(self._sample_size), with_best=True)
            elite = values.argsort(kind="stable")[: math.ceil(_ELITE * len(values))]
            founders = yield from find_founders(run, points[elite], values[elite])
            self._founders = [
                (Point(points[elite[i]], float(values[elite[i]])), reach)
                for i, reach in reversed(founders)
            ]
            largest = min(_LARGEST_SAMPLE, run.budget // P("big", 30), 2_000_000 // run.dim)
            self._sample_size = max(self._sample_size, int(min(largest, 2 * self._sample_size)))
        if self._founders:
            start, reach = self._founders.pop()
            yield from self._explore(start, max(P("fs", 0.3) * reach / math.sqrt(run.dim), 1e-6))

    def _explore(self, start: Point, sigma: float) -> Search[None]:
        """By descent while that keeps paying, and otherwise by CMA-ES."""
        run = self.run
        if run.constrained or self._descent_credit > 0 or run.rng.random() < 0.05:
            end, smooth = yield from descend(
                run, start, run.after(0.1), reach=sigma, rival=self._wanted()
            )
            paid = smooth and end.f <= self._wanted()
            self._descent_credit = min(max(self._descent_credit, 0) + (2 if paid else -1), 6)
            if paid:
                if not self._is_known(end.x):
                    yield from self._converge(end.x, 1e-5, 1, self._wanted())
                return
        end, ending = yield from self._converge(
            start.x, sigma, log_uniform(run, 1, P("eg", 2)), self._wanted()
        )
        if ending is not Ending.OLD_VALLEY and end.f > self._wanted():
            self._leads.add(end, sigma)

    def _is_known(self, x: Array) -> bool:
        archive = self.run.archive
        return bool(len(archive.values) and archive.distances(x).min() < 10 * SAME_SPOT)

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
            children[row] = _swap_blocks(run, first[row])
        values = yield children
        for index in np.flatnonzero(values <= self._wanted()).tolist():
            if not self._is_known(children[index]):
                yield from self._converge(children[index], 1e-6, 1, self._wanted())

    def slide(self) -> Search[None]:
        """Basin hopping, from the best point or from a lead."""
        run, chosen = self.run, self._leads.choose(self._wanted())
        origin = chosen[0].point.x if chosen and run.rng.random() < 0.5 else run.start()
        start = yield from evaluate(shaken(run, origin))
        end, _ = yield from descend(run, start, run.after(0.05), rival=self._wanted())
        if end.f > self._wanted():
            self._leads.add(end, 0.01)
        elif not self._is_known(end.x):
            yield from self._converge(end.x, 1e-5, 1, self._wanted())

    def scout(self) -> Search[None]:
        """A narrow search from the emptiest of a few uniform places: samples mislead where the
        deepest valleys are also the roughest."""
        run = self.run
        start = self._leads.emptiest(run.rng.random((int(P("emp", 3)), run.dim)))
        sigma = log_uniform(run, P("s0", 0.001), P("s1", 0.05))
        end, ending = yield from self._converge(
            start, sigma, log_uniform(run, 1, P("sg", 3)), self._wanted()
        )
        if ending is not Ending.OLD_VALLEY and end.f > self._wanted():
            self._leads.add(end, sigma)

    def dig(self) -> Search[None]:
        """Search around a lead, too narrowly to reach a better place, with growing populations."""
        run, chosen = self.run, self._leads.choose(self._wanted())
        if chosen is None:
            return
        lead, room = chosen
        widest = max(P("wid", 0.35) * room / math.sqrt(run.dim), 1e-6)
        sigma = log_uniform(run, widest / P("span", 60), widest)
        if run.rng.random() < P("mem", 0.4):
            sigma = min(widest, lead.sigma * log_uniform(run, 0.5, 2))
        growth = log_uniform(run, 1, min(P("g0", 4) + P("g1", 1) * lead.failures, P("gmax", 16)))
        start = lead.point.x
        if run.rng.random() < P("leap", 0.7):
            start = reflect(
                start + min(P("ll", 4) * sigma, widest) * run.rng.standard_normal(run.dim)
            )
        end, ending = yield from self._converge(
            start, sigma, growth, max(lead.point.f, self._wanted())
        )
        strayed = math.dist(end.x, lead.point.x) > room / 2
        if end.f < lead.point.f - run.archive.resolution(run.best.f) and not strayed:
            lead.move(end, sigma)
        else:
            lead.failures += 1
            if strayed and ending is not Ending.OLD_VALLEY:
                self._leads.add(end, sigma)
        yield from self._repeat_steps(lead, room)

    def _repeat_steps(self, lead: Lead, room: float) -> Search[None]:
        """Where dips recur regularly, the steps between earlier ones lead straight to the next."""
        run, first = self.run, lead.point
        while len(lead.trail) > 2:
            a, b, c, d = np.array(lead.trail)[
                run.rng.integers(
                    len(lead.trail), size=(4, run.widen(min(len(lead.trail) ** 2, 120)))
                )
            ]
            trials = reflect(lead.point.x + a - b + (c - d) * (run.rng.random((len(a), 1)) < 0.5))
            best = best_of(trials, (yield trials))
            if (
                best.f >= lead.point.f - run.archive.resolution(run.best.f)
                or math.dist(best.x, first.x) > room
            ):
                break
            lead.move(best, lead.sigma)
        if lead.point is not first:
            end, _ = yield from self._converge(
                lead.point.x, lead.sigma / 300, 1, max(lead.point.f, self._wanted())
            )
            if end.f < lead.point.f:
                lead.point, lead.trail[-1] = end, end.x


def _swap_blocks(run: Run, x: Array) -> Array:
    draws = run.rng.random(3).tolist()
    length = int((run.dim // 2 + 1) ** draws[0])
    i = int(draws[1] * (run.dim - 2 * length + 1))
    j = i + length * (1 + int(draws[2] * ((run.dim - i) // length - 1)))
    swapped = x.copy()
    swapped[i : i + length], swapped[j : j + length] = x[j : j + length], x[i : i + length]
    return swapped
