"""The stage of `auto` for tiny budgets: trust regions on a model, with restarts."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.evidence import Evidence
from valleys.methods.auto.trust_region import Region, stand_ins
from valleys.search.axes import inward, shifted
from valleys.search.hill_valley import admit
from valleys.search.models.local_model import LocalModel, Variances
from valleys.search.noise import check_repeats
from valleys.search.run import Point, Run, Search, best_of

_SMALLEST_RADIUS = 1e-10


def allowance(run: Run) -> float:
    alone = run.dim <= tuning.MODEL_ALONE or run.budget <= tuning.MODEL_TINY * run.dim
    return tuning.MODEL_EVALUATIONS if alone else tuning.MODEL_OPENING * run.dim


def search_by_model(evidence: Evidence, until: int) -> Search[None]:
    run = evidence.run
    yield from _first_design(run)
    start, variances, ends = run.best, Variances(), list[Point]()
    while run.used < until:
        region = Region(run, run.history, start, tuning.REGION_FIRST * math.sqrt(run.dim))
        yield from _converge(evidence, region, until, ends)
        ends.append(region.centre)
        looks = []
        for _ in range(tuning.RESTART_LOOKS if run.used < until else 0):
            points = _promising(run, variances, ends)
            looks.append(best_of(points, (yield from _tried(run, points))))
        start = min(
            (look for look in looks if look.f < math.inf), key=lambda p: p.f, default=run.best
        )


def one_proposal(evidence: Evidence) -> Search[None]:
    """For a spare worker: a promising point around the best, at any scale, or anywhere."""
    run, history = evidence.run, evidence.run.history
    run.phase, points = "model", run.rng.random((1, run.dim))
    if run.has_best and len(history) > run.dim + 1 and history.merits.min() < run.infeasible:
        if run.rng.random() < tuning.PROPOSAL_ANYWHERE:
            points = _promising(run, Variances(), [])[:1]
        else:
            distances = np.sort(np.linalg.norm(history.points - run.best.x, axis=1))
            radius = max(float(distances[run.rng.integers(1, run.dim + 2)]), _SMALLEST_RADIUS)
            points = Region(run, history, run.best, radius).propose(2)[run.rng.integers(2), None]
    yield from _tried(run, points)


def _tried(run: Run, points: Array) -> Search[Array]:
    merits: Array = yield points
    run.history.add(points, merits)
    return merits


def _first_design(run: Run) -> Search[None]:
    """The best point known or else the centre, and a step from it along each axis."""
    dim, earlier = run.dim, len(run.history)
    centre = run.best.x if run.has_best else np.full(dim, 0.5)
    steps = tuning.REGION_DESIGN * run.rng.choice([-1, 1], dim)
    steps = np.where(
        np.abs(centre + steps - 0.5) > 0.5, inward(centre, tuning.REGION_DESIGN), steps
    )
    design = shifted(centre, np.arange(dim), steps)[: max(0, dim + 1 - earlier)]
    design = design if run.has_best else np.vstack([centre, design])
    if len(design):
        yield from _tried(
            run, np.vstack([design, run.rng.random((run.widen(len(design)) - len(design), dim))])
        )
    while not run.has_best:
        yield from _tried(run, run.rng.random((run.batch_size, dim)))


def _converge(evidence: Evidence, region: Region, until: int, ends: list[Point]) -> Search[None]:
    run = evidence.run
    window = int(tuning.REGION_WINDOW * run.dim) + 3
    while run.used < until and region.radius > _SMALLEST_RADIUS:
        points = region.propose(run.batch_size)
        region.update(points, (yield from _tried(run, points)))
        here, lately = region.centre, sum(region.gains[-window:])
        if region.scatter > tuning.MODEL_NOISY and run.used > until / 2 and not evidence.repeated:
            evidence.repeated = True
            yield from check_repeats(run, run.best)
        first = run.history.merits[: 2 * run.dim + 2]  # which still span the box
        run.archive.calibrate(first[first < math.inf])
        scale = np.median(first[first < math.inf] if first.min() < math.inf else here.f) - here.f
        warm, small = len(region.gains) >= window, region.radius < tuning.REGION_SMALL
        arrived = warm and small and max(lately, region.promised) <= tuning.REGION_DONE * scale
        hopeless = warm and lately < tuning.REGION_CUTOFF * (here.f - run.best.f)
        latest = run.history.merits[-window * run.batch_size :]
        at_a_cliff = (
            len(region.gains) >= 2 * window and np.mean(latest == math.inf) > tuning.REGION_CLIFF
        )
        old = any(e.f <= here.f and math.dist(e.x, here.x) < tuning.REGION_OLD for e in ends)
        if arrived and not old:
            yield from admit(run, here)
        if arrived or hopeless or at_a_cliff or old:
            return


def _promising(run: Run, variances: Variances, ends: list[Point]) -> Array:
    """Where a coarse model of the whole box expects improvement."""
    history, dim = run.history, run.dim
    order = history.merits.argsort(kind="stable")
    cells = np.floor(history.points[order] * tuning.RESTART_CELLS)
    rows = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])][: tuning.RESTART_POINTS]
    unit = tuning.RESTART_UNIT * math.sqrt(dim)
    model = LocalModel(
        (history.points[rows] - 0.5) / unit,
        stand_ins(history.merits[rows]),
        np.eye(dim),
        variances,
    )
    candidates = run.rng.random((tuning.RESTART_CANDIDATES + 8 * run.batch_size, dim))
    mean, spread = model.mean_and_spread((candidates - 0.5) / unit)
    scores = mean - tuning.REGION_OPTIMISM * spread
    for end in ends:
        scores[
            np.linalg.norm(candidates - end.x, axis=1) < tuning.RESTART_TABOO * math.sqrt(dim)
        ] += 1e3
    return candidates[scores.argsort(kind="stable")[: run.batch_size]]
