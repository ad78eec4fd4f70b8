"""The problem of several groups with shared parameters, and the method that descends on it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.costs.sum import Layout, SumCost
from valleys.fitting.local.blocks import BlockDescent, BlockEnd
from valleys.fitting.local.evaluator import Evaluator
from valleys.fitting.local.jacobian import measure_jacobian
from valleys.fitting.local.refinement import measure_lopsidedness
from valleys.fitting.solver.method import LeastSquares
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.methods.method import Method
from valleys.problem.constraints import Constraints
from valleys.problem.losses import Deviance
from valleys.search.answer import Answer
from valleys.search.protocol import Phase, Publish, Search
from valleys.search.run import Run

_MOST_DENSE = 40  # parameters of the whole, up to which the model's curvature is measured
_FOR_LOPSIDEDNESS = 12  # evaluations for each


def joint_problem(groups: Sequence[FitProblem], shared: Indices) -> FitProblem:
    """Return the one problem of all these groups, in which each keeps the constraints."""
    first = groups[0]
    sizes = [len(data.flat(data.y)) for group in groups if (data := group.data)]
    layout = Layout(first.space, shared, sizes)
    settings = replace(first.settings, vectorized=False, insistent=False)
    if isinstance(settings.loss, Deviance):
        counts = [data.counts() for group in groups if (data := group.data)]
        settings = replace(settings, loss=Deviance(counts=np.concatenate(counts)))
    options = dict(first.lasting_options)
    if "constraints" in options:
        options["constraints"] = [
            SimpleNamespace(**_for_each_group(constraint, layout))
            for constraint in Constraints(options["constraints"], first.space)
        ]
    return FitProblem(
        SumCost([group.cost for group in groups], layout), layout.space, settings, options
    )


def _for_each_group(constraint: Any, layout: Layout) -> dict[str, Any]:
    """Describe, as SciPy would, a constraint that holds for the parameters of every group."""

    def excesses(x: Array) -> Array:
        return np.concatenate([constraint(own) for own in x[layout.places]])

    is_equality = (constraint.low == constraint.high).all()
    return {"fun": excesses, "lb": 0 if is_equality else -np.inf, "ub": 0}


def block_descent(problem: FitProblem, run: Run) -> tuple[Evaluator, BlockDescent]:
    """Return what evaluates a joint problem in a run, and what descends on it."""
    cost = problem.cost
    assert isinstance(cost, SumCost)
    space = problem.space
    is_movable = (space.low < space.high) & ~space.integer
    scales = cost.scales()
    assert scales is not None
    signal = float(np.linalg.norm(scales.responses)) or 1.0
    evaluator = Evaluator.of(run, space, problem.settings.loss, signal)
    return evaluator, BlockDescent(evaluator, cost.layout, is_movable[cost.layout.places[0]])


@dataclass(frozen=True, kw_only=True, eq=False)
class JointDescent(Method):
    """One descent on a joint problem, whose progress can be read even if the run is cut short."""

    name = "joint-descent"
    traits = replace(LeastSquares.traits, has_lanes=False)

    problem: FitProblem
    start: Array
    moves: bool = True  # or it only takes the Jacobians
    _latest: list[Callable[[], BlockEnd | None]] = field(default_factory=list)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name}

    @property
    def latest(self) -> BlockEnd | None:
        return self._latest[-1]() if self._latest else None

    def search(self, run: Run) -> Search[None]:
        evaluator, descent = block_descent(self.problem, run)
        self._latest.append(lambda: descent.latest)
        yield Publish(phase=Phase.DESCENT)
        here = yield from evaluator.at(self.start)
        if here.cost == math.inf:
            return
        yield from measure_residual_noise(evaluator, here)
        end = yield from (descent.descend(here) if self.moves else descent.descend(here, None, 0))
        assert end.trial.record is not None
        answer = Answer(end.trial.x, [end.trial.record], slack=end.trial.cost)
        yield Publish(answer=answer)
        count = len(evaluator.free)
        if count <= _MOST_DENSE and run.left > _FOR_LOPSIDEDNESS * count:
            jacobian = yield from measure_jacobian(
                evaluator, end.trial, np.full(len(here.x), np.nan)
            )
            jacobian = yield from measure_lopsidedness(evaluator, end.trial, jacobian)
            yield Publish(answer=replace(answer, jacobian=jacobian))
