"""The covariance of fitted parameters, from the slopes of the residuals."""

import numpy as np

from valleys._arrays import Array

_MARGIN = 30  # times the error of the slopes: a weaker direction is taken to have no slope
_INVOLVED = 1e-3  # a parameter's least part in such a direction


def covariance(slopes: Array, slope_error: float, variance: float) -> Array:
    """`slopes` has a row per parameter. Those that the data leave open get infinite variance."""
    norms = np.linalg.norm(slopes, axis=1)
    scaled = slopes / np.where(norms > 0, norms, 1)[:, None]
    padded = np.vstack([scaled.T, np.zeros((max(0, len(slopes) - slopes.shape[1]), len(slopes)))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    lost = singular <= min(_MARGIN * slope_error, 1e-3) * singular.max(initial=0)
    roots = directions[~lost] / singular[~lost, None] / np.where(norms > 0, norms, 1)
    matrix = roots.T @ roots * variance if variance < np.inf else np.full((len(norms),) * 2, np.inf)
    open_ = (np.abs(directions[lost]) > _INVOLVED).any(axis=0)
    matrix[open_], matrix[:, open_] = np.inf, np.inf
    return matrix
