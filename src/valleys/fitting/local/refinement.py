"""Uses the exact Jacobian at an answer, to finish a narrow valley and to measure its curvature."""

import math
from dataclasses import replace

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.local.jacobian import measure_jacobian
from valleys.fitting.local.levenberg_marquardt import EXACT, descend
from valleys.search.answer import Jacobian
from valleys.search.protocol import Search

# Of the cost; and descents in the Jacobian's own frame.
_LEFT_TO_GAIN = 1e-9
_MOST_FRAMES = 12
_FRAME = 3000  # steps of the Jacobian, to the unit of that frame
_ITERATIONS = 100
_PRECISE = 0.1  # of its value: a fit whose errors are all smaller is taken to be near enough linear
_NOISY = 10  # times the noise: a smaller bend is none
_PROBE = 0.2  # standard errors


def refine(
    evaluator: Evaluator, here: Trial, column_norms: Array, jacobian: Jacobian | None = None
) -> Search[tuple[Trial, Jacobian]]:
    """Descend in the Jacobian's frame, while that shows a gain which rough differences missed."""
    for attempt in range(_MOST_FRAMES):
        jacobian = jacobian or (yield from measure_jacobian(evaluator, here, column_norms))
        last = attempt == _MOST_FRAMES - 1 or evaluator.run.left < 20 * len(evaluator.free)
        if last or not _has_more_to_gain(evaluator, here, jacobian):
            break
        frame = _FRAME * jacobian.orthonormal(evaluator.loss.weights(here.residuals))
        end = yield from descend(evaluator, here, EXACT, math.inf, _ITERATIONS, frame=frame)
        if not end.trial.merit < here.merit * (1 - _LEFT_TO_GAIN):
            break
        here = end.trial
        column_norms = jacobian.column_norms
        jacobian = None
    assert jacobian is not None
    return here, jacobian


def _has_more_to_gain(evaluator: Evaluator, here: Trial, jacobian: Jacobian) -> bool:
    """Tell whether a Gauss–Newton step predicts a gain above the noise."""
    bounded = ((here.x <= evaluator.low) | (here.x >= evaluator.high))[evaluator.free].any()
    if bounded or evaluator.run.constrained or jacobian.failure or jacobian.is_null.all():
        return False
    weights = evaluator.loss.weights(here.residuals)
    rows = jacobian.residuals[~jacobian.is_null] * weights
    along = np.einsum("ji,i->j", rows, here.residuals * weights)
    gain = (along**2 / np.einsum("ji,ji->j", rows, rows)).sum()
    return bool(
        gain > _LEFT_TO_GAIN * here.cost + 100 * evaluator.floor + evaluator.jitter * here.cost**0.5
    )


def measure_lopsidedness(evaluator: Evaluator, here: Trial, jacobian: Jacobian) -> Search[Jacobian]:
    """Measure by what part curvature shifts each parameter's interval of two errors.

    That is the parameter-effects curvature of Bates and Watts (1980), along its profile.
    """
    if jacobian.is_null.all() or jacobian.failure:
        return jacobian
    weights = evaluator.loss.weights(here.residuals)
    roots = jacobian.orthonormal(weights, unit=True)
    scatter = math.sqrt(evaluator.variance(here.cost))
    errors = np.sqrt(np.einsum("ji,ji->i", roots, roots))
    if (errors * scatter <= _PRECISE * np.abs(here.x)).all() or evaluator.count <= len(roots):
        return jacobian
    axes = np.flatnonzero(errors)
    lopsidedness = np.zeros(len(here.x))
    steps = _PROBE * scatter * np.einsum("ji,jk->ik", roots[:, axes] / errors[axes], roots)
    inside = evaluator.contains(here.x - steps) & evaluator.contains(here.x + steps)
    if not inside.any():
        return jacobian
    axes = axes[inside]
    steps = steps[inside]
    found = yield from evaluator.residuals(np.concatenate([here.x + steps, here.x - steps]))
    bends = ((found[: len(axes)] + found[len(axes) :]) / 2 - here.residuals) * weights
    bends[np.linalg.norm(bends / weights, axis=1) < _NOISY * evaluator.noise * evaluator.signal] = 0
    rows = jacobian.residuals[~jacobian.is_null] * weights
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    shifts = np.einsum("km,jm,jk->k", bends, rows, roots[:, axes])
    lopsidedness[axes] = np.abs(shifts) * (2 / _PROBE) ** 2 / (2 * scatter * errors[axes])
    return replace(jacobian, lopsidedness=np.nan_to_num(lopsidedness, nan=math.inf))
