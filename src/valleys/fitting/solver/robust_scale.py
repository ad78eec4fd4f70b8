"""A robust fit whose `f_scale` is not given, and so is estimated with it.

The scale is twice the residuals' median absolute deviation, as a standard deviation. A first fit
takes it from the data's second differences, or has plain squares where there are no data. Fits and
estimates then alternate until they agree (Huber and Ronchetti, 2009, §7.7).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.data.axes import orders_along
from valleys.fitting.solver.solve import after_stage, may_go_on, solve
from valleys.fitting.solver.stages import Stages
from valleys.problem.losses import Loss, robust_scatter
from valleys.results.result import Result

_DEVIATIONS = 2.0  # At this scale each loss keeps over 93 % of the efficiency on Gaussian noise.
_AGREEMENT = 1.15  # a ratio of two scales
_MOST_ROUNDS = 8
_FEWEST_DIFFERENCES = 8


def solve_with_scale(
    problem: FitProblem, starts: Array, options: dict[str, Any]
) -> tuple[FitProblem, Result]:
    """Return the problem with its estimated scale, and its solution."""
    stages = Stages(options)
    scale = _scale_from_data(problem)
    current = _with_scale(problem, scale)
    found = solve(current, starts, stages.options("scale", 0.5))
    going_on = may_go_on(found, stages)
    for attempt in range(1, _MOST_ROUNDS + 1):
        if not going_on:
            break
        # A fit passes through as many points as it has parameters, so those tell nothing.
        sizes = np.sort(np.abs(_residuals_of(found)))[problem.space.dim :]
        estimate = _DEVIATIONS * robust_scatter(sizes) if len(sizes) else 0.0
        estimate = max(estimate, 1e-9 * sizes.max(initial=0)) or scale or 1.0
        is_last = attempt == _MOST_ROUNDS or (
            scale and 1 / _AGREEMENT < estimate / scale < _AGREEMENT
        )
        scale = estimate
        current = _with_scale(problem, scale)
        if is_last:  # Under the final loss another valley may be the lowest.
            last = solve(current, starts, stages.options(None), hints=found.x[None])
            return current, after_stage(found, last)
        rough = replace(current, settings=replace(current.settings, insistent=False))
        own = stages.options(f"scale{attempt}", 0.5)
        stage = solve(rough, starts, own, hints=found.x[None], trusts_hints=True)
        going_on = may_go_on(stage, stages)
        found = after_stage(found, stage)
    return current, found


def _residuals_of(found: Result) -> Array:
    residuals = found._record.residuals
    return np.empty(0) if residuals is None else residuals


def _with_scale(problem: FitProblem, scale: float | None) -> FitProblem:
    loss = Loss() if scale is None else Loss(problem.settings.loss.name, scale)
    return replace(problem, settings=replace(problem.settings, loss=loss, estimates_scale=False))


def _scale_from_data(problem: FitProblem) -> float | None:
    """Estimate the scale from second differences, in which a smooth curve nearly cancels."""
    scales = problem.cost.scales()
    orders = orders_along(scales.predictors, scales.series) if scales else []
    if scales is None or not orders or len(scales.responses) < _FEWEST_DIFFERENCES + 2:
        return None
    noise = min(robust_scatter(np.diff(scales.responses[order], 2)) for order in orders) / 6**0.5
    return _DEVIATIONS * noise or None
