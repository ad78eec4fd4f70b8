"""Profile intervals of a fit, from a small run of their own."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.costs.likelihood import LikelihoodCost
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.inference.covariance import Covariance
from valleys.fitting.inference.profiles import Profile, Profiles
from valleys.fitting.inference.sharing import Sharing
from valleys.fitting.local.constrained import descend_within
from valleys.fitting.local.evaluator import Evaluator
from valleys.fitting.local.levenberg_marquardt import FINE, descend
from valleys.fitting.local.newton import first_frame, newton
from valleys.fitting.local.refinement import refine
from valleys.fitting.solver.joint import JointDescent, block_descent
from valleys.fitting.solver.solve import run_method
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.methods.method import Method
from valleys.results.result import Optimum
from valleys.search.protocol import Search
from valleys.search.run import Run

_ITERATIONS = 100
_MOST_PROFILED_TOGETHER = 8  # groups; with more, the shared parameters' part is added in quadrature

Limits = tuple[float, float]


class Intervals(NamedTuple):
    limits: list[Limits]  # for each parameter
    better: tuple[float, Array] | None  # a cost below the fit's own, and its place


@dataclass(frozen=True, kw_only=True, eq=False)
class _Profiling(Method):
    name = "profiles"
    traits = JointDescent.traits

    work: Callable[[Run], Search[None]]

    def search(self, run: Run) -> Search[None]:
        return self.work(run)


def intervals_of(
    problem: FitProblem, optima: list[Optimum], covariance: Covariance, level: float
) -> Intervals:
    """Return each parameter's limits. They take in any other of the `optima` within the level."""
    best = optima[0]
    if problem.sharing:
        return _of_a_group(problem, best, covariance, level)
    axes = list(range(problem.space.size))
    profile = _of_a_likelihood if isinstance(problem.cost, LikelihoodCost) else _alone
    return _profiled(problem, profile, optima, covariance, axes, level)


def _profiled(
    problem: FitProblem,
    profile_in: Callable[[FitProblem, Run, Array], Search[Profile]],
    optima: list[Optimum],
    covariance: Covariance,
    axes: list[int],
    level: float,
) -> Intervals:
    limits: list[Limits] = []
    found: list[Profiles] = []

    def work(run: Run) -> Search[None]:
        profile = yield from profile_in(problem, run, optima[0].x)
        found.append(profiles := Profiles(profile, optima, covariance, problem.space))
        for axis in axes:
            limits.append((yield from profiles.interval(axis, level)))

    options: dict[str, Any] = problem.lasting_options | {"seed": 0, "progress": False}
    if "constraints" in options:  # outside which the model may well be undefined
        options["on_error"] = "skip"
    if problem.space.dim:
        run_method(problem, _Profiling(work=work), options | {"budget": 10**9})
    points = [(float(value), float(value)) for value in optima[0].x[axes]]
    return Intervals(limits or points, found[-1].better if found else None)


def _alone(problem: FitProblem, run: Run, x: Array) -> Search[Profile]:
    """Return the profile of one cost: a descent in all the other continuous parameters."""
    scales = problem.cost.scales()
    evaluator = Evaluator.of(run, problem.space, problem.settings.loss)
    at_answer = yield from evaluator.at(x)
    responses = scales.responses if scales else at_answer.residuals
    evaluator.signal = float(np.linalg.norm(responses)) or 1.0
    yield from measure_residual_noise(evaluator, at_answer)

    def lowest(start: Array, axis: int) -> Search[tuple[float, Array]]:
        others = evaluator.free[evaluator.free != axis]
        held = Evaluator(run, evaluator.box, others, evaluator.loss, evaluator.signal)
        held.noise = evaluator.noise
        held.eager = True
        trial = yield from held.at(start)
        if len(others) and run.constrained:
            trial = (yield from descend_within(held, trial, math.inf, _ITERATIONS)).trial
        elif len(others) and trial.cost < math.inf:
            end = yield from descend(held, trial, FINE, math.inf, _ITERATIONS)
            trial = end.trial
            if not np.isnan(end.column_norms).all():
                trial, _ = yield from refine(held, trial, end.column_norms)
        return (trial.cost if trial.merit < run.infeasible else math.inf), trial.x

    return lowest


def _of_a_likelihood(problem: FitProblem, run: Run, x: Array) -> Search[Profile]:
    """Return the profile of a likelihood, by Newton's method in the other parameters."""
    evaluator = Evaluator.of(run, problem.space, problem.settings.loss)
    frames: dict[int, Array] = {}  # the latest of each parameter's profile
    yield from evaluator.at(x)

    def lowest(start: Array, axis: int) -> Search[tuple[float, Array]]:
        if axis not in frames:
            frames[axis] = first_frame(evaluator, x, evaluator.free[evaluator.free != axis])
        end = yield from newton(evaluator, (yield from evaluator.at(start)), frames[axis])
        if end.converged and end.quadratic and not end.cliffs:
            frames[axis] = end.quadratic.frame
        return (end.trial.cost if end.trial.merit < run.infeasible else math.inf), end.trial.x

    return lowest


def _together(problem: FitProblem, run: Run, x: Array) -> Search[Profile]:
    """Return the profile of a joint problem."""
    if run.constrained:
        return (yield from _alone(problem, run, x))
    evaluator, descent = block_descent(problem, run)
    yield from measure_residual_noise(evaluator, (yield from evaluator.at(x)))

    def lowest(start: Array, axis: int) -> Search[tuple[float, Array]]:
        trial = yield from evaluator.at(start)
        if trial.cost < math.inf:
            trial = (yield from descent.descend(trial, axis, _ITERATIONS)).trial
        return trial.cost, trial.x

    return lowest


def _of_a_group(
    problem: FitProblem, best: Optimum, covariance: Covariance, level: float
) -> Intervals:
    """Profile a group that shares parameters. Those are profiled once, for all the groups."""
    sharing: Sharing = problem.sharing[0]
    group: int = problem.sharing[1]
    layout = sharing.layout
    places = layout.places[group]
    is_small = len(layout.places) <= _MOST_PROFILED_TOGETHER
    limits = {axis: (float(value), float(value)) for axis, value in enumerate(best.x)}
    together = [axis for axis in layout.shared.tolist() if (axis, level) not in sharing.intervals]
    if is_small:
        together += layout.own.tolist()
    better = None
    if together:
        whole = [Optimum(sharing.x, sharing.cost, True)]
        embedded = _embedded(covariance, places, len(sharing.x))
        found = _profiled(
            sharing.joint, _together, whole, embedded, places[together].tolist(), level
        )
        limits |= dict(zip(together, found.limits, strict=True))
        better = found.better and (found.better[0], found.better[1][places])
    for axis in layout.shared.tolist():
        limits[axis] = sharing.intervals.setdefault((axis, level), limits[axis])
    if not is_small and len(layout.own):
        limits |= _with_shared_held(problem, best, covariance, level)
    return Intervals(list(limits.values()), better)


def _embedded(covariance: Covariance, places: Indices, size: int) -> Covariance:
    """Return a group's covariance among the parameters of the whole."""

    def spread(values: Any, rest: Any) -> Any:
        wide = np.full((*np.shape(values)[:-1], size), rest)
        wide[..., places] = values
        return wide

    return replace(
        covariance,
        factor=spread(covariance.factor, 0.0),
        unidentifiable=spread(covariance.unidentifiable, False),
        inflation=spread(covariance.inflation, 1.0),
    )


def _with_shared_held(
    problem: FitProblem, best: Optimum, covariance: Covariance, level: float
) -> dict[int, Limits]:
    """Profile a group's own parameters alone, and add what the shared ones' errors do to them."""
    sharing, group = problem.sharing
    own = sharing.layout.own.tolist()
    held = replace(problem, space=problem.space.holding(best.x, sharing.layout.shared.tolist()))
    variances = np.square(covariance.factor).sum(axis=0)
    from_shared = np.nan_to_num(variances - sharing.own_variances[group]).clip(0)
    margins = covariance.quantile(level) * np.sqrt(from_shared)
    found = _profiled(held, _alone, [best], covariance, own, level)
    lows, highs = problem.space.box_past_seams()
    limits = {}
    for axis, (low, high) in zip(own, found.limits, strict=True):
        value = best.x[axis]
        limits[axis] = (
            float(max(value - math.hypot(value - low, margins[axis]), lows[axis])),
            float(min(value + math.hypot(high - value, margins[axis]), highs[axis])),
        )
    return limits
