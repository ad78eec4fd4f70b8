"""Sequential quadratic programming: the descent for problems with constraints."""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import apply, cholesky, invert_upper, multiply
from valleys.search.axes import inward, shifted
from valleys.search.descent.hessian import bfgs_update
from valleys.search.run import INFEASIBLE, Point, Run, Search, best_of, observe
from valleys.search.threads import one_thread

_PROBE = 2e-8
_MARGIN = 1e-12  # of the box: aim this far inside each constraint, so that the end is feasible


def constrained_descent(
    run: Run, start: Point, free: Indices, until: float, goal: float
) -> Search[tuple[Point, bool]]:
    """BFGS on the Lagrangian with an L1 merit function (Nocedal and Wright, chapter 18)."""
    best = start

    def respond(points: Array) -> Search[Array]:
        nonlocal best
        seen = yield from observe(points)
        if seen.merits.min() < best.f:
            best = best_of(points, seen.merits)
        return np.column_stack([seen.values, seen.limits])

    x = start.x
    here = (yield from respond(x[None]))[0]
    hessian = np.eye(len(free))
    previous: tuple[Array, Array, Array] | None = None
    penalties = np.zeros(len(here) - 1)
    while run.used < until and best.f > goal and np.isfinite(here).all():
        offsets = inward(x[free], _PROBE)
        jacobian = ((yield from respond(shifted(x, free, offsets))) - here) / offsets[:, None]
        if not np.isfinite(jacobian).all():
            break
        if previous is None:
            hessian *= 5 * math.hypot(*jacobian[:, 0]) or 1.0
        else:
            step, before, weights = previous
            bfgs_update(hessian, step, apply(jacobian - before, weights))
        limits = here[1:] + _MARGIN * np.abs(jacobian[:, 1:]).sum(axis=0)
        solved = quadratic_step((-x[free], 1 - x[free]), limits, jacobian, hessian)
        if solved is None:
            break
        step, multipliers = solved
        penalties = np.maximum(1.5 * multipliers, (penalties + multipliers) / 2)
        merit = here[0] + penalties @ here[1:].clip(0)
        settled = np.abs(step).max() < 1e-9
        for _ in range(10):
            trial = x.copy()
            trial[free] = (x[free] + step).clip(0, 1)
            there = (yield from respond(trial[None]))[0]
            if settled or there[0] + penalties @ there[1:].clip(0) < merit:
                break
            step = step * 0.35
        else:
            if here[1:].max(initial=0) <= 0:
                return best, np.abs(step).max() < 1e-10
            until = min(until, run.used + 2 * len(free))  # one more try at ending feasible
        if settled:
            return best, best.f < INFEASIBLE
        previous = (trial - x)[free], jacobian, np.append(1.0, multipliers)
        x, here = trial, there
    return best, False


def quadratic_step(
    room: tuple[Array, Array], limits: Array, jacobian: Array, hessian: Array
) -> tuple[Array, Array] | None:
    """The quadratic model's lowest point under the linearised constraints, and its multipliers.

    `room` bounds the step. It is a least-distance problem for NNLS (Lawson and Hanson, ch. 23).
    """
    from scipy.optimize import nnls

    size = len(hessian)
    upper, inverse = np.zeros((size, size)), np.empty((size, size))
    if not cholesky(hessian, upper):
        return None
    invert_upper(upper, inverse)
    normals = np.vstack([jacobian[:, 1:].T, np.eye(size), -np.eye(size)])
    newton = -apply(inverse, apply(inverse.T, jacobian[:, 0]))
    whitened = multiply(normals, inverse)
    norms = np.sqrt((whitened**2).sum(axis=1)) + 1e-300
    target = np.append(np.zeros(size), 1.0)
    for repaired in (1.0, 0.3, 0.03, 0.0):  # ask for less when the linearisation is inconsistent
        asked = np.concatenate([np.minimum(limits, repaired * limits), -room[1], room[0]]).clip(
            -1e150
        )
        excess = (asked + apply(normals, newton)) / norms
        unit = excess.max()
        if unit <= 0:
            return newton, np.zeros(len(limits))
        system = np.vstack([-whitened.T / norms, (excess / unit).clip(-1e8)])
        try:
            with one_thread():
                weights, residual = nnls(system, target, maxiter=30 * len(asked))
        except (RuntimeError, ValueError):
            return None
        if residual > 1e-5:
            multipliers = weights * unit / (residual**2 * norms)
            step = newton - apply(inverse, apply(whitened.T, multipliers))
            return step, multipliers[: len(limits)]
    return None
