"""The moves of `auto` for a function that comes with its gradient."""

import math

from valleys.methods.auto import tuning
from valleys.methods.auto.evidence import Evidence
from valleys.methods.auto.runs import pursue
from valleys.search.local.descent import descend
from valleys.search.protocol import Phase, Search, in_phase
from valleys.search.starts import strategy_at


def keep_hopping(evidence: Evidence, until: int) -> Search[None]:
    run = evidence.run
    if run.best.f < evidence.descended - run.archive.resolution(run.best.f) < math.inf:
        evidence.hopper.start_from(run.best.x)  # another kind of search has found it
    while run.used < until:
        yield from evidence.hopper.hop(run.budget)
    evidence.descended = run.best.f


def look_for_regions(evidence: Evidence, until: int) -> Search[None]:
    return evidence.hopper.look_for_regions(until)


def one_hop(evidence: Evidence) -> Search[object]:
    """For a spare worker."""
    return in_phase(Phase.BASIN_HOPPING, evidence.hopper.hop(evidence.run.budget))


def look_for_kinks(evidence: Evidence, until: int) -> Search[None]:
    """At a kink a descent stalls short of the bottom, and only comparing values gets on."""
    run = evidence.run
    descent = yield from descend(run, run.best, until, reach=tuning.SETTLE_SIGMA)
    evidence.kinked = not descent.converged and run.used < until
    evidence.descended = run.best.f


def finish(evidence: Evidence, until: int) -> Search[None]:
    """Keep the best point at the very bottom of its valley, and hop with what that leaves."""
    run = evidence.run
    settled = evidence.hopper.settled
    while True:
        if run.best.f < settled - run.archive.resolution(run.best.f) or evidence.kinked:
            yield from look_for_kinks(evidence, until)
            if evidence.kinked and run.dim <= tuning.COMPARING_DIMENSION:
                strategy = strategy_at(run, run.best.x, tuning.POLISH_SIGMA)
                yield from pursue(evidence, strategy, until)
            settled = run.best.f
            evidence.kinked = False
        yield from one_hop(evidence)
