"""The stage of `auto` for small budgets, which evaluates only what a model proposes.

Where the objective is smooth, continuous and unconstrained, that is a trust region, restarted by
the model of the whole box. Anywhere else, and as soon as the values say so, it is the latter alone.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.features import Features, is_costly, is_plain
from valleys.search.axes import inward, shifted
from valleys.search.hill_valley import admit
from valleys.search.local.trust_region import Region
from valleys.search.models.proposals import evaluate_for_history, while_spending
from valleys.search.noise import check_repeats
from valleys.search.protocol import Phase, Point, Publish, Search, best_of
from valleys.search.run import Run

_SMALLEST_RADIUS = 1e-10


def search_by_model(features: Features, until: int) -> Search[None]:
    """Run trust regions while the values are smooth, and else the model of the box."""
    run = features.run
    yield Publish(adapts=True)
    if is_plain(run):
        alone = run.dim <= tuning.MODEL_ALONE or run.budget <= tuning.MODEL_TINY * run.dim
        allowance = tuning.MODEL_EVALUATIONS if alone else tuning.MODEL_OPENING * run.dim
        yield from _trust_regions(features, min(until, run.used + allowance))
    for _ in while_spending(run):
        if _is_smooth(features) or not is_costly(run) or run.used >= until or _hands_over(features):
            break
        yield from _propose(features, min(run.batch_size, run.left))
    yield Publish(adapts=False)


def _is_smooth(features: Features) -> bool:
    return features.smooth and is_plain(features.run)


def _hands_over(features: Features) -> bool:
    """To the descents, which gain more digits, if they have exact values and a budget to use."""
    run = features.run
    free = np.count_nonzero(~features.run.lattice.discrete)
    opened = len(run.history) >= max(tuning.BOX_OPENING, tuning.BOX_PER_VARIABLE * run.dim)
    exact = features.smooth and features.proposer.noise < tuning.BOX_EXACT
    worthwhile = run.workers == 1 and free and run.left >= tuning.BOX_HANDOVER * (free + 2)
    return run.used >= tuning.BOX_MOST or bool(opened and exact and worthwhile)


def _propose(features: Features, count: int) -> Search[Array]:
    run = features.run
    budget = len(run.history) + min(run.left, tuning.BOX_MOST)
    return evaluate_for_history(run, features.proposer.propose(run.history, count, budget))


def _trust_regions(features: Features, until: int) -> Search[None]:
    run = features.run
    ends: list[Point] = []
    yield from _first_design(run)
    first = run.history.merits[: run.dim + 1]
    start = run.best
    features.smooth = run.has_best and np.mean(first == first[0]) <= tuning.MODEL_PLATEAU
    while run.used < until and _is_smooth(features):
        region = Region(run, run.history, start, tuning.REGION_FIRST * math.sqrt(run.dim))
        yield from _converge(features, region, until, ends)
        ends.append(region.centre)
        looks = []
        for _ in range(tuning.RESTART_LOOKS * (run.used < until and _is_smooth(features))):
            points = _promising(features, ends, run.batch_size)
            looks.append(best_of(points, (yield from evaluate_for_history(run, points))))
        start = min(
            (look for look in looks if look.f < math.inf), key=lambda p: p.f, default=run.best
        )


def one_proposal(features: Features) -> Search[None]:
    """Evaluate a promising point near the best or anywhere, for a spare worker."""
    run = features.run
    history = features.run.history
    yield Publish(phase=Phase.MODEL)
    points = run.rng.random((1, run.dim))
    if not _is_smooth(features):
        yield from _propose(features, 1)
        return
    if run.has_best and len(history) > run.dim + 1 and history.merits.min() < run.infeasible:
        if run.rng.random() < tuning.PROPOSAL_ANYWHERE:
            points = _promising(features, [], 1)
        else:
            offsets = run.lattice.offsets(history.points, run.best.x)
            distances = np.sort(np.linalg.norm(offsets, axis=1))
            radius = max(float(distances[run.rng.integers(1, run.dim + 2)]), _SMALLEST_RADIUS)
            points = Region(run, history, run.best, radius).propose(2)[run.rng.integers(2), None]
    yield from evaluate_for_history(run, points)


def _first_design(run: Run) -> Search[None]:
    """Evaluate the best point known or else the centre, and a step along each axis."""
    dim = run.dim
    earlier = len(run.history)
    centre = run.best.x if run.has_best else np.full(dim, 0.5)
    steps = tuning.REGION_DESIGN * run.rng.choice([-1, 1], dim)
    steps = np.where(
        np.abs(centre + steps - 0.5) > 0.5, inward(centre, tuning.REGION_DESIGN), steps
    )
    design = shifted(centre, np.arange(dim), steps)[: max(0, dim + 1 - earlier)]
    design = design if run.has_best else np.vstack([centre, design])
    design = np.vstack([design, run.rng.random((run.widen(len(design)) - len(design), dim))])
    if len(design):
        yield from evaluate_for_history(run, design)


def _converge(features: Features, region: Region, until: int, ends: list[Point]) -> Search[None]:
    run = features.run
    window = int(tuning.REGION_WINDOW * run.dim) + 3
    # Later regions start where a model of all earlier results expects a gain.
    is_fresh = not run.archive.ends
    while run.used < until and region.radius > _SMALLEST_RADIUS and _is_smooth(features):
        points = region.propose(run.batch_size)
        region.update(points, (yield from evaluate_for_history(run, points)))
        here = region.centre
        lately = sum(region.gains[-window:])
        if (
            region.scatter > tuning.MODEL_NOISY
            and len(region.gains) >= window
            and not features.repeated
        ):
            features.repeated = True
            yield from check_repeats(run, run.best)
        features.smooth = not run.archive.precision.random
        first = run.history.merits[: 2 * run.dim + 2]  # which still span the box
        run.archive.calibrate(first[first < math.inf])
        scale = np.median(first[first < math.inf] if first.min() < math.inf else here.f) - here.f
        warm = len(region.gains) >= window
        small = region.radius < tuning.REGION_SMALL
        if level := warm and max(lately, region.promised) <= tuning.REGION_DONE * scale:
            run.archive.confirm(here.f)
        arrived = level and small
        hopeless = warm and lately < tuning.REGION_CUTOFF * (here.f - run.best.f)
        latest = run.history.merits[-window * run.batch_size :]
        at_a_cliff = (
            len(region.gains) >= 2 * window and np.mean(latest == math.inf) > tuning.REGION_CLIFF
        )
        # The values of the earlier ends that it has run into.
        met = [e.f for e in ends if run.lattice.distance(e.x, here.x) < tuning.REGION_OLD]
        old = min(met, default=math.inf) <= here.f
        if arrived and not old:
            yield from admit(run, here)
        if arrived or hopeless or at_a_cliff or old:
            if is_fresh:
                run.archive.note_end(min([here.f, *met]))
            return


def _promising(features: Features, ends: list[Point], count: int) -> Array:
    run = features.run
    radius = tuning.RESTART_TABOO * math.sqrt(run.dim)
    return features.proposer.elsewhere(run.history, count, [end.x for end in ends], radius)
