"""Hill-valley clustering (Maree, Alderliesten and Bosman, 2019), with its tests run in batches."""

import numpy as np

from valleys._arrays import Array
from valleys.search.run import Point, Run, Search

_NEIGHBOURS, _TRIES = 24, 3
# Shares of the way. An edge gets one more for each half spacing that it spans.
_PROBES = 0.5, 0.23, 0.77, 0.09


def find_founders(run: Run, points: Array, values: Array) -> Search[list[tuple[Point, float]]]:
    """The points that share a valley with no better point nearby, the archive's included.

    Returns them best first, each with its distance to the nearest better point.
    """
    from scipy.spatial import KDTree

    count, archive = len(points), run.archive
    everything = np.vstack([points, archive.points.reshape(-1, run.dim)])
    heights = np.append(values, archive.values - archive.resolution(run.best.f))
    ranks = heights.argsort(kind="stable").argsort()
    nearest = list(range(1, min(_NEIGHBOURS, len(heights)) + 1))
    distances, neighbours = KDTree(everything).query(points, nearest)
    better = ranks[neighbours] < ranks[:count, None]
    reach = np.where(better, distances, distances[:, -1:]).min(axis=1)
    spacing, alone = len(heights) ** (-1 / run.dim), np.ones(count, dtype=bool)
    for _ in range(_TRIES):
        rows = np.flatnonzero(alone & better.any(axis=1))
        columns = better[rows].argmax(axis=1)
        better[rows, columns] = False
        edges = everything[neighbours[rows, columns]] - points[rows]
        level = np.ones(len(rows), bool)
        for spanned, share in enumerate(_PROBES):
            open_ = np.flatnonzero(level & (distances[rows, columns] >= spanned * spacing / 2))
            if len(open_):
                seen = yield (points[rows[open_]] + share * edges[open_]).clip(0, 1)
                level[open_] = seen <= values[rows[open_]] + archive.resolution(run.best.f)
        alone[rows[level]] = False
    order = values.argsort(kind="stable")
    return [(Point(points[i], float(values[i])), float(reach[i])) for i in order[alone[order]]]
