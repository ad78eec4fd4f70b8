"""Turns the best valley of a fit into its answer.

The point is polished, and replaced by the symmetric solution that a person would write down. If its
curve swings between the data points, an unaliased fit that is statistically as good is preferred.
Then the Jacobian is measured for the errors.
"""

import math
from collections.abc import Callable

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.costs.cost import DataScales
from valleys.fitting.local.constrained import descend_within
from valleys.fitting.local.evaluator import NOISY, Evaluator, Trial
from valleys.fitting.local.jacobian import measure_jacobian
from valleys.fitting.local.levenberg_marquardt import EXACT, descend
from valleys.fitting.local.refinement import measure_lopsidedness, refine
from valleys.fitting.solver.guesses import Guesser
from valleys.fitting.solver.minima import Chosen, Minima, Valley
from valleys.fitting.solver.starts import Starts
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.fitting.solver.symmetry import Symmetries
from valleys.problem.records import Want
from valleys.search.answer import ALIASED
from valleys.search.protocol import Phase, Publish, Search

# Residual variances. That is more than chance gives one rival, since a wild curve has had very many
# shapes to choose from.
AS_GOOD = 14
_SUSPECT = 0.12  # the aliasing of a sine with five points a period
_SMOOTHER = 0.5  # of the aliasing
_MOST_LOOKED_AT = 12
_MOST_INDISTINGUISHABLE = 3
_MOST_WRAPPINGS = 10  # the most, during the search; or two, if they find no epoch
_REPLACEMENTS = 3
_STALLED = 0.02  # of the squared gap between two curves, outside that span
_LONG = 500  # iterations
_FOR_THE_JACOBIAN = 7  # evaluations for each parameter
_SETTLED = 0.1  # residual variances: a last descent that gains less has stopped at a wall
_SPARE = 3  # evaluations for each worker, without which the model is not inspected

# Descends from some points, or searches for longer if there are none.
SearchOn = Callable[[list[Array]], Search[None]]


class PostProcessing:
    """The steps after the search, for one fit."""

    def __init__(
        self,
        evaluator: Evaluator,
        found: Minima,
        guesser: Guesser,
        starts: Starts,
        start: Array,
        data_scales: DataScales | None,
        can_alias: bool,
    ) -> None:
        self._can_alias = can_alias
        self._evaluator = evaluator
        self._found = found
        self._guesser = guesser
        self._starts = starts
        self._start = start
        self._data_scales = data_scales
        self._tries = 0.0
        self._aliasings: dict[bytes, float] = {}

    def report_so_far(self, final: bool = False) -> Search[None]:
        """Publish the best point as it is, with its Jacobian."""
        if (chosen := self._found.chosen) and chosen.jacobian is None:
            yield from self._measure(chosen, onwards=final)
            if final:
                yield from self._measure_lopsidedness(chosen)
            chosen.final = final
            yield from self._publish()
            if final:
                yield from self._let_the_model_warn(chosen)

    def wrap_phases(self) -> Search[None]:
        """Wrap phases early, since a descent crawls while an epoch is far from the data."""
        if (chosen := self._found.chosen) and not chosen.final and self._tries < _MOST_WRAPPINGS:
            symmetries = self._symmetries([])
            wrapped = yield from symmetries.wrapped(chosen.trial)
            self._tries += 1 if symmetries.epochs else _MOST_WRAPPINGS / 2
            self._guesser.pin(symmetries.epochs, "place")
            if symmetries.epochs and chosen is self._found.chosen:
                chosen.valley.x = wrapped.x

    def finish(self, search_on: SearchOn | None) -> Search[None]:
        """Publish the final answer. Without a way to `search_on`, do only what the budget allows.

        A swap, a probe or a last descent can lead into a better valley, which is finished in turn.
        """
        found = self._found
        if found.chosen is None or found.chosen.final:
            return
        for _ in range(_REPLACEMENTS):
            found.chosen.final = False
            polished_cost = yield from self._finish_the_best(found.chosen, search_on)
            gain = polished_cost - found.chosen.trial.cost
            least = _SETTLED * self._evaluator.variance(polished_cost) + 100 * self._evaluator.floor
            if search_on is None or gain <= least:
                break
        yield from self._let_the_model_warn(found.chosen)

    def _finish_the_best(self, first: Chosen, search_on: SearchOn | None) -> Search[float]:
        """Polish, rearrange, measure and publish a valley. Returns its cost once polished."""
        evaluator = self._evaluator
        found = self._found
        yield Publish(phase=Phase.ERRORS)
        lead = found.merit
        chosen = yield from self._polished(first.valley, first.trial, long=bool(search_on))
        polished_cost = chosen.trial.cost
        feasible = chosen.trial.merit < evaluator.run.infeasible
        symmetries = None
        if feasible and evaluator.count > len(evaluator.free):
            if search_on:
                symmetries = yield from self._explore_symmetries(chosen)
                chosen = yield from self._canonical(chosen, symmetries)
                chosen = yield from self._least_aliased(chosen, symmetries, search_on)
            elif evaluator.run.left > self._reserve:
                chosen = yield from self._canonical(chosen, self._symmetries([]))
        # A Jacobian that was taken before a phase was known as such has too short a step.
        if chosen.trial is first.trial and not evaluator.angles.any():
            chosen.jacobian = first.jacobian

        yield Publish(phase=Phase.ERRORS)
        unrefined = chosen.trial
        yield from self._measure(chosen, onwards=bool(search_on))
        if symmetries and chosen.trial is not unrefined:
            yield from self._wrap_again(chosen, symmetries)
        has_settled = first.trial.cost - chosen.trial.cost < _SETTLED * evaluator.variance(lead)
        if chosen.jacobian and chosen.jacobian.failure and has_settled:
            chosen.valley.converged = True  # The model fails just beyond it.
        yield from self._measure_lopsidedness(chosen)
        if symmetries:
            yield from self._drop_stalled_descents(chosen)
            yield from self._find_indistinguishable(chosen, symmetries)

        level = min(lead, chosen.trial.merit) * (1 - 1e-4) - 100 * evaluator.floor
        has_found_better = found.merit < level and found.chosen is not first
        if has_found_better and found.chosen:
            return (yield from self._finish_the_best(found.chosen, search_on))
        chosen.passed_over = max(0.0, chosen.trial.cost - min(lead, found.merit)) * feasible
        chosen.final = True
        found.chosen = chosen
        yield from self._publish()
        return polished_cost

    def _symmetries(self, terms: list[Indices]) -> Symmetries:
        predictors = self._guesser.predictors
        return Symmetries(self._evaluator, predictors, self._start, terms, self._reserve)

    def _explore_symmetries(self, chosen: Chosen) -> Search[Symmetries]:
        """Return the model's symmetries, and add to the valley the copies that swaps give."""
        if not np.isnan(self._start).all():
            yield from self._starts.terms.learn(self._starts.nonlinear, chosen.trial.x)
        symmetries = self._symmetries([term.axes for term in self._starts.terms.found])
        if self._data_scales:
            for x in (yield from symmetries.by_swaps(chosen.trial, self._data_scales.responses)):
                chosen.valley.add_copy(x)
        return symmetries

    def _wrap_again(self, chosen: Chosen, symmetries: Symmetries) -> Search[None]:
        """Take whole turns off a phase that has run along with its frequency."""
        wrapped = yield from symmetries.wrapped(chosen.trial)
        if wrapped is not chosen.trial:
            chosen.trial = wrapped
            chosen.jacobian = None
            yield from self._measure(chosen, onwards=False)

    def _let_the_model_warn(self, chosen: Chosen) -> Search[None]:
        """Evaluate the answer once more, with the model's own warnings shown."""
        if self._evaluator.run.left > 0:
            yield from self._evaluator.inspect(chosen.trial.x, Want.WARNINGS)

    def _publish(self) -> Search[None]:
        """Publish the answer. A lower point beside a final answer first takes its place."""
        evaluator = self._evaluator
        found = self._found
        for _ in range(_REPLACEMENTS):
            answer = found.answer(evaluator)
            yield Publish(answer=answer)
            chosen = found.chosen
            lowest = evaluator.lowest
            if (
                not (answer and chosen and chosen.final)
                or lowest.f >= chosen.trial.cost - answer.slack
            ):
                return
            end = yield from descend(
                evaluator, (yield from evaluator.at(lowest.x)), EXACT, projected=False
            )
            if not end.trial.merit < chosen.trial.merit:
                end = end._replace(trial=(yield from evaluator.at(lowest.x)))
            valley = found.add(
                found.same_as(evaluator, end.trial), end.trial, True, end.column_norms
            )
            found.chosen = chosen = Chosen(valley, end.trial, aliasing=chosen.aliasing, final=True)
            yield from self._measure(chosen, onwards=False)
        yield Publish(answer=found.answer(evaluator))

    @property
    def _reserve(self) -> int:
        """The evaluations that the final Jacobian needs."""
        return _FOR_THE_JACOBIAN * (len(self._evaluator.free) + 1)

    def _polished(self, valley: Valley, trial: Trial, long: bool = False) -> Search[Chosen]:
        """Descend to full precision, and for `long` if the valley has not converged."""
        evaluator = self._evaluator
        crawling = long and not valley.converged
        iterations = _LONG if crawling else 40
        constrained = evaluator.run.constrained
        projection_modes = [True]
        if crawling and len(evaluator.projection.linear) > 0:
            projection_modes.append(False)  # Retry without variable projection.
        for projected in projection_modes:
            if constrained:
                end = yield from descend_within(evaluator, trial, math.inf, iterations)
            else:
                end = yield from descend(
                    evaluator, trial, EXACT, math.inf, iterations, projected, reserve=self._reserve
                )
            if end.trial.merit < trial.merit * (1 - 10 * EXACT):
                trial = end.trial
                valley.column_norms = end.column_norms
            has_run_its_course = long and evaluator.run.left > self._reserve
            if end.converged or has_run_its_course:
                valley.converged = True
            if end.converged:
                break
        if trial.merit <= valley.merit:
            self._found.add(valley, trial, valley.converged, valley.column_norms)
        return Chosen(valley, trial)

    def _canonical(
        self, chosen: Chosen, symmetries: Symmetries, others: bool = True
    ) -> Search[Chosen]:
        """Return the canonical symmetric solution, with its aliasing measured."""
        valley = chosen.valley
        plain = yield from symmetries.canonical(chosen.trial, list(valley.copies) if others else [])
        plain = yield from symmetries.with_terms_in_order(plain)
        if plain is not chosen.trial:
            valley.add_copy(chosen.trial.x)
        if plain is not chosen.trial or not others:
            if self._evaluator.noise > NOISY:  # as it may be at an alias, and not here
                yield from measure_residual_noise(self._evaluator, plain)
            chosen = yield from self._polished(valley, plain)
        chosen.aliasing = yield from self._aliasing(chosen.trial.x)
        return chosen

    def _aliasing(self, x: Array) -> Search[float]:
        """Return how far the curve of x strays between the data, which costs two evaluations."""
        if not (self._can_alias and len(self._starts.nonlinear)):
            return 0.0
        key = x.tobytes()
        if key not in self._aliasings:
            if self._evaluator.run.left < _SPARE * self._evaluator.run.workers:
                return math.nan
            record = yield from self._evaluator.inspect(x, Want.ALIASING)
            self._aliasings[key] = (
                math.nan if record is None or record.aliasing is None else record.aliasing
            )
        return self._aliasings[key]

    def _least_aliased(
        self, chosen: Chosen, symmetries: Symmetries, search_on: SearchOn
    ) -> Search[Chosen]:
        """Return a fit that is statistically as good, with no swing or pole between the data."""
        searched = False
        for _ in range(len(self._starts.nonlinear) + 1):
            if not chosen.aliasing > _SUSPECT:
                break
            if points := symmetries.unaliased(chosen.trial.x):
                yield from search_on(points)
            smoother = yield from self._less_aliased(chosen, symmetries)
            if (
                smoother is None
                and chosen.aliasing > ALIASED
                and not (searched or chosen.valley.given)
            ):
                searched = True
                yield from search_on([])
                smoother = yield from self._less_aliased(chosen, symmetries)
            if smoother is None or symmetries.is_favoured_by_start(
                chosen.trial.x, smoother.trial.x
            ):
                break
            chosen = smoother
        return chosen

    def _less_aliased(self, chosen: Chosen, symmetries: Symmetries) -> Search[Chosen | None]:
        """Return a known valley that is about as low and far smoother, if there is one."""
        evaluator = self._evaluator
        lowest = self._found.merit
        level = lowest + AS_GOOD * evaluator.variance(lowest) + 100 * evaluator.floor
        rivals = [v for v in self._found.valleys if v.merit <= level]
        places = [(v, x) for v in rivals for x in (v.x, *v.copies[::-1])]
        limit = min(_SMOOTHER * chosen.aliasing, ALIASED)
        for valley, x in places[: _MOST_LOOKED_AT * 3]:
            if (yield from self._aliasing(x)) < limit and (
                trial := (yield from evaluator.at(x))
            ).merit <= level:
                found = yield from self._canonical(
                    (yield from self._polished(valley, trial)), symmetries, False
                )
                if found.aliasing < limit:
                    return found
        return None

    def _measure(self, chosen: Chosen, onwards: bool) -> Search[None]:
        """Take the Jacobian. It may show a way `onwards` that rougher differences have missed."""
        evaluator = self._evaluator
        column_norms = chosen.valley.column_norms
        before = chosen.trial
        if not onwards:
            chosen.jacobian = chosen.jacobian or (
                yield from measure_jacobian(evaluator, before, column_norms)
            )
            return
        chosen.trial, chosen.jacobian = yield from refine(
            evaluator, before, column_norms, chosen.jacobian
        )
        if chosen.trial is not before:
            self._found.add(chosen.valley, chosen.trial, True, column_norms)

    def _measure_lopsidedness(self, chosen: Chosen) -> Search[None]:
        if (
            chosen.jacobian
            and len(self._starts.nonlinear)
            and self._evaluator.run.left > 2 * len(chosen.trial.x)
        ):
            chosen.jacobian = yield from measure_lopsidedness(
                self._evaluator, chosen.trial, chosen.jacobian
            )

    def _drop_stalled_descents(self, chosen: Chosen) -> Search[None]:
        """Unlist near valleys whose curves differ only by what the Jacobian spans."""
        evaluator = self._evaluator
        jacobian = chosen.jacobian
        best = chosen.trial
        level = best.merit + AS_GOOD * evaluator.variance(best.cost)
        near = [
            v
            for v in self._found.valleys
            if v is not chosen.valley and best.merit < v.merit < level
        ]
        if not (near and jacobian) or jacobian.is_null.all():
            return
        weights = evaluator.loss.weights(best.residuals)
        rows = jacobian.residuals[~jacobian.is_null] * weights
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        gaps = (
            (yield from evaluator.residuals(np.array([v.x for v in near]))) - best.residuals
        ) * weights
        outside = np.square(gaps).sum(axis=1) - np.square(np.einsum("km,jm->kj", gaps, rows)).sum(
            axis=1
        )
        for valley, gap, left in zip(near, gaps, outside, strict=True):
            valley.converged = (
                valley.converged and left > _STALLED * (gap @ gap) + 10 * evaluator.floor
            )

    def _find_indistinguishable(self, chosen: Chosen, symmetries: Symmetries) -> Search[None]:
        """Collect solutions with the same curve that are more than rearrangements."""
        evaluator = self._evaluator
        jacobian = chosen.jacobian
        best = chosen.trial
        if jacobian is None or jacobian.is_null.any() or len(jacobian.flat):
            return
        roots = jacobian.orthonormal(evaluator.loss.weights(best.residuals), unit=True)
        errors = np.linalg.norm(roots, axis=0) * math.sqrt(evaluator.variance(best.cost))

        def is_new(x: Array) -> bool:
            return not any(
                symmetries.is_rearranged(old, x, errors)
                for old in (best.x, *chosen.indistinguishable)
            )

        others = [x for x in (chosen.valley.x, *chosen.valley.copies) if is_new(x)]
        for x in others[: 2 * _MOST_INDISTINGUISHABLE]:
            if len(chosen.indistinguishable) == _MOST_INDISTINGUISHABLE or not is_new(x):
                continue
            smoother, rougher = sorted([(yield from self._aliasing(x)), chosen.aliasing])
            if rougher > max(smoother / _SMOOTHER, _SUSPECT):  # one is an alias of the other
                continue
            end = yield from descend(evaluator, (yield from evaluator.at(x)), EXACT)
            twin = yield from symmetries.canonical(end.trial, [])
            same = abs(twin.merit - best.merit) <= 1e-7 * best.cost + 100 * evaluator.floor
            if same and is_new(twin.x):
                chosen.indistinguishable.append(twin.x)
