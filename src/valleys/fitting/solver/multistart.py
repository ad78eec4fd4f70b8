"""The global search of a fit: multistart Levenberg–Marquardt with variable projection.

It first descends from the user's starts and finds the linear parameters. Then rounds of descents
start from guesses that the data and the best fits so far suggest. When so many descents have
brought no gain as `patience` demands, `PostProcessing` turns the best valley into the answer.
"""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.cost import DataScales
from valleys.fitting.data.axes import PredictorAxis
from valleys.fitting.local.constrained import descend_within
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.local.levenberg_marquardt import EXACT, FINE, ROUGH, Descents, descend
from valleys.fitting.solver import scans
from valleys.fitting.solver.archiving import Archiving
from valleys.fitting.solver.guesses import Guesser
from valleys.fitting.solver.minima import Minima, Valley
from valleys.fitting.solver.patience import (
    FOR_AN_UNALIASED_FIT,
    has_pattern,
    has_rivals,
    patience,
)
from valleys.fitting.solver.postprocessing import PostProcessing
from valleys.fitting.solver.reach import Reach
from valleys.fitting.solver.starts import Starts
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.fitting.solver.terms import ORDERLY_TERMS
from valleys.problem.losses import Loss
from valleys.problem.space import Space
from valleys.search.protocol import Phase, Publish, Search
from valleys.search.run import Run

_FIRST_WIDTH = 6  # descents in the first round
_WIDTH = 10  # and in the others
_LOCKSTEP = 50  # nonlinear parameters in all of them together
_ITERATIONS = 40  # of a descent
_FEWER_ITERATIONS = 10
_MANY = 12  # nonlinear parameters, above which descents have the fewer
_UNTANGLINGS = 16  # descents
_CARRIED = 2  # descents, into the next round
_RESERVE = 40  # evaluations per parameter, for the signs and the errors
_FEW_DESCENTS = 60  # evaluations per parameter, below which guessing must wait for a first descent
_LONG = 500  # iterations, for the user's own start


@dataclass(frozen=True, eq=False)
class Specification:
    """All that the search of a fit knows.

    Attributes
    ----------
    space
        The parameters.
    starts
        The user's, as rows, with NaN where a parameter has no start.
    hints
        Further points to descend from, such as other groups' answers.
    trusts_hints
        The search ends after the descent from the best hint.
    data_scales
        What guesses are drawn from, if anything.
    order
        Of residuals that suggest no guesses, along their curves.
    signal
        The norm of the data, or 0 if that is unknown.
    can_alias
        The model can be looked at between the data.
    reach
        The limit on guesses, for a model that is slow at absurd values.
    insistent
        It spends the whole budget.
    local
        It only descends from the starts.
    """

    space: Space
    starts: Array
    hints: Array
    trusts_hints: bool
    loss: Loss
    data_scales: DataScales | None
    order: PredictorAxis | None
    signal: float
    can_alias: bool
    reach: Reach | None
    insistent: bool
    local: bool


class Multistart:
    """One search, which files the valleys that it finds in `minima`."""

    def __init__(self, specification: Specification, minima: Minima, run: Run) -> None:
        self._specification = specification
        self._found = minima
        self._run = run
        space = specification.space
        has_start = len(specification.starts) > 0
        start = specification.starts[0] if has_start else np.full(space.size, np.nan)
        integer = space.integer & (space.low < space.high)
        self._evaluator = Evaluator.of(run, space, specification.loss, specification.signal)
        self._evaluator.eager = specification.data_scales is not None
        self._evaluator.log = space.log
        self._evaluator.reserve = self._reserve
        data_scales = None if specification.local else specification.data_scales
        self._guesser = Guesser(
            run.rng, np.array([space.low, space.high]), space.log, start, data_scales
        )
        self._starts = Starts(self._evaluator, self._guesser, space.integer, specification.reach)
        self._postprocessing = PostProcessing(
            self._evaluator,
            minima,
            self._guesser,
            self._starts,
            start,
            data_scales,
            specification.can_alias and not specification.local,
        )
        self._archiving = Archiving(
            self._evaluator, minima, self._guesser.predictors, integer, specification.local
        )
        self._rounds = 0
        self._opened = False
        self._wrapped: Valley | None = None
        self._swept: Valley | None = None
        self._untangled: Valley | None = None
        self._lockstep: Descents | None = None

    def search(self) -> Search[None]:
        run = self._run
        specification = self._specification
        if not (yield from self._open()):
            return
        if specification.local:
            yield from self._postprocessing.report_so_far(final=True)
            return
        if specification.trusts_hints:
            yield from self._postprocessing.finish(self._search_on)
            return
        while True:
            if not (short := run.left <= self._reserve):
                yield from self._round(self._width())
            if short or self._archiving.idle + len(self._lockstep or ()) >= self._patience():
                yield from self._finish_the_round()
            if not short and self._archiving.idle >= self._patience():
                yield from self._sweep()
                yield from self._untangle()
            if short or self._archiving.idle >= self._patience():
                yield from self._archiving.follow_the_lowest()
                yield from self._postprocessing.finish(None if short else self._search_on)
                if not (specification.insistent or short):
                    return
                if short:
                    self._evaluator.reserve = 0
                    yield from self._round(1, -math.inf)
            elif self._archiving.idle:  # in case the run is cut short
                yield from self._postprocessing.report_so_far()

    def spare(self) -> Search[None]:
        """Do work for a worker that would otherwise be idle."""
        if self._opened and not self._specification.local:
            yield from self._round(1, -math.inf)
        else:
            yield Publish(phase=Phase.GUESS)
            yield from self._starts.one_guess()

    @property
    def _reserve(self) -> float:
        return min(_RESERVE * (self._run.dim + 2), self._run.budget / 3)

    def _open(self) -> Search[bool]:
        """Follow the starts and hints, and learn the model's structure. False if it never works."""
        yield Publish(phase=Phase.GUESS)
        evaluator = self._evaluator
        local = self._specification.local
        given = []  # each start, and whether it is complete
        for start in self._specification.starts:
            trial = yield from self._starts.given(start)
            if trial.cost < math.inf:
                given.append((trial, not np.isnan(start).any()))
        hinted = yield from self._best_hint()
        if given or hinted:
            first = given[0][0] if given else hinted[0]
        elif local:
            return False
        else:
            first = yield from self._starts.first(self._is_short_of_budget)
        if first.cost == math.inf:
            return False
        evaluator.signal = evaluator.signal or float(np.linalg.norm(first.residuals)) or 1.0
        yield from measure_residual_noise(evaluator, first)

        yield Publish(phase=Phase.DESCENT)
        for trial, is_complete in given:
            end = yield from descend(evaluator, trial, FINE, math.inf, _LONG if local else 40)
            if valley := (yield from self._archiving.take(end)):
                valley.given = valley.given or is_complete
        # Without data or budget to guess with, a first descent costs less than learning the
        # structure.
        descends_at_once = self._is_short_of_budget or not self._guesser.predictors
        if descends_at_once and not given:
            yield from self._archiving.take((yield from descend(evaluator, first, ROUGH)))
        if self._specification.trusts_hints and hinted:
            # So near the answer, variable projection only doubles the number of batches.
            end = yield from descend(evaluator, hinted.pop(), EXACT)
            yield from self._archiving.take(end)
        if not local:
            if given or self._is_short_of_budget:
                yield from self._postprocessing.report_so_far()
            yield from self._starts.examine(first)
            is_worth_repeating = bool(given) and len(evaluator.projection.linear) > 0
            for trial in [first, *hinted] if is_worth_repeating else hinted:
                end = yield from descend(evaluator, trial, ROUGH, self._archiving.incumbent())
                yield from self._archiving.take(end)
        self._opened = True
        return True

    def _best_hint(self) -> Search[list[Trial]]:
        """Return the hint with the lowest cost, or all that work if they are not trusted."""
        hints = self._specification.hints
        if not len(hints):
            return []
        trials = sorted((yield from self._evaluator.trials_at(hints)), key=lambda trial: trial.cost)
        working = [trial for trial in trials if trial.cost < math.inf]
        return working[:1] if self._specification.trusts_hints else working

    @property
    def _is_short_of_budget(self) -> bool:
        return self._run.budget < _FEW_DESCENTS * (self._run.dim + 2)

    def _width(self) -> int:
        """Return the number of descents for the next round.

        A model without data to guess from is often a slow one, and gets one at a time.
        """
        orderly = len(self._starts.terms.found) >= ORDERLY_TERMS
        if not self._guesser.predictors or self._run.workers > 1 or orderly:
            return 1
        self._rounds += 1
        wanted = max(
            self._patience() - self._archiving.idle - len(self._lockstep or ()), _FIRST_WIDTH / 2
        )
        wanted = math.inf if self._specification.insistent else wanted
        return math.ceil(min(_WIDTH if self._rounds > 1 else _FIRST_WIDTH, self._room(), wanted))

    def _room(self) -> int:
        """Return the most descents that may run in lockstep."""
        evaluator = self._evaluator
        nonlinear = max(len(self._starts.nonlinear), 1)
        by_memory = evaluator.batch // (2 * len(evaluator.free) + 2) - _CARRIED
        return max(1, min(_WIDTH, _LOCKSTEP // nonlinear, by_memory))

    def _round(self, width: int, reserve: float | None = None) -> Search[None]:
        """Choose `width` starts, and descend from them."""
        run = self._run
        found = self._found
        yield Publish(phase=Phase.GUESS)
        if (
            self._is_in_doubt()
            and self._guesser.predictors
            and found.valleys[0] is not self._wrapped
        ):
            self._wrapped = found.valleys[0]
            yield from self._postprocessing.wrap_phases()
        starts = yield from self._starts.some(found.valleys, width, self._is_in_doubt())
        self._archiving.idle += width - len(starts)
        if run.constrained and starts and run.rng.random() < 0.5:  # or they wait till later
            yield Publish(phase=Phase.DESCENT)
            first, _ = starts.pop()
            yield from self._archiving.keep(
                (yield from descend_within(self._evaluator, first, self._archiving.incumbent()))
            )
        if width <= _CARRIED or width > self._room():
            yield from self._descend(starts, self._reserve if reserve is None else reserve)
            return
        # The slowest descents of a round go on beside those of the next.
        if self._lockstep is None or self._lockstep.projection is not self._evaluator.projection:
            yield from self._finish_the_round()
            self._lockstep = Descents(self._evaluator, self._room() + _CARRIED)
        yield from self._descend(starts, self._reserve, self._lockstep, _CARRIED)

    def _sweep(self) -> Search[None]:
        """Before a fit with a pattern in its residuals is accepted, sweep each parameter finely."""
        nonlinear = self._starts.nonlinear
        is_affordable = self._specification.reach is None and len(nonlinear) <= scans.MOST_SWEPT
        if not (self._archiving.pattern and is_affordable):
            return
        best = self._found.valleys[0]
        if best is not self._swept and self._run.left > 2 * self._reserve:
            self._swept = best
            yield Publish(phase=Phase.GUESS)
            axes = nonlinear[~self._specification.space.integer[nonlinear]]
            starts = yield from scans.sweep(self._evaluator, best.x, axes)
            if starts:
                yield from self._descend([(one, False) for one in starts], self._reserve)

    def _untangle(self) -> Search[None]:
        """Before a fit whose terms cancel is accepted, try terms that all have one sign."""
        if not self._found.valleys or self._found.valleys[0] is self._untangled:
            return
        best = self._untangled = self._found.valleys[0]
        if not (yield from self._starts.terms.cancel(best.x)):
            return
        for _ in range(_UNTANGLINGS):
            if self._found.valleys[0] is not best or self._run.left <= self._reserve:
                return
            start = yield from self._starts.with_a_term_moved(best, in_order=True)
            if start.cost < math.inf:
                yield from self._descend([(start, False)], self._reserve)

    def _finish_the_round(self) -> Search[None]:
        if self._lockstep:
            yield from self._descend([], self._reserve, self._lockstep)

    def _descend(
        self,
        starts: list[tuple[Trial, bool]],
        reserve: float,
        descents: Descents | None = None,
        carried: int = 0,
    ) -> Search[None]:
        """Add descents from the starts, and advance until only `carried` are left running."""
        if descents is None:
            box = self._starts.terms.box_for(starts[0][0].x) if len(starts) == 1 else None
            descents = Descents(self._evaluator, len(starts), box=box)
        for start, fresh in starts:
            has_many = len(self._starts.nonlinear) > _MANY
            descents.start(start, ROUGH, _FEWER_ITERATIONS if has_many else _ITERATIONS, fresh)
        while len(descents) > carried:
            yield Publish(phase=Phase.DESCENT)
            for end in (yield from descents.advance(self._archiving.incumbent(), reserve)):
                valley = yield from self._archiving.take(end)
                was_fresh = end.tag
                if valley and was_fresh:
                    valley.hits += 1

    def _search_on(self, points: list[Array]) -> Search[None]:
        """Look for an unaliased fit: from these points, or if there are none, as long again."""
        if points:
            starts = yield from self._starts.around(np.array(points))
            yield from self._descend([(one, False) for one in starts], self._reserve)
            return
        until = (
            self._archiving.idle
            + FOR_AN_UNALIASED_FIT[0]
            + FOR_AN_UNALIASED_FIT[1] * len(self._starts.nonlinear)
        )
        while self._archiving.idle < until and self._run.left > self._reserve:
            yield from self._round(self._room() if self._run.workers == 1 else 1)
        yield from self._finish_the_round()

    def _is_in_doubt(self) -> bool:
        return self._archiving.pattern or has_rivals(self._evaluator, self._found.valleys)

    def _patience(self) -> float:
        order = self._specification.order
        best = self._archiving.lowest
        is_clean = bool(order and best and not has_pattern(self._evaluator, best, [order]))
        return patience(
            self._evaluator,
            self._found.valleys,
            nonlinear=len(self._starts.nonlinear),
            terms=len(self._starts.terms.found),
            pattern=self._archiving.pattern,
            has_x=bool(self._guesser.predictors) or is_clean,
        )
