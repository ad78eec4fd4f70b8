"""Newton's method on −2 log L, with derivatives by central differences.

A rise of 1 is one standard error, so the cost has a natural scale. The differences are taken along
a frame that follows the Hessian's eigenvectors, with steps of about a tenth of a standard error.
That keeps them accurate however the parameters are scaled or correlated. Each step solves a
quadratic programme within the bounds and the constraints, with the eigenvalues made positive, and
is shortened until an ℓ1 penalty function falls (Nocedal and Wright, 2006, §3.4 and §18.3).
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.kernels.differences import combine, stencil
from valleys.search.answer import Jacobian
from valleys.search.local.quadratic import quadratic_step
from valleys.search.protocol import Search

_BEND = 0.02  # the second difference of the cost along a good step
_ROUGH_BEND = 2.0  # the same, for steps of one standard error
_STALLS = 6  # iterations without a gain, after which the steps are that long
_RESOLVED = 1e-13  # of a parameter: a shorter step shows a singularity, and no maximum
_BESIDE = 1e-6  # of a parameter: a failure this near is a cliff
_RELATIVE_BEND = 1e-7  # of the cost, for one that is so large that rounding would hide the former
_ROUNDING = 1e-13  # of the cost
_STEEPEST = 50  # times the bend: the largest first difference
_FIRST_STEP = 1e-3  # of a parameter's size
_LONGEST_FLAT_STEP = 0.01  # the same, along a direction in which the cost does not change
_GROWTH = 30.0  # the most that a step of the frame grows or shrinks at once
_SETTLED = 2.5  # a frame is good if no step should change by more than this factor
_CONVERGED = 1e-6  # the gain in sight; the error of the place is its root, in standard errors
_NEARLY_CONVERGED = 1e-2  # the same, where no step gains any more
_FIRST_RADIUS = 1e3  # steps of the frame
_SHORTENINGS = 12
_RETRIES = 5  # with a shorter frame, where the likelihood fails
_OFF_A_SADDLE = 10.0  # steps of the frame


@dataclass(frozen=True)
class Quadratic:
    """The cost near a point, in coordinates along the rows of `frame`, where it is diagonal."""

    frame: Array  # (k, p)
    slopes: Array  # (k,)
    bends: Array  # (k,): the Hessian's eigenvalues
    normals: Array  # (k, constraints): their slopes
    noise: float  # of a difference


class NewtonEnd(NamedTuple):
    trial: Trial
    converged: bool
    quadratic: Quadratic | None
    cliffs: tuple[
        int, ...
    ] = ()  # parameters that were held, since the likelihood fails beside them

    def jacobian(self) -> Jacobian:
        """Return the Jacobian of residuals whose sum of squares would have this Hessian."""
        size = len(self.trial.x)
        nothing = np.empty(0)
        normals = np.empty((0, len(self.trial.constraints)))
        model = self.quadratic or Quadratic(np.empty((0, size)), nothing, nothing, normals, 0.0)
        roots = np.diag(np.sqrt(np.abs(model.bends) / 2))
        sizes = np.abs(model.frame).max(axis=0, initial=1e-300)
        lengths = np.linalg.norm(np.linalg.pinv(model.frame / sizes) @ roots, axis=1)
        return Jacobian(
            steps=model.frame,
            residuals=roots,
            constraints=model.normals,
            is_null=np.abs(model.bends) <= model.noise,
            # A parameter that does nothing at all must still count as part of its null direction.
            column_norms=np.maximum(lengths, math.sqrt(model.noise)) / sizes,
            flat=np.array(self.cliffs, np.intp),
            jumpy=list(self.cliffs),
            failure=None,
        )


def first_frame(evaluator: Evaluator, x: Array, axes: Indices) -> Array:
    """Return a short step along each of the axes."""
    sides = np.minimum(evaluator.high - evaluator.low, np.where(x == 0, 1.0, np.abs(x)))
    return np.diag(_FIRST_STEP * sides)[axes]


def newton(
    evaluator: Evaluator, here: Trial, frame: Array, iterations: int = 60, rough: bool = False
) -> Search[NewtonEnd]:
    """Descend from an evaluated point, within the span of the frame's rows.

    If it is `rough`, the differences span a whole standard error from the first.
    """
    if not len(frame) or here.cost == math.inf:
        return NewtonEnd(here, here.merit < evaluator.run.infeasible, None)
    radius = _FIRST_RADIUS
    penalties = np.zeros(len(here.constraints))
    model = None
    bend = _ROUGH_BEND if rough else _BEND
    stalls = 0
    for iteration in range(iterations):
        if evaluator.run.left <= len(frame) * (len(frame) + 1):
            break
        model = yield from _differenced(evaluator, here, frame)
        if model is None:
            return (yield from _along_a_cliff(evaluator, here, frame, iterations - iteration))
        factors = _rescaling(model, here, bend)
        frame = model.frame * factors[:, None]
        is_settled = (np.abs(np.log(factors)) < math.log(_SETTLED)).all()
        step, multipliers, promised = _step(evaluator, here, model, radius)
        penalties = np.maximum(2 * multipliers, (penalties + 2 * multipliers) / 2)
        is_feasible = here.merit < evaluator.run.infeasible
        there = None
        if promised > _CONVERGED + model.noise or not is_feasible:
            there, share = yield from _line_search(evaluator, here, step @ model.frame, penalties)
            if there is not None:
                radius = max(_FIRST_RADIUS, 4 * share * float(np.abs(step).max()))
        if there is None:
            there = yield from _off_a_saddle(evaluator, here, model)
        if there is not None:
            here = there
            continue
        stalls += 1
        # Long steps see the average curvature of a likelihood with kinks, and its slopes are rough.
        allowed = _NEARLY_CONVERGED if bend == _BEND else _ROUGH_BEND
        if is_settled and promised < allowed:
            return NewtonEnd(here, is_feasible and _is_resolved(here.x, model), model)
        if stalls >= _STALLS:
            bend = _ROUGH_BEND
    return NewtonEnd(here, False, model)


def _is_resolved(x: Array, model: Quadratic) -> bool:
    """Tell whether the steps are long enough for the parameters' own precision."""
    steps = np.abs(model.frame).max(axis=0)
    return bool((steps >= _RESOLVED * np.abs(x))[steps > 0].all())


def _along_a_cliff(
    evaluator: Evaluator, here: Trial, frame: Array, iterations: int
) -> Search[NewtonEnd]:
    """Hold the parameters beside which the likelihood fails, such as a threshold, and go on."""
    axes = np.flatnonzero(frame.any(axis=0))
    steps = np.diag(_BESIDE * np.abs(here.x))[axes]
    trials = yield from evaluator.trials_at(np.vstack([here.x + steps, here.x - steps]))
    fails = np.isinf([trial.cost for trial in trials]).reshape(2, -1)
    is_a_cliff = fails[0] != fails[1]
    if not is_a_cliff.any():
        return NewtonEnd(here, False, None)
    others = first_frame(evaluator, here.x, axes[~is_a_cliff])
    end = yield from newton(evaluator, here, others, iterations)
    return end._replace(cliffs=(*end.cliffs, *axes[is_a_cliff].tolist()))


def _differenced(evaluator: Evaluator, here: Trial, frame: Array) -> Search[Quadratic | None]:
    """Measure the slopes and the Hessian, with shorter steps if the likelihood fails nearby."""
    count = len(frame)
    pairs = list(itertools.combinations(range(count), 2))
    for _ in range(_RETRIES):
        # Near a bound the stencil is centred further in, and the slopes are extrapolated back.
        reach = 2 * np.abs(frame).max(axis=0)
        frame = frame / max(
            1.0, float((2.01 * reach / (evaluator.high - evaluator.low + 1e-300)).max())
        )
        reach = 2 * np.abs(frame).max(axis=0)
        centre = here.x.clip(evaluator.low + reach, evaluator.high - reach)
        directions = np.vstack([frame, *(frame[j] + frame[k] for j, k in pairs)])
        ones = np.ones(len(directions))
        middle = here if (centre == here.x).all() else (yield from evaluator.at(centre))
        trials = yield from evaluator.trials_at(stencil(centre, directions, ones, -ones))
        if all(trial.cost < math.inf for trial in (middle, *trials)):
            break
        frame = frame / 10
    else:
        return None
    responses = np.array([np.append(one.cost, one.constraints) for one in (middle, *trials)])
    slopes, bends = combine(responses[1:] - responses[0], ones, -ones)
    hessian = np.diag(bends[:count, 0])
    for (j, k), both in zip(pairs, bends[count:, 0], strict=True):
        hessian[j, k] = hessian[k, j] = (both - hessian[j, j] - hessian[k, k]) / 2
    sizes = reach + 1e-300
    shift = np.linalg.lstsq((frame / sizes).T, (here.x - centre) / sizes, rcond=None)[0]
    gradient = slopes[:count, 0] + hessian @ shift
    values, vectors = np.linalg.eigh(hessian)
    normals = vectors.T @ np.nan_to_num(slopes[:count, 1:])
    noise = _ROUNDING * (abs(here.cost) + 1) * count
    return Quadratic(vectors.T @ frame, vectors.T @ gradient, values, normals, noise)


def _rescaling(model: Quadratic, here: Trial, bend: float) -> Array:
    """Return the factor on each step of the frame that gives it a good second difference."""
    wanted = max(bend, _RELATIVE_BEND * abs(here.cost))
    by_bend = np.sqrt(wanted / (np.abs(model.bends) + 1e-300))
    by_slope = _STEEPEST * wanted / (np.abs(model.slopes) + 1e-300)
    factors = np.minimum(by_bend, by_slope).clip(1 / _GROWTH, _GROWTH)
    lengths = (np.abs(model.frame) / np.maximum(np.abs(here.x), 1)).max(axis=1)
    is_flat = (np.abs(model.bends) <= model.noise) & (lengths >= _LONGEST_FLAT_STEP)
    return np.where(is_flat, np.minimum(factors, 1), factors)


def _step(
    evaluator: Evaluator, here: Trial, model: Quadratic, radius: float
) -> tuple[Array, Array, float]:
    """Return the step in the frame, the constraints' multipliers, and the gain that it promises."""
    count = len(model.frame)
    curvatures = np.maximum(np.abs(model.bends), np.abs(model.slopes) / radius) + model.noise
    gaps = np.concatenate([here.x - evaluator.high, evaluator.low - here.x])
    faces = np.hstack([model.frame, -model.frame])
    is_near = -gaps < count * radius * np.abs(faces).max(axis=0)
    lengths = np.linalg.norm(faces[:, is_near], axis=0)
    constraints = np.concatenate([here.constraints, gaps[is_near] / lengths])
    jacobian = np.column_stack([model.slopes, model.normals, faces[:, is_near] / lengths])
    margins = np.append(1e-6 * np.abs(model.normals).sum(axis=0), np.zeros(len(lengths)))
    room = np.full(count, -radius), np.full(count, radius)
    solved = quadratic_step(room, constraints, margins, jacobian, np.diag(curvatures))
    if solved is None:
        return np.zeros(count), np.zeros(len(here.constraints)), math.inf
    step, multipliers = solved
    promised = -float(model.slopes @ step + curvatures @ step**2 / 2)
    return step, multipliers[: len(here.constraints)], promised


def _line_search(
    evaluator: Evaluator, here: Trial, step: Array, penalties: Array
) -> Search[tuple[Trial | None, float]]:
    """Return the first point along the step that gains, and the share of the step that it is."""
    share = 1.0
    for _ in range(_SHORTENINGS):
        there = yield from evaluator.at(here.x + share * step)
        mended = here.constraints.clip(0) - there.constraints.clip(0)
        has_become_feasible = there.merit < evaluator.run.infeasible <= here.merit
        if here.cost - there.cost + penalties @ mended > 0 or has_become_feasible:
            return there, share
        share /= 3
    return None, 0.0


def _off_a_saddle(evaluator: Evaluator, here: Trial, model: Quadratic) -> Search[Trial | None]:
    """Return a lower point along the most negative curvature, if there is one."""
    if model.bends[0] >= -model.noise:
        return None
    step = _OFF_A_SADDLE * model.frame[0]
    trials = yield from evaluator.trials_at(np.array([here.x + step, here.x - step]))
    best = min(trials, key=lambda trial: trial.merit)
    return best if best.merit < here.merit and best.cost < here.cost - _CONVERGED else None
