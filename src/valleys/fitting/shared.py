"""Fits groups that share some parameters, as one global search of the whole.

1. A few pilot groups are fitted alone, which gives hints.
2. The pilots are searched together, as one problem. That finds the shared parameters also where no
   curve alone determines them.
3. Every group is searched with the shared parameters held, as on a plate.
4. One descent moves all parameters of all groups. Steps 3 and 4 repeat while that gains.

A budget is for each group. An evaluation of several groups together counts once for each.
"""

import math
import time
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.assembly import as_fit
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.costs.sum import SumCost
from valleys.fitting.inference.sharing import Sharing
from valleys.fitting.local.blocks import BlockEnd
from valleys.fitting.local.jacobian import only_lopsidedness
from valleys.fitting.plate import Fitted, Plate, fit_apart
from valleys.fitting.result import Fit, ParameterCount
from valleys.fitting.solver.hints import joint_hints, median_of, with_roles_exchanged
from valleys.fitting.solver.joint import JointDescent, joint_problem
from valleys.fitting.solver.robust_scale import solve_with_scale
from valleys.fitting.solver.solve import run_method, solve
from valleys.fitting.solver.stages import Stages
from valleys.problem.records import Record
from valleys.results.result import Optimum, Result, Stop
from valleys.search.answer import Answer

_PILOTS = 3, 6  # the fewest and the most
_PILOT_PARAMETERS = 18  # of their own, in all
_PILOT_BUDGET = 400  # evaluations per parameter, for the pilots together
_ROUNDS = 3
_GAIN = 1e-4  # of a group's cost, for which a further round is made
# Of the budget and the time that are left.
_ALONE_SHARE = 0.2
_PILOT_SHARE = 0.35
_HELD_SHARE = 0.6
_UNFINISHED = "The shared fit has not finished, so these values are from a stage on the way."
_FOR_EACH_RUN_ONLY = "workers", "time_limit"


def fit_together(
    problems: Mapping[int, FitProblem], shared: Indices, starts: Array, options: dict[str, Any]
) -> Iterator[tuple[int, Fitted]]:
    """Yield each group's place and its fit. A later fit of a group replaces an earlier one."""
    return _SharedFit(problems, shared, starts, options).run()


class _SharedFit:
    def __init__(
        self,
        problems: Mapping[int, FitProblem],
        shared: Indices,
        starts: Array,
        options: dict[str, Any],
    ) -> None:
        self._problems = dict(problems)
        self._shared = shared
        self._starts = starts
        self._folder = options.get("journal")
        self._stages = Stages(options | {"journal": None})
        self._space = next(iter(problems.values())).space
        self._calls = dict.fromkeys(problems, 0)
        self._points: dict[int, Array] = {}  # each group's parameters, all with the same shared
        self._costs: dict[int, float] = {}
        self._lopsidedness: dict[int, Array | None] = {}  # with the shared parameters held
        self._last_run: Result | None = None

    def run(self) -> Iterator[tuple[int, Fitted]]:
        latest: dict[int, Fitted] = {}
        for place, fit in self._all_stages():
            latest[place] = fit
            yield place, fit
        for place, calls in self._calls.items():
            last = latest.get(place, TimeoutError("the time or the budget was spent before it"))
            yield place, replace(last, nfev=calls) if isinstance(last, Fit) else last

    def _all_stages(self) -> Iterator[tuple[int, Fitted]]:
        is_local = next(iter(self._problems.values())).settings.search == "local"
        if is_local:
            start = np.where(np.isnan(self._starts[0]), self._space.low, self._starts[0])
            self._points = dict.fromkeys(self._problems, start)
            if next(iter(self._problems.values())).settings.estimates_scale:
                self._search_together(list(self._problems), [])
            yield from self._descend(0)
            return
        values = yield from self._search_the_pilots()
        for attempt in range(_ROUNDS):
            if self._is_over or values is None:
                break
            has_gained = yield from self._search_each(values, attempt)
            if not (has_gained and self._points):
                return
            yield from self._descend(attempt)
            values = next(iter(self._points.values()))

    @property
    def _is_over(self) -> bool:
        was_stopped = self._last_run is not None and self._last_run.stop in (
            Stop.CALLBACK,
            Stop.TARGET,
        )
        return was_stopped or self._stages.is_over

    def _charge(self, calls: Mapping[int, int]) -> None:
        for place, count in calls.items():
            self._calls[place] += count
        self._stages.spent = max(self._calls.values())

    def _options(self, stage: str, share: float, problem: FitProblem) -> dict[str, Any]:
        """Return the options for one run on a joint problem."""
        options = self._stages.options(stage, share) | problem.lasting_options
        if self._folder is not None:
            options["journal"] = Path(self._folder, f"{stage}.jsonl")
        return options

    def _apart(
        self, problems: Mapping[int, FitProblem], starts: Array, stage: str, share: float
    ) -> Iterator[tuple[int, Fitted]]:
        options = self._stages.options(stage, share)
        options.update(journal=self._folder, callback=None)
        deadline = time.time() + options.get("time_limit", math.inf)
        own = {name: one for name, one in options.items() if name not in _FOR_EACH_RUN_ONLY}
        for place, fit in fit_apart(
            problems, Plate(starts, own, deadline, stage), options.get("workers")
        ):
            self._charge({place: fit.nfev if isinstance(fit, Fit) else 0})
            yield place, fit

    def _search_the_pilots(self) -> Generator[tuple[int, Fitted], None, Array | None]:
        """Return a point whose shared parameters suit the pilots best, or None if all fail."""
        own = self._space.dim - len(self._shared)
        count = min(max(_PILOT_PARAMETERS // max(own, 1), _PILOTS[0]), _PILOTS[1])
        places = list(self._problems)
        pilots = [
            places[k] for k in sorted(set(np.linspace(0, len(places) - 1, count).astype(int)))
        ]
        alone = dict(
            self._apart({k: self._problems[k] for k in pilots}, self._starts, "alone", _ALONE_SHARE)
        )
        fitted = {
            k: fit for k in pilots if isinstance(fit := alone[k], Fit) and math.isfinite(fit.fun)
        }
        if not fitted:
            first = alone[pilots[0]]
            failure = first if isinstance(first, Exception) else ValueError(first.message)
            yield from dict.fromkeys(self._problems, failure).items()
            return None
        for place, fit in fitted.items():  # in case the fit is cut short
            yield place, replace(fit, success=False, message=_UNFINISHED)
        if self._is_over:
            return None
        points = np.array([fit.x for fit in fitted.values()])
        exchanged = with_roles_exchanged(points, self._shared, self._space)
        if exchanged:  # The rest of a term, such as a phase, has yet to follow its rate.
            exchanged[0] = self._searched_with_shared_held(list(fitted), exchanged[0])
        if self._is_over:
            return None
        hints = joint_hints(points, exchanged, self._shared, self._space)
        return self._search_together(list(fitted), hints)

    def _searched_with_shared_held(self, places: list[int], points: Array) -> Array:
        """Return a row for each group: its best fit at the median of these shared parameters."""
        values = median_of(points, self._space)
        fits = dict(self._with_shared_held(places, values, "exchanged", _ALONE_SHARE))
        rows = points.copy()
        for row, place in enumerate(places):
            if isinstance(fit := fits[place], Fit) and math.isfinite(fit.fun):
                rows[row] = fit.x
        return rows

    def _with_shared_held(
        self, places: list[int], values: Array, stage: str, share: float
    ) -> Iterator[tuple[int, Fitted]]:
        """Search each of these groups, with the shared parameters fixed at their `values`."""
        space = self._space.holding(values, self._shared.tolist())
        starts = np.where(space.low < space.high, self._starts, values)
        held = {place: replace(self._problems[place], space=space) for place in places}
        return self._apart(held, starts, stage, share)

    def _search_together(self, places: list[int], hints: list[Array]) -> Array:
        """Search these groups as one problem. Each hint has a row for each group."""
        problem = joint_problem([self._problems[k] for k in places], self._shared)
        assert isinstance(problem.cost, SumCost)
        layout = problem.cost.layout
        options = self._options("pilots", _PILOT_SHARE, problem)
        options["budget"] = min(
            options.get("budget", math.inf), _PILOT_BUDGET * (problem.space.dim + 6)
        )
        tiled = [layout.joined(np.tile(start, (len(places), 1))) for start in self._starts]
        starts = np.reshape(tiled, (-1, problem.space.size))
        joined = np.reshape([layout.joined(hint) for hint in hints], (-1, problem.space.size))
        if problem.settings.estimates_scale:
            problem, found = solve_with_scale(problem, np.vstack([starts, joined[:1]]), options)
            for place, group in self._problems.items():
                settings = replace(
                    group.settings, loss=problem.settings.loss, estimates_scale=False
                )
                self._problems[place] = replace(group, settings=settings)
        else:
            found = solve(problem, starts, options, joined)
        self._last_run = found
        self._charge(dict.fromkeys(places, found.nfev))
        if not math.isfinite(found.fun):
            return hints[0][0]
        if hints:
            found = self._in_usual_form(places, problem, starts, joined[0], found)
        self._keep(places, problem, found.x, found._record.residuals)
        return found.x[layout.places[0]]

    def _in_usual_form(
        self, places: list[int], joint: FitProblem, starts: Array, natural: Array, found: Result
    ) -> Result:
        """Return a fit as good as the one `found`, with the signs and order of a single fit.

        The search may have ended in a mirror image, such as one with every slope negative. So the
        end of a descent from the `natural` start wins a tie.
        """
        for stage, hint in ("natural", natural), ("tidied", found.x):
            if self._is_over:
                break
            options = self._options(stage, _PILOT_SHARE, joint)
            self._last_run = usual = solve(joint, starts, options, hint[None], trusts_hints=True)
            self._charge(dict.fromkeys(places, usual.nfev))
            if usual.success and usual.fun <= found.fun * (1 + _GAIN):
                return usual
        return found

    def _keep(
        self, places: list[int], joint: FitProblem, x: Array, residuals: Array | None
    ) -> None:
        """Note each group's part of a point of the whole."""
        assert isinstance(joint.cost, SumCost)
        layout = joint.cost.layout
        for place, own, rows in zip(places, layout.places, layout.rows, strict=True):
            self._points[place] = self._space.wrapped(x[own])
            loss = self._problems[place].settings.loss
            self._costs[place] = (
                math.inf if residuals is None else float(loss.total(residuals[rows]))
            )

    def _search_each(
        self, values: Array, attempt: int
    ) -> Generator[tuple[int, Fitted], None, bool]:
        """Search every group with the shared parameters held. Returns whether any has gained."""
        if self._space.dim == len(self._shared):
            self._points = dict.fromkeys(self._problems, values)
            return attempt == 0
        has_gained = attempt == 0
        places = list(self._problems)
        for place, fit in self._with_shared_held(places, values, f"held{attempt}", _HELD_SHARE):
            is_usable = isinstance(fit, Fit) and math.isfinite(fit.fun) and not fit.violation
            if isinstance(fit, Fit) and is_usable:
                # At first a tie goes to this fit, whose signs and order are the usual ones.
                margin = _GAIN if attempt == 0 else -_GAIN
                if fit.fun < self._costs.get(place, math.inf) * (1 + margin):
                    self._points[place] = fit.x
                    self._costs[place] = fit.fun
                    has_gained = True
                if fit._answer and fit._answer.jacobian:
                    self._lopsidedness[place] = fit._answer.jacobian.lopsidedness
                if attempt == 0:  # in case the fit is cut short
                    yield place, replace(fit, success=False, message=_UNFINISHED)
            elif place not in self._points:
                del self._problems[place]
                yield place, fit
        return has_gained

    def _descend(self, attempt: int) -> Iterator[tuple[int, Fitted]]:
        """Move all parameters of all groups, and yield the fits."""
        places = sorted(self._points)
        groups = [self._problems[place] for place in places]
        problem = joint_problem(groups, self._shared)
        assert isinstance(problem.cost, SumCost)
        start = problem.cost.layout.joined(np.array([self._points[place] for place in places]))
        is_constrained = "constraints" in problem.lasting_options
        has_converged = True
        if is_constrained:  # which only the dense descent can follow
            local = replace(problem, settings=replace(problem.settings, search="local"))
            dense = solve(local, start[None], self._options(f"constrained{attempt}", 0.9, problem))
            self._charge(dict.fromkeys(places, dense.nfev))
            start = dense.x
            has_converged = dense.success and dense._answer is not None and dense._answer.converged
        method = JointDescent(problem=problem, start=start, moves=not is_constrained)
        options = self._options(f"joint{attempt}", 1.0, problem) | {"constraints": None}
        options["target"] = self._stages.options(None).get("target")
        if self._stages.spent >= self._stages.budget:
            return
        self._last_run = found = run_method(problem, method, options)
        self._charge(dict.fromkeys(places, found.nfev))
        end = method.latest
        if end is not None:
            end = end._replace(converged=has_converged if is_constrained else end.converged)
            self._keep(places, problem, end.trial.x, end.trial.residuals)
            yield from zip(places, self._fits(places, problem, end, found), strict=True)

    def _fits(
        self, places: list[int], joint: FitProblem, end: BlockEnd, found: Result
    ) -> Iterator[Fit]:
        groups = [self._problems[place] for place in places]
        sharing = Sharing(joint, groups, end)
        layout = sharing.layout
        dense = found._answer.jacobian if found._answer else None
        for group, place in enumerate(places):
            x = self._points[place]
            cost = self._costs[place]
            params = self._space.naming.params(x)
            record = Record(cost, x, residuals=end.trial.residuals[layout.rows[group]])
            lopsidedness = self._lopsidedness.get(place)
            if dense and dense.lopsidedness is not None:
                lopsidedness = dense.lopsidedness[layout.places[group]]
            jacobian = None if lopsidedness is None else only_lopsidedness(lopsidedness)
            own = replace(
                found,
                x=x,
                fun=cost,
                params=params,
                nfev=self._calls[place],
                optima=[Optimum(x, cost, True, params)],
                history=np.array([[self._calls[place], cost]]),
                _space=self._space,
                _record=record,
                _answer=Answer(x, [record], 0.0, converged=end.converged, jacobian=jacobian),
                _landscape=None,
            )
            problem = replace(groups[group], sharing=(sharing, group))
            share = len(self._shared) / len(places)
            count = ParameterCount(
                self._space.dim - len(self._shared), share, len(end.trial.residuals)
            )
            yield as_fit(own, problem, sharing.covariances[group], count)
