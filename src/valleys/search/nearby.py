"""The first look around the user's start, as far as `sigma0` says. Any method may follow it."""

import numpy as np

from valleys._arrays import Array
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import Ending, impatient
from valleys.search.local.descent import descend
from valleys.search.models.proposals import evaluate_for_history
from valleys.search.protocol import Phase, Publish, Search
from valleys.search.run import Run
from valleys.search.starts import strategy_at

_WIDEST = 0.3  # of the box
_CUTOFF = 0.05  # of the gap to the best value, over which a run's values must spread to go on


def sample_nearby(run: Run, centre: Array, steps: Array, count: int) -> Search[Array]:
    """Evaluate normal draws around a point. `steps` are their deviations in the cube."""
    draws = steps.clip(0, _WIDEST) * run.rng.standard_normal((count, run.dim))
    points = np.ascontiguousarray(run.lattice.mirrored(centre + draws))
    return evaluate_for_history(run, points)


def look_nearby(run: Run, centre: Array, steps: Array, may_descend: bool) -> Search[None]:
    """Sample around a point, descend from the best, and then run CMA-ES with these steps."""
    yield Publish(phase=Phase.NEARBY, adapts=True)
    steps = steps.clip(0, _WIDEST)
    strategy = strategy_at(run, centre, 1.0)
    strategy.restart(centre, float(steps.max()))
    strategy.stretch(np.where(run.lattice.discrete, 1, steps / steps.max()))
    yield from sample_nearby(run, centre, steps, strategy.population)
    if may_descend and run.has_best:
        yield from descend(run, run.best, run.after(0.7), reach=float(steps.min()))
    ending = yield from converge(run, strategy, impatient(run.level(), _CUTOFF), run.budget)
    if ending is not Ending.SPENT:
        run.archive.note_end(run.best.f)
