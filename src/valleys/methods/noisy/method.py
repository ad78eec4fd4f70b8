"""A search for the best mean value, which ends by measuring its answer afresh.

A small budget goes to a Gaussian process, and a larger one to CMA-ES with a growing population.
Another method runs as it is, and its best points are then raced. The last evaluations are made at
the chosen point, so that the reported mean has no luck in it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.features import is_costly, is_plain
from valleys.methods.auto.method import Auto
from valleys.methods.method import Method, Traits
from valleys.methods.noisy import margins
from valleys.methods.noisy.averaging import SIGMA, search_on_average
from valleys.methods.noisy.measuring import Measurer, duel, race
from valleys.search.axes import along_axes
from valleys.search.composition import on_axes, within
from valleys.search.lanes import Lanes, endlessly, near_the_best
from valleys.search.models.history import History
from valleys.search.models.proposals import Proposer, evaluate_for_history, while_spending
from valleys.search.protocol import Phase, Point, Publish, Search
from valleys.search.run import Run

_MODEL_ALONE = 120  # evaluations; with more, and no steps or constraints, averaging does better
_FRESH = 20, 100  # evaluations of the answer; with fewer, two standard errors cover well under 95 %
# Of the budget.
_FRESH_PART = 0.02
_FRESH_MOST = 0.25
_WORTH_A_SEARCH = 0.2  # of the evaluations so far; a budget that is raised by less only measures
_RACE_PART = 0.15  # of the budget, for telling apart the best points of a method that ignores noise
_RACERS = 16
_DUEL = 6  # evaluations, shared by the averaged estimate and the lowest point seen
_DUEL_MOST = 0.05  # of the budget
_DUEL_BELOW = 300  # evaluations per variable; with more, the estimate is nearly always better
_OPTIONS_PART = 0.4  # of the budget, in which the model compares the options of a choice
# That are then refined, if each gets so many per variable.
_SETTINGS = 4
_PER_SETTING = 150


@dataclass(frozen=True, kw_only=True)
class Noisy(Method):
    """Wraps the method that the user has chosen, for `noisy=True`."""

    name = "noisy"
    traits = Traits(measures_answer=True)
    inner: Method

    def describe(self) -> dict[str, Any]:
        return self.inner.describe() | {"name": f"{self.inner.name}, noisy"}

    def search(self, run: Run) -> Search[None]:
        return _NoisyRound(run, self.inner).search()

    def lane_width(self, run: Run) -> int:
        return 1

    def lanes(self, run: Run) -> Lanes:
        noisy_round = _NoisyRound(run, self.inner)
        return Lanes(run, [noisy_round.search()], endlessly(noisy_round.spare))


class _NoisyRound:
    """One round: an estimate of the best point until `_until`, and then its measurement."""

    def __init__(self, run: Run, inner: Method) -> None:
        self._run = run
        self._inner = inner
        self._modelling = False
        fresh = min(max(_FRESH_PART * run.budget, _FRESH[0]), _FRESH[1], _FRESH_MOST * run.budget)
        self._fresh = max(round(fresh), min(2, run.budget - 1), 1)
        in_flight = min(run.workers - 1, run.budget // 4) if run.asynchronous else 0
        self._until = run.budget - self._fresh - in_flight
        self._proposer = Proposer(run.lattice, run.rng, run.linear, repeats=True)
        self._measurer = Measurer(run)

    def search(self) -> Search[None]:
        run = self._run
        candidates: list[Array] = []
        if run.answer is not None and run.budget < _WORTH_A_SEARCH * run.earlier:
            yield from self._measurer.go_on()
        elif isinstance(self._inner, Auto):
            candidates = yield from self._estimate()
        else:
            seen = History(run.dim)
            racing = round(_RACE_PART * run.budget)
            yield from within(run, self._until - racing, self._inner.search(run), seen)
            best = seen.points[seen.merits.argsort(kind="stable")[:_RACERS]]
            candidates = [(yield from race(run, best, self._until))] if len(best) else []
        if self._measurer.point is not None:  # the spare workers have had to begin without it
            yield from self._measurer.keep_measuring()
        for x in candidates:
            yield from self._measurer.measure(x)
        while True:
            yield from self._measurer.measure(run.start())

    def spare(self) -> Search[object]:
        """Return a search for a free worker."""
        run = self._run
        late = self._run.used >= self._until + self._fresh // 3
        if self._measurer.point is None and late and run.best.f < run.infeasible:
            self._measurer.point = run.best.x  # the search is still waiting for a straggler
        if self._measurer.point is not None:
            return self._measurer.once()
        return self._propose(1) if self._modelling else near_the_best(self._run)

    def _estimate(self) -> Search[list[Array]]:
        """Return estimates of the best point, the most trusted first."""
        run = self._run
        until = self._until
        choices = self._run.lattice.unordered.any()
        alone = run.earlier + until <= (_MODEL_ALONE if is_plain(run) else tuning.BOX_MOST)
        if is_costly(run) and alone:
            yield from self._model(until)
            return self._recommended(run.history)
        if choices:
            yield from self._model(min(round(_OPTIONS_PART * until), tuning.BOX_MOST))
            return (yield from self._refine_settings())
        start = (
            run.answer.x if run.answer else run.best.x if run.has_best else np.full(run.dim, 0.5)
        )
        return (yield from self._average(run, until, start, SIGMA))

    def _propose(self, count: int) -> Search[Array]:
        """Evaluate the `count` points that the model of the box finds most promising."""
        run = self._run
        yield Publish(phase=Phase.MODEL)
        budget = len(run.history) + self._until - run.used
        return (
            yield from evaluate_for_history(run, self._proposer.propose(run.history, count, budget))
        )

    def _model(self, until: int) -> Search[None]:
        """Evaluate what the model proposes, until `run.used` reaches `until`."""
        run = self._run
        self._modelling = True
        yield Publish(adapts=True)
        for _ in while_spending(run):
            if run.used >= until:
                break
            yield from self._propose(min(run.batch_size, until - run.used))
        self._modelling = False
        yield Publish(adapts=False)

    def _recommended(self, history: History) -> list[Array]:
        if np.isfinite(history.values).sum() < 3:
            return []
        return [self._proposer.recommend(history, self._fresh)]

    def _average(self, run: Run, until: int, start: Array, sigma: float) -> Search[list[Array]]:
        """Run the averaging CMA-ES, and check its estimate against luck and the constraints."""
        repeats = run.widen(_DUEL)
        if (
            not repeats / _DUEL_MOST <= run.budget < _DUEL_BELOW * run.dim
            or run.constrained
            or run.asynchronous
        ):
            repeats = 0
        reserve = min(margins.SHARES * self._fresh, (until - run.used) // 3)
        if not (run.constrained and reserve > 2 and (yield from margins.are_random(start))):
            reserve = 0
        estimates, spread = yield from search_on_average(
            run, until - repeats - reserve, start, sigma
        )
        if repeats and estimates and run.has_best:
            return (yield from duel(run, estimates, repeats // 2))
        if estimates and (count := reserve // margins.SHARES):
            inside = yield from margins.inside_the_constraints(run, estimates[0], spread, count)
            return [inside, *estimates]
        return estimates

    def _refine_settings(self) -> Search[list[Array]]:
        """Average over the ordered variables under the model's best options, and race those."""
        run = self._run
        lattice = self._run.lattice
        axes = np.flatnonzero(~lattice.unordered)
        ranked = self._recommended(run.history)
        if not ranked:
            return []
        model = self._proposer.model(run.history)
        ranked += list(model.points[np.lexsort((model.means, ~model.feasible))])
        starts = list({lattice.options(x).tobytes(): x for x in ranked[::-1]}.values())
        starts.sort(key=lambda x: next(k for k, other in enumerate(ranked) if other is x))
        left = self._until - run.used
        count = (
            min(max(left // (_PER_SETTING * (len(axes) + 1)), 1), _SETTINGS)
            if len(axes)
            else _RACERS
        )
        if len(starts := starts[:count]) > 1:
            refined = []
            for x in starts:
                refined += (yield from self._refine(x, axes, left // (2 * len(starts))))[:1]
            end = run.used + left // 10 if len(axes) else self._until
            starts = [(yield from race(run, np.array(refined), end))]
        return (yield from self._refine(starts[0], axes, self._until - run.used))

    def _refine(self, x: Array, axes: np.ndarray, budget: int) -> Search[list[Array]]:
        """Average over some axes from x. Returns the estimates, and x as the last."""
        found: list[Array] = []

        def average(part: Run) -> Search[None]:
            found.extend((yield from self._average(part, budget, x[axes], SIGMA / 2)))

        if len(axes) and budget > 0:
            yield from on_axes(self._run, Point(x, math.inf), axes, budget + 1, average)
        return [*along_axes(x, axes, np.reshape(found, (len(found), len(axes)))), x]
