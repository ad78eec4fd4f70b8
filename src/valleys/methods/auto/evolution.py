"""The move of `auto` that is a differential evolution."""

import math

from valleys.methods.auto import tuning
from valleys.methods.auto.descents import settle
from valleys.methods.auto.evidence import Evidence
from valleys.search.evolution.lshade import evolve
from valleys.search.protocol import Search


def evolve_and_settle(evidence: Evidence, until: int) -> Search[None]:
    """Run L-SHADE from scratch, which copes with variables of mixed kinds, and refine its best."""
    run = evidence.run
    size = (until - run.used) / (tuning.EVOLUTION_GENERATIONS * math.sqrt(run.dim))
    best = yield from evolve(run, until, int(size))
    yield from settle(evidence, best, tuning.SETTLE_PART["evolution"])
