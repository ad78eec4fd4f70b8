"""The searches that `find_optima` is made of. Their constants were tuned on the niching suite."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.optima.candidates import Candidate, Candidates
from valleys.methods.optima.clustering import Sampler
from valleys.methods.optima.recurrence import RecurringMinima
from valleys.methods.optima.refinement import Refinement
from valleys.methods.optima.repulsion import RepelledSearch
from valleys.search.cma.stopping import Ending
from valleys.search.hill_valley import SAME_SPOT, admit
from valleys.search.hopping.step import hop
from valleys.search.local.descent import descend
from valleys.search.local.status import Status
from valleys.search.protocol import Point, Search
from valleys.search.run import Run
from valleys.search.starts import log_uniform, swap_blocks

_DROUGHT = 0.05  # of the budget without a new optimum, after which roaming pays
_KNOWN = 1e-4  # of the box: a child this near to a known optimum is not worth evaluating
_MOST_STEPPINGS = 20  # saved up. Each new dip earns one, so that it costs little where none recur
_FROM_BEST = 0.2  # of the steppings: the best point too may be just one dip of a pattern
_POLISH = 0.05  # of a dip's width: the first step size in one that stepping has reached


class NichingMoves:
    """Short searches that each look for one more optimum. A portfolio chooses among them."""

    def __init__(self, run: Run, gap: float, refinement: Refinement) -> None:
        self.run = run
        self._gap = gap
        self._candidates = Candidates(run)
        self._refinement = refinement
        self._sampler = Sampler(run, gap)
        self._seeds: list[tuple[Point, float]] = []
        self._descent_credit = 3
        self._minima = RecurringMinima(run)
        self._steppings = 0
        self._repelled = RepelledSearch(run)
        self._achieved = run.achieved(gap)
        self._gained_at = run.used

    def _wanted(self) -> float:
        """Return the highest value that an optimum may have to be listed."""
        return self.run.level(self._gap)

    def _evolve(
        self, start: Array, sigma: float, growth: float, incumbent: float = -math.inf
    ) -> Search[tuple[Point, bool]]:
        """Run CMA-ES, and return its end and whether that is new but not deep enough."""
        end, ending = yield from self._refinement.by_evolution(start, sigma, growth, incumbent)
        if ending is Ending.OLD_VALLEY:
            return end, False
        self._minima.add(end)
        self._steppings = min(self._steppings + 1, _MOST_STEPPINGS)
        return end, end.f > self._wanted()

    def _search_from(self, start: Array, sigma: float, growth: float) -> Search[Point]:
        """Run CMA-ES, and keep its end as a candidate if it falls short."""
        end, falls_short = yield from self._evolve(start, sigma, growth)
        if falls_short:
            self._candidates.add(end, sigma)
        return end

    def _confirm(self, found: Point, smooth: bool = False) -> Search[None]:
        """Converge on a point that is deep enough, unless it is in the archive."""
        run = self.run
        archive = self.run.archive
        if len(archive.values) and archive.distances(found.x).min() < 10 * SAME_SPOT:
            if smooth:
                archive.revisit(archive.neighbours(found.x, 1)[0], *found)
            return
        if smooth and run.constrained:  # against a constraint, CMA-ES is the less precise
            yield from admit(run, found)
        elif not (yield from self._refinement.by_proof(found)):
            yield from self._refinement.by_evolution(found.x, 1e-5)

    def survey(self) -> Search[None]:
        """Search the next valley that a uniform sample has shown: by descent while that pays."""
        run = self.run
        if not self._seeds:
            self._seeds = (yield from self._sampler.cluster_seeds())[::-1] + self._seeds
        if not self._seeds:
            return
        start, reach = self._seeds.pop()
        sigma = max(0.3 * reach / math.sqrt(run.dim), 1e-6)
        if run.constrained or self._descent_credit > 0 or run.rng.random() < 0.05:
            until = run.after(0.1)
            wanted = self._wanted()
            end, status = yield from descend(run, start, until, reach=sigma, incumbent=wanted)
            smooth = status is Status.CONVERGED
            paid = smooth and end.f <= self._wanted()
            self._descent_credit = min(max(self._descent_credit, 0) + (2 if paid else -1), 6)
            if paid:
                yield from self._confirm(end, smooth)
                return
        yield from self._search_from(start.x, sigma, 2)

    def cross(self) -> Search[None]:
        """Recombine the known optima into more.

        Mixing their coordinates works where variables interact little, and swapping two blocks of
        them where a model's terms are interchangeable.
        """
        run = self.run
        archive = self.run.archive
        optima = archive.points[archive.values <= self._wanted()]
        if not len(optima) or run.dim < 2:
            return
        first, second = optima[run.rng.integers(len(optima), size=(2, run.widen(32)))]
        children = np.where(run.rng.random(first.shape) < 0.5, first, second)
        for row in range(0, len(children), 1 + (len(optima) > 1)):
            children[row] = swap_blocks(run, first[row])
        children = np.unique(children, axis=0)
        children = children[[archive.distances(child).min() > _KNOWN for child in children]]
        if not len(children):
            return
        values = yield children
        for index in np.flatnonzero(values <= self._wanted()).tolist():
            yield from self._confirm(Point(children[index], float(values[index])))

    def hop_basins(self) -> Search[None]:
        """Take one step of basin hopping, from the best point or from a candidate."""
        run = self.run
        chosen = self._candidates.choose(self._wanted())
        origin = chosen[0].point.x if chosen and run.rng.random() < 0.5 else run.start()
        end, status = yield from hop(run, origin, run.after(0.05), self._wanted())
        smooth = status is Status.CONVERGED
        if end.f > self._wanted():
            self._candidates.add(end, 0.01)
        else:
            yield from self._confirm(end, smooth)

    def scout(self) -> Search[None]:
        """Search narrowly from an empty place: samples miss a deep valley that is very rough."""
        run = self.run
        start = self._candidates.emptiest(run.rng.random((4, run.dim)))
        yield from self._search_from(start, log_uniform(run, 0.002, 0.04), 3)

    def roam(self) -> Search[None]:
        """Search widely, away from the known optima, once the other moves find no more."""
        run = self.run
        if run.gained(self._achieved, self._gap):
            self._gained_at = run.used
        self._achieved = run.achieved(self._gap)
        if not self._achieved[1] or run.used - self._gained_at < _DROUGHT * run.budget:
            return
        start, taboo = yield from self._repelled.roam(self._wanted())
        taboo.note_end((yield from self._search_from(start, log_uniform(run, 0.02, 0.04), 6)).x)

    def dig(self) -> Search[None]:
        """Search around a candidate, too narrowly to reach a better place, with growing
        populations.
        """
        run = self.run
        chosen = self._candidates.choose(self._wanted())
        if chosen is None:
            return
        candidate, room = chosen
        start = candidate.point.x
        widest = max(0.35 * room / math.sqrt(run.dim), 1e-6)
        sigma = log_uniform(run, widest / 45, widest)
        if run.rng.random() < 0.4:
            sigma = min(widest, candidate.sigma * log_uniform(run, 0.5, 2))
        if run.rng.random() < 0.55:  # leap to a neighbouring dip, and search only that
            start = run.lattice.mirrored(
                start + min(4 * sigma, widest) * run.rng.standard_normal(run.dim)
            )
        growth = min(6 + candidate.failures, 16)
        end, falls_short = yield from self._evolve(start, sigma, growth, candidate.point.f)
        strayed = run.lattice.distance(end.x, candidate.point.x) > room / 2
        if self._beats(end, candidate) and not strayed:
            candidate.move(end, sigma)
        else:
            candidate.failures += 1
            if strayed and falls_short:
                self._candidates.add(end, sigma)

    def step(self) -> Search[None]:
        """Go from minimum to minimum by the steps between those known."""
        run = self.run
        chosen = self._candidates.choose(self._wanted(), stepping=True) if self._steppings else None
        if chosen is None:
            return
        candidate = (
            Candidate(run.best, chosen[0].sigma) if run.rng.random() < _FROM_BEST else chosen[0]
        )
        self._steppings = self._steppings - 1
        candidate.steppings = candidate.steppings + 1
        best, width = yield from self._minima.step_from(candidate.point)
        if self._beats(best, candidate):
            end, falls_short = yield from self._evolve(
                best.x, max(_POLISH * width, 1e-7), 1, candidate.point.f
            )
            if falls_short:
                self._candidates.merge(end if end.f < best.f else best, candidate.sigma, width)

    def _beats(self, point: Point, candidate: Candidate) -> bool:
        """Tell whether a point is clearly lower than a candidate."""
        return point.f < candidate.point.f - self.run.archive.resolution(self.run.best.f)
