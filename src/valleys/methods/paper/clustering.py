"""k-means on a handful of points."""

import numpy as np

from valleys._arrays import Array
from valleys.search.archive import best_of_each


def best_of_clusters(
    points: Array, values: Array, count: int, rng: np.random.Generator
) -> list[int]:
    """Return the index of the best point in each of up to `count` k-means clusters.

    They come best first. Lloyd's algorithm is written out because importing SciPy's takes longer
    than a small run, and its distances go through threaded BLAS.
    """
    centres = points[rng.choice(len(points), count, replace=False)]
    for _ in range(10):
        labels = ((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return best_of_each(labels, values)
