"""The two models of curvature that a descent on finite differences may keep.

Both start from the measured gradient and second differences, shape (k,), of the k free variables.
"""

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import apply, solve
from valleys.search.local.hessian import bfgs_update, soften

_MEMORY = 200  # pairs; far more than is usual, since each has cost a whole gradient
_POWERS = np.array([[0], [0.5], [1]])  # of the measured diagonal
_FADING = 0.8  # of the misfit of earlier steps
_FLATTEST = 1e-8  # of the largest measured curvature

_LEAST_COSINE = 1e-10  # between a step and its change of gradient


class DenseBfgs:
    """The whole Hessian (Nocedal and Wright, 2006, Algorithm 6.1), which copes best with kinks."""

    def __init__(self, gradient: Array, curvatures: Array, reach: float) -> None:
        """Start from the diagonal, raised where it would send a coordinate beyond `reach`."""
        diagonal = np.maximum(np.abs(curvatures), np.abs(gradient) / reach)
        self._hessian = np.diag(np.maximum(diagonal, 1e-12 * diagonal.max() + 1e-300))

    def diagonal(self) -> Array:
        return self._hessian.diagonal().copy()

    def step(self, gradient: Array, moving: np.ndarray) -> Array:
        """Return the Newton step of those variables that are `moving`."""
        hessian = self._hessian
        block = hessian if moving.all() else hessian[np.ix_(moving, moving)]
        step = solve(block, -gradient[moving])
        if step is None:
            hessian[:] = np.diag(np.abs(hessian.diagonal()) + 1e-300)
            step = -gradient[moving] / hessian.diagonal()[moving]
        return step

    def update(self, step: Array, change: Array) -> None:
        """Learn from a step, and the change of the gradient along it."""
        soften(self._hessian, step, change)
        bfgs_update(self._hessian, step, change)


class LimitedBfgs:
    """L-BFGS in the compact form of Byrd, Nocedal and Schnabel (1994).

    Among many variables, most directions are never stepped along, so the first Hessian matters
    most. Here it is chosen anew at each step: of the identity, the measured diagonal and its root,
    the one that fits the latest steps best. So a diagonal that was measured on a steep wall is soon
    dropped, and one that comes from the variables' units is kept.
    """

    def __init__(self, gradient: Array, curvatures: Array, reach: float) -> None:
        sizes = np.abs(curvatures)
        self._shapes = np.maximum(sizes / (sizes.max() + 1e-300), _FLATTEST) ** _POWERS
        self._misfits = np.zeros(len(_POWERS))
        stiffness = max(np.median(sizes), np.abs(gradient).max() / reach, 1e-300)
        self._first = np.full(len(sizes), stiffness)

        self._moving = np.ones(len(sizes), dtype=bool)
        # S and Y, with a row for each pair; sᵀy of each; and the inverse of R = triu(S·Yᵀ).
        self._steps = np.empty((0, len(sizes)))
        self._changes = np.empty((0, len(sizes)))
        self._products = np.empty(0)
        self._inverse = np.empty((0, 0))

    def diagonal(self) -> Array:
        return self._first

    def step(self, gradient: Array, moving: np.ndarray) -> Array:
        """Return the Newton step of those variables that are `moving`."""
        self._moving = moving
        downhill = -gradient * moving
        alphas = apply(self._inverse, apply(self._steps, downhill))
        step = (downhill - apply(self._changes.T, alphas)) * moving / self._first
        corrections = apply(self._inverse.T, self._products * alphas - apply(self._changes, step))
        return (step + apply(self._steps.T, corrections))[moving]

    def update(self, step: Array, change: Array) -> None:
        """Learn from a step and the change of the gradient along it, if it curves upwards."""
        change = change * self._moving
        product = float(step @ change)
        if not _LEAST_COSINE * np.linalg.norm(step) * np.linalg.norm(change) < product < np.inf:
            return
        self._remember(step, change, product)
        # Barzilai and Borwein's two estimates of the factor on a shape agree if it fits the step.
        stiffer = apply(1 / self._shapes, change**2) / product
        softer = product / apply(self._shapes, step**2)
        self._misfits = _FADING * self._misfits + np.log(stiffer / softer)
        best = self._misfits.argmin()
        self._first = self._shapes[best] * np.sqrt(stiffer[best]) * np.sqrt(softer[best])

    def _remember(self, step: Array, change: Array, product: float) -> None:
        """Add a pair, and drop the oldest if the memory is full."""
        count = len(self._products)
        inverse = np.zeros((count + 1, count + 1))
        inverse[:count, :count] = self._inverse
        inverse[:count, count] = -apply(self._inverse, apply(self._steps, change)) / product
        inverse[count, count] = 1 / product
        self._inverse = inverse[-_MEMORY:, -_MEMORY:]
        self._steps = np.vstack([self._steps, step])[-_MEMORY:]
        self._changes = np.vstack([self._changes, change])[-_MEMORY:]
        self._products = np.append(self._products, product)[-_MEMORY:]
