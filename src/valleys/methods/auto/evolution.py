"""The block of `auto` that is a differential evolution."""

import math

from valleys.methods.auto import tuning
from valleys.methods.auto.descents import settle
from valleys.methods.auto.features import Features, ample, very_many_variables
from valleys.search.composition import Paused
from valleys.search.evolution.lshade import evolve
from valleys.search.protocol import Search


def evolve_and_settle(features: Features, until: int) -> Search[None]:
    """Run L-SHADE from scratch, which copes with variables of mixed kinds, and refine its best."""
    run = features.run
    features.has_evolved = True
    if very_many_variables(features):
        # It is cut off long before its population has shrunk, so that it stays diverse.
        opening = evolve(run, run.budget, tuning.OPENING_POPULATION, tuning.OPENING_CROSSOVER)
        yield from Paused(opening, run.best.f).advance(run, run.after(tuning.OPENING_PART))
        return
    share = tuning.EVOLUTION_SHARE if ample(features) else tuning.EVOLUTION_TIGHT
    until = min(until, run.used + math.ceil(min(share * run.left, tuning.LONGEST_RUN * run.dim)))
    size = (until - run.used) / (tuning.EVOLUTION_GENERATIONS * math.sqrt(run.dim))
    crossover = tuning.CROSSOVER_ON_FACES if features.on_faces else tuning.CROSSOVER
    best = yield from evolve(run, until, int(size), crossover)
    features.minima.add(best)
    settling = Paused(settle(features, best, tuning.SETTLE_PART["evolution"]), best.f)
    yield from settling.advance(run, math.inf)
    run.archive.note_end(settling.lowest)
