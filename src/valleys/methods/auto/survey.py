"""A dense sample of a box of few variables, for a narrow well far from the broad valley.

A point on the slope of such a well need not be low. It is lower than its neighbours would have it.
"""

import numpy as np

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.descents import settle
from valleys.methods.auto.features import Features
from valleys.search.local.descent import descend
from valleys.search.protocol import Point, Publish, Search
from valleys.search.run import Run


def survey(features: Features, until: int) -> Search[None]:
    """Sample the box evenly, and descend from the points that lie in a dent."""
    run = features.run
    before = features.run.best.f
    count = min(int(tuning.SURVEY_SAMPLE * (until - run.used)), tuning.SURVEY_MOST)
    neighbours = tuning.SURVEY_NEIGHBOURS * (run.dim + 1)
    if count < 3 * neighbours:
        return
    points = _evenly_spread(run, count)
    values = yield points
    points = points[values < run.infeasible]
    values = values[values < run.infeasible]
    if len(values) <= neighbours:
        return
    dents = _dents(run, points, values, neighbours)
    reach = count ** (-1 / run.dim) / 4
    for row in np.argsort(-dents, kind="stable")[: tuning.SURVEY_DESCENTS].tolist():
        if run.used < until and dents[row] > tuning.SURVEY_DENT * np.median(np.abs(dents)):
            start = Point(points[row], values.item(row))
            yield from descend(run, start, until, reach=reach, incumbent=run.best.f)
    if run.best.f < before - run.archive.resolution(before):
        features.one_funnel = False
        yield Publish(looks_unimodal=False)
        yield from settle(features, run.best, tuning.SETTLE_PART["survey"])


def _evenly_spread(run: Run, count: int) -> Array:
    """Return an additive recurrence on the generalised golden ratio (Roberts, 2018)."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (run.dim + 1))
    steps = ratio ** -np.arange(1.0, run.dim + 1)
    return (run.rng.random(run.dim) + np.outer(np.arange(count), steps)) % 1


def _dents(run: Run, points: Array, values: Array, neighbours: int) -> Array:
    """Return how far each value lies below the plane through its nearest neighbours."""
    near = run.lattice.tree(points).query(run.lattice.wrapped(points), neighbours + 1)[1][:, 1:]
    offsets = run.lattice.offsets(points[near], points[:, None])
    design = np.concatenate([np.ones((*near.shape, 1)), offsets], axis=2)
    normal = np.einsum("nki,nkj->nij", design, design) + 1e-12 * np.eye(run.dim + 1)
    rises = np.einsum("nki,nk->ni", design, values[near] - values[:, None])
    return np.nan_to_num(np.linalg.solve(normal, rises[..., None])[:, 0, 0])
