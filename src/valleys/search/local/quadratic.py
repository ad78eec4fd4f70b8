"""The quadratic programme of one constrained step."""

import contextlib
import functools

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import apply, cholesky, invert_upper, multiply
from valleys.search.threads import one_thread

# Of the violations: ask for less when the linearisation is inconsistent.
_PARTS = 1.0, 0.3, 0.03, 0.0
_THREADED = 2000  # entries; BLAS starts no threads for fewer, and limiting them takes time


@functools.lru_cache(maxsize=4)
def _faces(size: int) -> Array:
    """Return the normals of the box's faces, as rows."""
    return np.vstack([np.eye(size), -np.eye(size)])


def quadratic_step(
    room: tuple[Array, Array], constraints: Array, margins: Array, jacobian: Array, hessian: Array
) -> tuple[Array, Array] | None:
    """Minimise the quadratic model under the linearised constraints.

    `room` bounds the step, which aims `margins` inside the constraints if it can. `jacobian` has a
    column for f and one for each constraint. The problem is solved as a least-distance problem by
    NNLS (Lawson and Hanson, 1974, ch. 23). Returns the step and the multipliers, or None.
    """
    from scipy.optimize import nnls

    size = len(hessian)
    upper = np.zeros((size, size))
    inverse = np.empty((size, size))
    if not cholesky(hessian, upper):
        return None
    invert_upper(upper, inverse)
    gradients = np.concatenate([jacobian[:, 1:].T, _faces(size)])
    newton = -apply(inverse, apply(inverse.T, jacobian[:, 0]))
    whitened = multiply(gradients, inverse)
    norms = np.sqrt((whitened**2).sum(axis=1)) + 1e-300
    target = np.zeros(size + 1)
    system = np.empty((size + 1, len(norms)))
    target[size] = 1.0
    system[:size] = -whitened.T / norms
    for part in (None, *_PARTS):
        wanted = (
            constraints + margins if part is None else np.minimum(constraints, part * constraints)
        )
        asked = np.maximum(np.concatenate([wanted, -room[1], room[0]]), -1e150)
        excess = (asked + apply(gradients, newton)) / norms
        unit = excess.max()
        if unit <= 0:
            return newton, np.zeros(len(constraints))
        system[size] = np.maximum(excess / unit, -1e8)
        try:
            with one_thread() if system.size > _THREADED else contextlib.nullcontext():
                weights, residual = nnls(system, target, maxiter=30 * len(asked))
        except (RuntimeError, ValueError):
            return None
        if residual > 1e-5:
            multipliers = weights * unit / (residual**2 * norms)
            step = newton - apply(inverse, apply(whitened.T, multipliers))
            return step, multipliers[: len(constraints)]
    return None
