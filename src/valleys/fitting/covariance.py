"""The covariance of fitted parameters, and the errors of the curve, from the slopes."""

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


def curve_errors(
    slopes: Array, weighted: Array, slope_error: float, variance: float
) -> Array | None:
    """The curve is determined even where some parameters are not."""
    if not (len(slopes) and variance < np.inf):
        return None
    norms = np.linalg.norm(weighted, axis=1, keepdims=True) + 1e-300
    _, singular, directions = np.linalg.svd((weighted / norms).T, full_matrices=False)
    kept = singular > _MARGIN * slope_error * singular[0]
    return np.sqrt(variance) * np.linalg.norm(
        (directions[kept] / singular[kept, None]) @ (slopes / norms), axis=0
    )
