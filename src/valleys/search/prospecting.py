"""The searches that `find_optima` is made of."""

import math

import numpy as np

from valleys.kernels.compiler import Array
from valleys.search.cma import Strategy, default_population
from valleys.search.converge import Ending, converge
from valleys.search.descent import descend
from valleys.search.founders import find_founders
from valleys.search.hill_valley import SAME_SPOT, admit
from valleys.search.leads import Leads
from valleys.search.moves import log_uniform
from valleys.search.run import Point, Run, Search, evaluate, uniform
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

    def _converge(self, start: Array, sigma: float, growth: float, rival: float) -> Search[tuple[Point, Ending]]:
        run = self.run
        strategy = Strategy(run, start, sigma, run.widen(round(growth * default_population(run.dim))))
        ending = yield from converge(
            run,
            strategy,
            run.after(0.25),
            rival=rival,
            hope=P("nhope", 0.1),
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
            self._founders = [(Point(points[elite[i]], float(values[elite[i]])), reach) for i, reach in reversed(founders)]
            largest = min(_LARGEST_SAMPLE, run.budget // P("big", 30), 2_000_000 // run.dim)
            self._sample_size = max(self._sample_size, int(min(largest, 2 * self._sample_size)))
        if self._founders:
            start, reach = self._founders.pop()
            yield from self._explore(start, max(P("fs", 0.3) * reach / math.sqrt(run.dim), 1e-6))

    def _explore(self, start: Point, sigma: float) -> Search[None]:
        """By descent while that keeps paying, and otherwise by CMA-ES."""
        run = self.run
        if run.constrained or self._descent_credit > 0 or run.rng.random() < 0.05:
            end, smooth = yield from descend(run, start, run.after(0.1), reach=sigma, rival=self._wanted())
            paid = smooth and end.f <= self._wanted()
            self._descent_credit = min(max(self._descent_credit, 0) + (2 if paid else -1), 6)
            if paid:
                if not self._is_known(end.x):
                    yield from self._converge(end.x, 1e-5, 1, self._wanted())
                return
        end, ending = yield from self._converge(start.x, sigma, log_uniform(run, 1, P("eg", 2)), self._wanted())
        if ending is not Ending.OLD_VALLEY and end.f > self._wanted():
            self._leads.add(end, sigma)

    def _is_known(self, x: Array) -> bool:
        archive = self.run.archive
        return bool(len(archive.values) and archive.distances(x).min() < 10 * SAME_SPOT)

    def cross(self) -> Search[None]:
        """Mix the coordinates of known optima: where variables interact little, that gives more."""
        run, archive = self.run, self.run.archive
        optima = archive.points[archive.values <= self._wanted()]
        if len(optima) < 2 or run.dim < 2:
            return
        first, second = optima[run.rng.integers(len(optima), size=(2, run.widen(32)))]
        children = np.where(run.rng.random(first.shape) < 0.5, first, second)
        values = yield children
        for index in np.flatnonzero(values <= self._wanted()).tolist():
            if not self._is_known(children[index]):
                yield from self._converge(children[index], 1e-6, 1, self._wanted())

    def dig(self) -> Search[None]:
        """Kick a lead, with steps too short to reach a better place and ever larger populations."""
        run, chosen = self.run, self._leads.choose()
        if chosen is None:
            return
        lead, room = chosen
        widest = max(P("wid", 0.5) * room / math.sqrt(run.dim), 1e-6)
        sigma = log_uniform(run, widest / P("span", 30), widest)
        if run.rng.random() < P("mem", 0.4):
            sigma = min(widest, lead.sigma * log_uniform(run, 0.5, 2))
        growth = log_uniform(run, 1, min(P("g0", 3) + P("g1", 1) * lead.failures, P("gmax", 16)))
        end, ending = yield from self._converge(lead.point.x, sigma, growth, max(lead.point.f, self._wanted()) if P("rv", 1) else self._wanted())
        strayed = math.dist(end.x, lead.point.x) > room / 2
        if end.f < lead.point.f - run.archive.resolution(run.best.f) and not strayed:
            lead.point, lead.sigma, lead.failures = end, sigma, lead.failures // 2
        else:
            lead.failures += 1
            if strayed and ending is not Ending.OLD_VALLEY:
                self._leads.add(end, sigma)
