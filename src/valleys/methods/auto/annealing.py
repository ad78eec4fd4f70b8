"""Annealing by perturbations of every variable, which shrink as it goes.

Among many variables, hopping soon sets in a pattern of domains that no single hop can improve.
Strong perturbations, each followed by a short descent and always accepted, let their walls drift.
"""

from valleys.methods.auto import tuning
from valleys.methods.auto.features import Features
from valleys.search.hopping.tuning import HOP_REACH
from valleys.search.protocol import Point, Search


def anneal(features: Features, until: int) -> Search[None]:
    """Briefly at first, and then for longer each time that it has passed the best point."""
    run = features.run
    length = int(min(tuning.ANNEAL_TRIAL * run.budget, tuning.ANNEAL_LONGEST_TRIAL))
    yield from features.hopper.practise(features.hopper.perturbations.of_all, run.used + length)
    while True:
        before = run.best
        end = yield from _cool(features, before, length)
        if not end.f < before.f - features.hopper.level(before):
            return
        longer = min(tuning.ANNEAL_GROWTH * length, until - run.used)
        if longer < 2 * length:
            return
        length = longer


def _cool(features: Features, here: Point, length: int) -> Search[Point]:
    run = features.run
    hopper = features.hopper
    began = features.run.used
    perturbation = hopper.perturbations.of_all
    hot, cold = tuning.ANNEAL_SIZES
    first = hot * perturbation.size
    while (done := (run.used - began) / length) < 1:
        size = first * (cold / hot) ** done
        until = run.used + tuning.ANNEAL_DESCENT * run.workers
        end, _ = yield from hopper.descend(perturbation.step(run, here, size), until, size)
        here = end if end.f < run.infeasible else here
    return (yield from hopper.descend(here.x, run.budget, HOP_REACH))[0]
