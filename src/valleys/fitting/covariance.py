"""The covariance of fitted parameters, and the errors of the curve, from the Jacobian."""

import numpy as np

from valleys._arrays import Array

_MARGIN = 30  # times the error of the Jacobian: a weaker direction is taken to have no slope
_INVOLVED = 1e-3  # a parameter's least part in such a direction


def covariance(jacobian: Array, jacobian_error: float, variance: float) -> Array:
    """`jacobian` has a row per parameter. Those that the data leave open get infinite variance."""
    norms = np.linalg.norm(jacobian, axis=1)
    scaled = jacobian / np.where(norms > 0, norms, 1)[:, None]
    padded = np.vstack(
        [scaled.T, np.zeros((max(0, len(jacobian) - jacobian.shape[1]), len(jacobian)))]
    )
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    lost = singular <= min(_MARGIN * jacobian_error, 1e-3) * singular.max(initial=0)
    roots = directions[~lost] / singular[~lost, None] / np.where(norms > 0, norms, 1)
    matrix = roots.T @ roots * variance if variance < np.inf else np.full((len(norms),) * 2, np.inf)
    open_ = (np.abs(directions[lost]) > _INVOLVED).any(axis=0)
    matrix[open_], matrix[:, open_] = np.inf, np.inf
    return matrix


def curve_errors(
    jacobian: Array, weighted: Array, jacobian_error: float, variance: float
) -> Array | None:
    """The curve is determined even where some parameters are not."""
    if not (len(jacobian) and variance < np.inf):
        return None
    norms = np.linalg.norm(weighted, axis=1, keepdims=True) + 1e-300
    _, singular, directions = np.linalg.svd((weighted / norms).T, full_matrices=False)
    kept = singular > _MARGIN * jacobian_error * singular[0]
    return np.sqrt(variance) * np.linalg.norm(
        (directions[kept] / singular[kept, None]) @ (jacobian / norms), axis=0
    )
