"""EBOwithCMAR (Kumar, Misra and Singh, IEEE CEC 2017), as the authors' program has it."""

import math
from dataclasses import dataclass

import numpy as np

from valleys.methods.comparators.ebo_with_cmar.butterflies import Butterflies
from valleys.methods.comparators.ebo_with_cmar.retreat import Retreat
from valleys.methods.method import Method
from valleys.search.cma.strategy import default_population
from valleys.search.local.descent import descend
from valleys.search.protocol import Phase, Publish, Search
from valleys.search.run import Run, uniform


@dataclass(frozen=True, kw_only=True)
class EboWithCmar(Method):
    """Differential evolution and a covariance strategy that compete, and a late local search."""

    name = "ebo-with-cmar"

    def search(self, run: Run) -> Search[None]:
        """Run both phases in cycles, and add local searches towards the end."""
        rng = run.rng
        half_cycle = {10: 50, 30: 100}.get(run.dim, 150)
        size = min(18 * run.dim, max(4, run.budget))
        swarm = Butterflies(run, *(yield from uniform(run, size, with_best=True)))
        scouts = Retreat(run, *(yield from uniform(run, default_population(run.dim))))
        chances = (1.0, 1.0)
        local_chance = 0.1
        iteration = 0
        cycle = 0
        while True:
            iteration = iteration + 1
            cycle = cycle + 1
            if cycle == half_cycle + 1:
                chances = _rate(swarm, scouts)
            if cycle == 2 * half_cycle:
                _share(run, swarm, scouts, swarm_won=chances[0] > chances[1])
                chances = (1.0, 1.0)
                cycle = 1
            if rng.random() < chances[0]:
                yield Publish(phase=Phase.EBO)
                yield from swarm.generation(iteration)
            if rng.random() < chances[1]:
                yield Publish(phase=Phase.CMAR)
                yield from scouts.generation(iteration)
            if run.used > 0.75 * run.budget and rng.random() < local_chance:
                yield Publish(phase=Phase.LOCAL_SEARCH)
                before = run.best
                yield from descend(run, before, run.after(0.02), always_dense=True)
                local_chance = 0.01
                if run.best.f < before.f:
                    swarm.replace_worst(*run.best)
                    scouts.points[:], scouts.values[:] = run.best
                    scouts.reset(1e-5)
                    local_chance = 0.1


def _rate(swarm: Butterflies, scouts: Retreat) -> tuple[float, float]:
    """Return each phase's chance of running, from its best value and its diversity."""

    def diversity(phase: Butterflies | Retreat) -> float:
        gaps = phase.points - phase.points[phase.values.argmin()]
        return float(np.sqrt((gaps**2).sum(axis=1)).sum() / (len(gaps) - 1))

    def lead(mine: float, theirs: float) -> float:
        share = np.divide(mine - theirs, 2 * (abs(mine) + abs(theirs)))
        return float(share) if math.isfinite(share) else 0.0

    edge = lead(scouts.values.min(), swarm.values.min()) + lead(diversity(swarm), diversity(scouts))
    chance = min(max(0.5 + edge / 2, 0.1), 0.9)
    return chance, 1 - chance


def _share(run: Run, swarm: Butterflies, scouts: Retreat, swarm_won: bool) -> None:
    """Pass members from the phase that has done better to the other."""
    if swarm_won:
        count = min(len(scouts.values), len(swarm.values))
        chosen = run.rng.choice(len(swarm.values), count, replace=False)
        scouts.points[:count] = swarm.points[chosen]
        scouts.values[:count] = swarm.values[chosen]
        scouts.reset(0.3 * run.left / run.budget)
        return
    best = scouts.values.argmin()
    if scouts.points[best].min() > 0 and scouts.points[best].max() < 1:
        swarm.replace_worst(scouts.points[best], scouts.values[best])
