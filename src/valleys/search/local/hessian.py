"""The quasi-Newton model of curvature, shared by the plain and the constrained descent."""

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import apply


def soften(hessian: Array, step: Array, change: Array) -> None:
    """Scale down, in place, a model that has proved too stiff, which BFGS is slow to mend."""
    ratio = (step @ change) / (step @ apply(hessian, step))
    if 0 < ratio < 1:
        hessian *= max(float(ratio), 0.1)


def bfgs_update(hessian: Array, step: Array, change: Array) -> None:
    """Update in place for a step and its change of gradient, with Powell's (1978) damping."""
    image = apply(hessian, step)
    expected = step @ image
    seen = step @ change
    if not (0 < expected < np.inf and np.isfinite(seen)):
        return
    if seen < 0.001 * expected:
        share = 0.8 * expected / (expected - seen)
        change = share * change + (1 - share) * image
        seen = step @ change
    hessian += np.outer(change / seen, change)
    hessian -= np.outer(image / expected, image)
