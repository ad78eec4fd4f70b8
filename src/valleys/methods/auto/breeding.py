"""The block of `auto` that makes one restart from the minima found so far."""

from valleys.methods.auto.features import Features
from valleys.search.protocol import Search


def breed(features: Features, until: int) -> Search[None]:
    """Make one restart, and keep its minimum."""
    run = features.run
    restart = features.minima.restart(run.rng, run.used / run.budget, until - run.used, run.best.f)
    features.minima.add((yield from restart.search(run)))
