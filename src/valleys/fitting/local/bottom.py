"""What an exact Jacobian allows: the last part of a narrow valley, and how lopsided it is."""

import math
from dataclasses import replace

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local.jacobian import measure_jacobian
from valleys.fitting.local.lockstep import EXACT, descend
from valleys.fitting.local.surface import Surface, Trial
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


def to_the_bottom(
    surface: Surface, here: Trial, effects: Array, jacobian: Jacobian | None = None
) -> Search[tuple[Trial, Jacobian]]:
    """Descend in the Jacobian's frame, while that shows a gain which rough differences missed."""
    for attempt in range(_MOST_FRAMES):
        jacobian = jacobian or (yield from measure_jacobian(surface, here, effects))
        last = attempt == _MOST_FRAMES - 1 or surface.run.left < 20 * len(surface.free)
        if last or not _has_more_to_gain(surface, here, jacobian):
            break
        frame = _FRAME * jacobian.orthonormal(surface.loss.weights(here.residuals))
        end = yield from descend(surface, here, EXACT, math.inf, _ITERATIONS, frame=frame)
        if not end.trial.merit < here.merit * (1 - _LEFT_TO_GAIN):
            break
        here = end.trial
        jacobian = None
    assert jacobian is not None
    return here, jacobian


def _has_more_to_gain(surface: Surface, here: Trial, jacobian: Jacobian) -> bool:
    bounded = ((here.x <= surface.low) | (here.x >= surface.high))[surface.free].any()
    if bounded or surface.run.constrained or jacobian.failure or jacobian.lost.all():
        return False
    weights = surface.loss.weights(here.residuals)
    rows = jacobian.residuals[~jacobian.lost] * weights
    along = np.einsum("ji,i->j", rows, here.residuals * weights)
    gain = (along**2 / np.einsum("ji,ji->j", rows, rows)).sum()
    return bool(
        gain > _LEFT_TO_GAIN * here.cost + 100 * surface.floor + surface.jitter * here.cost**0.5
    )


def measure_skews(surface: Surface, here: Trial, jacobian: Jacobian) -> Search[Jacobian]:
    """By what part curvature moves both ends of each parameter's interval of two errors.

    That is the parameter-effects curvature of Bates and Watts (1980), along its profile.
    """
    if jacobian.lost.all() or jacobian.failure:
        return jacobian
    weights = surface.loss.weights(here.residuals)
    roots = jacobian.orthonormal(weights, unit=True)
    scatter = math.sqrt(surface.variance(here.cost))
    errors = np.sqrt(np.einsum("ji,ji->i", roots, roots))
    if (errors * scatter <= _PRECISE * np.abs(here.x)).all() or surface.count <= len(roots):
        return jacobian
    axes = np.flatnonzero(errors)
    skews = np.zeros(len(here.x))
    steps = _PROBE * scatter * np.einsum("ji,jk->ik", roots[:, axes] / errors[axes], roots)
    inside = (
        (surface.low <= here.x - np.abs(steps)) & (here.x + np.abs(steps) <= surface.high)
    ).all(axis=1)
    if not inside.any():
        return jacobian
    axes = axes[inside]
    steps = steps[inside]
    found = yield from surface.residuals(np.concatenate([here.x + steps, here.x - steps]))
    bends = ((found[: len(axes)] + found[len(axes) :]) / 2 - here.residuals) * weights
    bends[np.linalg.norm(bends / weights, axis=1) < _NOISY * surface.noise * surface.signal] = 0
    rows = jacobian.residuals[~jacobian.lost] * weights
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    shifts = np.einsum("km,jm,jk->k", bends, rows, roots[:, axes])
    skews[axes] = np.abs(shifts) * (2 / _PROBE) ** 2 / (2 * scatter * errors[axes])
    return replace(jacobian, skews=np.nan_to_num(skews, nan=math.inf))
