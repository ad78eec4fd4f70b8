"""The moves of `auto` for a function that comes with its gradient."""

import math

from valleys.methods.auto import tuning
from valleys.methods.auto.features import Features
from valleys.methods.auto.runs import pursue
from valleys.search.local.descent import descend
from valleys.search.protocol import Phase, Search, in_phase
from valleys.search.starts import strategy_at


def keep_hopping(features: Features, until: int) -> Search[None]:
    """Hop until the allowance is spent, from the best point if another search has found it."""
    run = features.run
    if run.best.f < features.descended - run.archive.resolution(run.best.f) < math.inf:
        features.hopper.start_from(run.best.x)  # another kind of search has found it
    while run.used < until:
        yield from features.hopper.hop(run.budget)
    features.descended = run.best.f


def look_for_regions(features: Features, until: int) -> Search[None]:
    return features.hopper.look_for_regions(until)


def one_hop(features: Features) -> Search[object]:
    """Hop once, for a spare worker."""
    return in_phase(Phase.BASIN_HOPPING, features.hopper.hop(features.run.budget))


def look_for_kinks(features: Features, until: int) -> Search[None]:
    """Descend from the best point, and note whether that stalls short of the bottom."""
    run = features.run
    descent = yield from descend(run, run.best, until, reach=tuning.SETTLE_SIGMA)
    features.kinked = not descent.converged and run.used < until
    features.descended = run.best.f


def finish(features: Features, until: int) -> Search[None]:
    """Keep the best point at the very bottom of its valley, and hop with what that leaves."""
    run = features.run
    settled = features.hopper.settled
    while True:
        if run.best.f < settled - run.archive.resolution(run.best.f) or features.kinked:
            yield from look_for_kinks(features, until)
            if features.kinked and run.dim <= tuning.COMPARING_DIMENSION:
                strategy = strategy_at(run, run.best.x, tuning.POLISH_SIGMA)
                yield from pursue(features, strategy, until)
            settled = run.best.f
            features.kinked = False
        yield from one_hop(features)
