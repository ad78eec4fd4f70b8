"""The one way from a cost to its minimum. Every call of the model passes the gate of a run."""

import contextlib
import copy
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._warnings import suppress_foreign_warnings
from valleys.engine.options import Options
from valleys.evaluation.loop import run_search
from valleys.fitting.costs.likelihood import LikelihoodCost
from valleys.fitting.costs.objective import CostObjective
from valleys.fitting.costs.orthogonal import OrthogonalCost
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.data.axes import PredictorAxis
from valleys.fitting.solver.likelihood import RegularMaxima
from valleys.fitting.solver.method import IntegerLeastSquares, LeastSquares
from valleys.fitting.solver.multistart import Specification
from valleys.fitting.solver.reach import Reach, integrates
from valleys.fitting.solver.stages import Stages
from valleys.journal.table import JournalTable
from valleys.methods.auto.method import Auto
from valleys.methods.method import Method
from valleys.results.result import Result, Stop

_FOLLOWED = 3  # valleys of a first stage, from which the next one descends
_FINISHED = 6  # valleys of a likelihood
_SEARCH_SHARE = 0.6  # of the budget and the time, for the search of a likelihood
_FIRST_SHARE = 2 / 3  # of the budget and the time, for a first stage
_OF_A_RUN = Stop.CONVERGED, Stop.BUDGET, Stop.TIME_LIMIT  # after which a further stage may follow


def solve(
    problem: FitProblem,
    starts: Array,
    options: dict[str, Any],
    hints: Array | None = None,
    trusts_hints: bool = False,
) -> Result:
    """Minimise a cost.

    Parameters
    ----------
    problem
        The cost, its parameters and its settings.
    starts
        The user's, as rows with NaN where a parameter has none.
    options
        Those of a run.
    hints
        Further points to descend from.
    trusts_hints
        Search no further than the descent from the best hint.
    """
    if isinstance(problem.cost, LikelihoodCost):
        return _maximise(problem, starts, options)
    hints = np.empty((0, problem.space.size)) if hints is None else hints
    if isinstance(problem.cost, OrthogonalCost) and problem.settings.search == "global":
        return _plain_first(problem, starts, options, hints, trusts_hints)
    specification = _specification(problem, starts, options, hints, trusts_hints)
    unreplayable = _journal_without_residuals(options.get("journal"))
    if unreplayable is not None:
        return _resume_from_best(problem, specification, options, unreplayable)
    return run_method(problem, _method(problem, specification), options)


def run_method(problem: FitProblem, method: Method, options: dict[str, Any]) -> Result:
    """Run a search on a problem's cost. If the model fails everywhere, raise its error."""
    settings = problem.settings
    objective = CostObjective(
        problem.cost, settings.loss, problem.space.labels, settings.vectorized
    )
    checked = Options(**options, method=method, vectorized=settings.vectorized)
    with suppress_foreign_warnings():
        result = run_search(objective, problem.space, checked)
    if result.failures == result.nfev > 0 and checked.on_error != "skip":
        from_a_worker = result._record.exception
        error = objective.first_error or (from_a_worker and from_a_worker.rebuild())
        if error is not None:
            error.add_note(
                f"the model failed at every one of the {result.nfev:,} points that were tried"
            )
            with contextlib.suppress(AttributeError):
                error.result = result  # type: ignore[union-attr]
            raise error
    return result


def after_stage(earlier: Result, found: Result) -> Result:
    """Return a run's result, with the evaluations of the stage before it counted in."""
    return replace(
        found,
        nfev=earlier.nfev + found.nfev,
        failures=earlier.failures + found.failures,
        history=found.history + np.array([earlier.nfev, 0]),
    )


def may_go_on(stage: Result, stages: Stages) -> bool:
    """Count a finished stage, and tell whether there is reason and room for another."""
    stages.charge(stage)
    return stage.success and stage.stop in _OF_A_RUN and not stages.is_over


def _method(problem: FitProblem, specification: Specification) -> Method:
    kind = IntegerLeastSquares if problem.space.lattice.all_steps else LeastSquares
    return kind(specification=specification)


def _specification(
    problem: FitProblem, starts: Array, options: dict[str, Any], hints: Array, trusts_hints: bool
) -> Specification:
    cost = problem.cost
    space = problem.space
    box = np.array([space.low, space.high])
    scales = cost.scales()
    is_local = problem.settings.search == "local"
    order = None
    if scales and not cost.suggests_guesses:
        order = next(iter(PredictorAxis.of_each(scales.predictors, scales.series)), None)
    reach = None
    if not is_local and integrates(cost.function):
        spans = [np.ptp(one) for one in scales.predictors] if scales else []
        usual = 10 / spans[0] if spans and spans[0] > 0 else 1.0
        reach = Reach(box, starts[0] if len(starts) else np.full(space.size, np.nan), usual)
    return Specification(
        space=space,
        starts=starts,
        hints=hints,
        trusts_hints=trusts_hints,
        loss=problem.settings.loss,
        data_scales=scales if cost.suggests_guesses else None,
        order=order,
        signal=float(np.linalg.norm(scales.responses)) if scales else 0.0,
        can_alias=cost.has_curve_between_data,
        reach=reach,
        insistent=problem.settings.insistent and options.get("budget") is not None,
        local=is_local,
    )


def _plain_first(
    problem: FitProblem, starts: Array, options: dict[str, Any], hints: Array, trusts_hints: bool
) -> Result:
    """Search as if x were exact, which is far cheaper, and descend from the best few valleys."""
    assert isinstance(problem.cost, OrthogonalCost)
    stages = Stages(options)
    exact = replace(problem, cost=problem.cost.plain)
    plain = solve(exact, starts, stages.options("plain", _FIRST_SHARE), hints, trusts_hints)
    if not may_go_on(plain, stages):
        return plain
    complete = starts[~np.isnan(starts).any(axis=1)]
    valleys = np.vstack([*(one.x for one in plain.optima[:_FOLLOWED]), complete])
    local = replace(problem, settings=replace(problem.settings, search="local"))
    return after_stage(plain, solve(local, valleys, stages.options(None)))


def _maximise(problem: FitProblem, starts: Array, options: dict[str, Any]) -> Result:
    """Search a likelihood by `auto`, and finish its best few valleys by Newton's method."""
    space = problem.space
    box = np.array([space.low, space.high])
    usual = space.nearest(np.where(np.isfinite(box).all(axis=0), box, 1).mean(axis=0))
    starts = np.where(np.isnan(starts), usual, starts)
    if problem.settings.search == "local":
        return run_method(problem, RegularMaxima(problem=problem, starts=starts), options)
    given = {"x0": starts} if len(starts) else {}
    if space.lattice.all_steps:
        return run_method(problem, Auto(), options | given)
    stages = Stages(options)
    # A run moves the scales of its space, and a journal must find them as they first were.
    searched = replace(problem, space=copy.deepcopy(space))
    found = run_method(searched, Auto(), stages.options("search", _SEARCH_SHARE) | given)
    if not may_go_on(found, stages):
        return found
    valleys = np.vstack([starts, *(one.x for one in found.optima[:_FINISHED])])
    last = run_method(problem, RegularMaxima(problem=problem, starts=valleys), stages.options(None))
    return after_stage(found, last)


def _journal_without_residuals(path: Any) -> JournalTable | None:
    """Return the journal, if it has evaluations whose residuals were too many to keep."""
    if path is None or not Path(path).is_file() or not Path(path).stat().st_size:
        return None
    journal = JournalTable(path)
    for chunk in journal.chunks():
        for record in chunk.records:
            if math.isfinite(record.value):
                return journal if record.residuals is None else None
    return None


def _resume_from_best(
    problem: FitProblem,
    specification: Specification,
    options: dict[str, Any],
    journal: JournalTable,
) -> Result:
    """Go on from a journal's best point. Its records count, but no search can replay them."""
    for _ in journal.chunks():
        pass
    best = journal.best_x[None]
    if best.shape[1] == problem.space.size:  # If not, the run refuses the journal.
        starts = best if specification.local else specification.starts
        specification = replace(specification, starts=starts, hints=best)
    resumed = run_method(problem, _method(problem, specification), options)
    if resumed._record.residuals is not None or resumed.stop is not Stop.BUDGET:
        return resumed
    # The budget was spent before, so the residuals and the errors need a few calls beyond it.
    local = replace(
        specification, starts=resumed.x[None], hints=best[:0], local=True, insistent=False
    )
    beyond = options | {"budget": None, "journal": None, "seed": resumed.seed}
    finished = run_method(problem, _method(problem, local), beyond)
    return replace(finished, nfev=resumed.nfev, stop=resumed.stop, message=resumed.message)
