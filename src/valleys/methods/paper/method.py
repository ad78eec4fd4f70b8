"""KbP-LaF-CMAES (Liu, Qin and Zhou, 2024). docs/method.md lists the gaps that we had to fill."""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys._checks import real_number
from valleys.methods.method import Method
from valleys.methods.paper.basins import measure_basins, step_over_basins
from valleys.methods.paper.clustering import best_of_clusters
from valleys.methods.paper.leaders_and_followers import Population, draw_leaders, follow
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import patient
from valleys.search.cma.strategy import Strategy, default_population
from valleys.search.protocol import Phase, Point, Publish, Search
from valleys.search.run import Run

_CLUSTERS = 3
_LOCAL_SIGMA = 0.01
# LaF has stalled after this share of its budget without a merge. The paper does not define a stall,
# and the choice decides whether the perturbation acts at all: see docs/method.md.
_STALL_SHARE = 1 / 80
_SHORTEST_STALL = 25  # rounds; in fewer, new followers have had no chance to catch up


@dataclass(frozen=True, kw_only=True)
class KbpLafCmaes(Method):
    """KbP-LaF-CMAES (Liu, Qin and Zhou, 2024): Leaders and Followers, and then CMA-ES.

    Attributes
    ----------
    main_evals
        The share of the budget for the first stage.
    pert_fac
        The size of the perturbation.
    pop_fac
        The parents, as a share of a CMA-ES population.
    kbp
        False switches off the perturbation, for an ablation.
    lr
        False switches off the steps along the coordinates.
    pr
        False switches off the large, shrinking population.

    Examples
    --------
    >>> method = valleys.methods.KbpLafCmaes(main_evals=0.5)
    >>> valleys.minimize(lambda x: x @ x, [(-1, 2)] * 3, method=method, budget=9000).fun < 1e-6
    True
    """

    name = "kbp-laf-cmaes"
    revision = 2

    main_evals: float = 0.3
    pert_fac: float = 1.5
    pop_fac: float = 0.5
    kbp: bool = True
    lr: bool = True
    pr: bool = True

    def __post_init__(self) -> None:
        for setting, most in (("main_evals", 1), ("pert_fac", math.inf), ("pop_fac", 1)):
            object.__setattr__(self, setting, real_number(setting, getattr(self, setting), 0, most))
        for switch in ("kbp", "lr", "pr"):
            if not isinstance(value := getattr(self, switch), bool):
                raise TypeError(f"{switch}={value!r} is not a switch; give true or false")

    def search(self, run: Run) -> Search[None]:
        """Measure the basins and run LaF with KbP, and then LR-CMA-ES and PR-CMA-ES in turn."""
        stage_one = self.main_evals * run.budget
        yield Publish(phase=Phase.BASINS)
        leaders = yield from draw_leaders(run)
        sizes = yield from measure_basins(run, stage_one / 3)
        yield Publish(phase=Phase.LAF)
        leaders = yield from self._explore(run, leaders, sizes, stage_one)
        while True:
            yield Publish(phase=Phase.LR_CMA_ES)
            starts = best_of_clusters(leaders.points, leaders.values, _CLUSTERS, run.rng)
            until = run.used + run.left / 2
            found = []
            for start in starts:
                found.append((yield from self._refine(run, leaders.points[start], sizes, until)))
            yield Publish(phase=Phase.PR_CMA_ES)
            found.append((yield from self._shrink(run, leaders)))
            yield from self._renew(run, leaders, starts, found, sizes)

    def _explore(
        self, run: Run, leaders: Population, sizes: Array, until: float
    ) -> Search[Population]:
        """Run LaF, perturbed whenever it stalls. Returns the leaders with the best median."""
        stall = max(_STALL_SHARE * (until - run.used), _SHORTEST_STALL * len(leaders.values))
        patience = stall if self.kbp else math.inf
        best = leaders = yield from follow(run, leaders, until, patience)
        while run.used < until:
            leaders = yield from self._perturb(run, leaders.points, sizes)
            yield Publish(phase=Phase.LAF)
            leaders = yield from follow(run, leaders, until, patience)
            best = leaders if leaders.median < best.median else best
        return best

    def _perturb(self, run: Run, points: Array, sizes: Array) -> Search[Population]:
        """Apply KbP: a uniform step in proportion to the basin sizes."""
        yield Publish(phase=Phase.KBP)
        moved = run.lattice.mirrored(
            points + self.pert_fac / 2 * sizes * run.rng.uniform(-1, 1, points.shape)
        )
        return Population(moved, (yield moved))

    def _refine(self, run: Run, start: Array, sizes: Array, until: float) -> Search[Point]:
        """Run LR-CMA-ES: converge, step over basins, and converge again if that helped."""
        best = Point(start, math.inf)
        while run.used < until:
            strategy = Strategy(run, best.x, _LOCAL_SIGMA, parent_share=self.pop_fac)
            yield from converge(run, strategy, patient(), until)
            settled = strategy.best if strategy.best.f < best.f else best
            best = (yield from step_over_basins(run, settled, sizes, until)) if self.lr else settled
            if best is settled:
                break
        return best

    def _shrink(self, run: Run, leaders: Population) -> Search[Point]:
        """Run PR-CMA-ES, whose population falls in step with what is left of the budget."""
        allowance = run.left
        smallest = default_population(run.dim)

        def population() -> int:
            return max(smallest, 4 * run.dim * run.left // allowance if self.pr else 0)

        mean = run.lattice.inside(leaders.points.mean(axis=0))
        sigma = max(math.sqrt(leaders.points.var(axis=0).mean()), _LOCAL_SIGMA)
        strategy = Strategy(run, mean, sigma, population, parent_share=self.pop_fac)
        yield from converge(run, strategy, patient(may_stall=False))
        return strategy.best

    def _renew(
        self, run: Run, leaders: Population, starts: list[int], found: list[Point], sizes: Array
    ) -> Search[None]:
        """Keep the next pass from repeating this one: move its starts, and take in its finds."""
        if self.kbp:
            moved = yield from self._perturb(run, leaders.points[starts], sizes)
            leaders.points[starts] = moved.points
            leaders.values[starts] = moved.values
        others = np.setdiff1d(np.arange(len(leaders.values)), starts)
        worst_first = others[np.argsort(-leaders.values[others], kind="stable")]
        for index, point in zip(worst_first, found, strict=False):
            if point.f < leaders.values[index] and point.f not in leaders.values:
                leaders.points[index], leaders.values[index] = point
