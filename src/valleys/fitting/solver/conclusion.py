"""From the best valley of a fit to its answer: polished, tame, plain, and with its Jacobian."""

import math
from collections.abc import Callable

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local.bottom import measure_skews, to_the_bottom
from valleys.fitting.local.constrained import descend_within
from valleys.fitting.local.jacobian import measure_jacobian
from valleys.fitting.local.lockstep import EXACT, descend
from valleys.fitting.local.surface import NOISY, Surface, Trial
from valleys.fitting.solver.copies import Copies
from valleys.fitting.solver.findings import Chosen, Findings, Valley
from valleys.fitting.solver.guesses import Clues, Guesser
from valleys.fitting.solver.starts import Starts
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.search.answer import WILD
from valleys.search.protocol import Phase, Publish, Search

# Residual variances. That is more than chance gives one rival, since a wild curve has had very many
# shapes to choose from.
AS_GOOD = 14
_SUSPECT = 0.12  # a swing at which an alias is looked for; a sine has it with five points a period
_TAMER = 0.5  # of the swing
_MOST_LOOKED_AT = 12
_MOST_TWINS = 3
_UNWINDINGS = 10  # the most, during the search; or two, if they find no epoch
_REPLACEMENTS = 3
_STALLED = 0.02  # of the squared gap between two curves, outside that span
_LONG = 500  # iterations

# Descends from some points, or searches for longer if there are none.
SearchOn = Callable[[list[Array]], Search[None]]


class Conclusion:
    def __init__(
        self,
        surface: Surface,
        found: Findings,
        guesser: Guesser,
        starts: Starts,
        start: Array,
        clues: Clues | None,
    ) -> None:
        self._surface = surface
        self._found = found
        self._guesser = guesser
        self._starts = starts
        self._start = start
        self._clues = clues
        self._tries = 0.0
        self._swings: dict[bytes, float] = {}

    def as_it_is(self, final: bool = False) -> Search[None]:
        if (chosen := self._found.chosen) and chosen.jacobian is None:
            yield from self._measure(chosen, onwards=final)
            yield from self._measure_skews(chosen) if final else ()
            chosen.final = final
            yield from self._publish()

    def unwind(self) -> Search[None]:
        """Early, since a descent crawls while an epoch is far from the data."""
        if (chosen := self._found.chosen) and not chosen.final and self._tries < _UNWINDINGS:
            copies = Copies(self._surface, self._guesser.rulers, self._start, [])
            unwound = yield from copies.unwound(chosen.trial)
            self._tries += 1 if copies.epochs else _UNWINDINGS / 2
            self._guesser.pin(copies.epochs, "place")
            if copies.epochs and chosen is self._found.chosen:
                chosen.valley.x = unwound.x

    def draw(self, search_on: SearchOn | None) -> Search[None]:
        """Without a way to `search_on`, it does only what the errors need."""
        surface = self._surface
        found = self._found
        if (first := found.chosen) is None or first.final:
            return
        yield Publish(phase=Phase.ERRORS)
        lead = found.merit
        chosen = yield from self._polished(first.valley, first.trial, long=bool(search_on))
        feasible = chosen.trial.merit < surface.run.infeasible
        copies = None
        if search_on and feasible and surface.count > len(surface.free):
            if not np.isnan(self._start).all():
                yield from self._starts.terms.learn(self._starts.nonlinear, chosen.trial.x)
            terms = [term.axes for term in self._starts.terms.found]
            copies = Copies(surface, self._guesser.rulers, self._start, terms)
            if self._clues:
                for x in (yield from copies.by_swaps(chosen.trial, self._clues.responses)):
                    chosen.valley.add_copy(x)
            chosen = yield from self._tamest(
                (yield from self._plain(chosen, copies)), copies, search_on
            )
        if chosen.trial is first.trial and first.jacobian:
            chosen.jacobian = first.jacobian
        yield Publish(phase=Phase.ERRORS)
        plain = chosen.trial
        yield from self._measure(chosen, onwards=bool(search_on))
        if copies and chosen.trial is not plain:  # a phase may have run along with its frequency
            unwound = yield from copies.unwound(chosen.trial)
            if unwound is not chosen.trial:
                chosen.trial = unwound
                chosen.jacobian = None
                yield from self._measure(chosen, onwards=False)
        yield from self._measure_skews(chosen)
        if copies:
            yield from self._drop_false_rivals(chosen)
            yield from self._find_twins(chosen, copies)
        level = min(lead, chosen.trial.merit) * (1 - 1e-4) - 100 * surface.floor
        if found.merit < level and found.chosen is not first:  # a better fit has turned up
            yield from self.draw(search_on)
            return
        chosen.passed_over = max(0.0, chosen.trial.cost - min(lead, found.merit)) * feasible
        chosen.final = True
        found.chosen = chosen
        yield from self._publish()

    def _publish(self) -> Search[None]:
        """A lower point that has turned up beside a final answer takes its place."""
        surface = self._surface
        found = self._found
        for _ in range(_REPLACEMENTS):
            answer = found.answer(surface)
            yield Publish(answer=answer)
            chosen = found.chosen
            lowest = surface.lowest
            if (
                not (answer and chosen and chosen.final)
                or lowest.f >= chosen.trial.cost - answer.slack
            ):
                return
            end = yield from descend(
                surface, (yield from surface.at(lowest.x)), EXACT, solving=False
            )
            if not end.trial.merit < chosen.trial.merit:
                end = end._replace(trial=(yield from surface.at(lowest.x)))
            valley = found.add(found.same_as(surface, end.trial), end.trial, True, end.effects)
            found.chosen = chosen = Chosen(valley, end.trial, swing=chosen.swing, final=True)
            yield from self._measure(chosen, onwards=False)
        yield Publish(answer=found.answer(surface))

    def _polished(self, valley: Valley, trial: Trial, long: bool = False) -> Search[Chosen]:
        """At the very bottom, and with more patience if it was crawling along a narrow valley."""
        surface = self._surface
        crawling = long and not valley.arrived
        iterations = _LONG if crawling else 40
        constrained = surface.run.constrained
        for solving in (True, False)[: 1 + (crawling and len(surface.projection.linear) > 0)]:
            if constrained:
                end = yield from descend_within(surface, trial, math.inf, iterations)
            else:
                end = yield from descend(surface, trial, EXACT, math.inf, iterations, solving)
            if end.trial.merit < trial.merit * (1 - 10 * EXACT):
                trial = end.trial
                valley.effects = end.effects
            if long:  # or it is as near to a bottom as a descent can come
                valley.arrived = True
            if end.arrived:
                break
        if trial.merit <= valley.merit:
            self._found.add(valley, trial, valley.arrived, valley.effects)
        return Chosen(valley, trial)

    def _plain(self, chosen: Chosen, copies: Copies, others: bool = True) -> Search[Chosen]:
        valley = chosen.valley
        plain = yield from copies.plainest(chosen.trial, [valley.x, *valley.copies][1:] * others)
        if plain is not chosen.trial:
            valley.add_copy(chosen.trial.x)
        if plain is not chosen.trial or not others:
            if self._surface.noise > NOISY:  # as it may be at an alias, and not here
                yield from measure_residual_noise(self._surface, plain)
            chosen = yield from self._polished(valley, plain)
        chosen.swing = self._swing(chosen.trial.x)
        return chosen

    def _swing(self, x: Array) -> float:
        if self._clues is None or not len(self._starts.nonlinear):
            return 0.0
        if (key := x.tobytes()) not in self._swings:
            self._swings[key] = self._clues.swing(x)
        return self._swings[key]

    def _tamest(self, chosen: Chosen, copies: Copies, search_on: SearchOn) -> Search[Chosen]:
        """A fit that is statistically as good, with no swing or pole between the data."""
        searched = False
        for _ in range(len(self._starts.nonlinear) + 1):
            if not chosen.swing > _SUSPECT:
                break
            if points := copies.unaliased(chosen.trial.x):
                yield from search_on(points)
            tamer = yield from self._tamer(chosen, copies)
            if tamer is None and chosen.swing > WILD and not (searched or chosen.valley.given):
                searched = True
                yield from search_on([])
                tamer = yield from self._tamer(chosen, copies)
            if tamer is None or copies.is_pointed_to(chosen.trial.x, tamer.trial.x):
                break
            chosen = tamer
        return chosen

    def _tamer(self, chosen: Chosen, copies: Copies) -> Search[Chosen | None]:
        surface = self._surface
        lowest = self._found.merit
        level = lowest + AS_GOOD * surface.variance(lowest) + 100 * surface.floor
        rivals = [v for v in self._found.valleys if v.merit <= level]
        places = [(v, x) for v in rivals for x in (v.x, *v.copies[::-1])]
        limit = min(_TAMER * chosen.swing, WILD)
        for valley, x in places[: _MOST_LOOKED_AT * 3]:
            if self._swing(x) < limit and (trial := (yield from surface.at(x))).merit <= level:
                found = yield from self._plain(
                    (yield from self._polished(valley, trial)), copies, False
                )
                if found.swing < limit:
                    return found
        return None

    def _measure(self, chosen: Chosen, onwards: bool) -> Search[None]:
        """Take the Jacobian. It may show a way `onwards` that rougher differences have missed."""
        surface = self._surface
        effects = chosen.valley.effects
        before = chosen.trial
        if not onwards:
            chosen.jacobian = chosen.jacobian or (
                yield from measure_jacobian(surface, before, effects)
            )
            return
        chosen.trial, chosen.jacobian = yield from to_the_bottom(
            surface, before, effects, chosen.jacobian
        )
        if chosen.trial is not before:
            self._found.add(chosen.valley, chosen.trial, True, effects)

    def _measure_skews(self, chosen: Chosen) -> Search[None]:
        if (
            chosen.jacobian
            and len(self._starts.nonlinear)
            and self._surface.run.left > 2 * len(chosen.trial.x)
        ):
            chosen.jacobian = yield from measure_skews(self._surface, chosen.trial, chosen.jacobian)

    def _drop_false_rivals(self, chosen: Chosen) -> Search[None]:
        """A descent that has stalled in the same valley differs only by what the Jacobian spans."""
        surface = self._surface
        jacobian = chosen.jacobian
        best = chosen.trial
        level = best.merit + AS_GOOD * surface.variance(best.cost)
        near = [
            v
            for v in self._found.valleys
            if v is not chosen.valley and best.merit < v.merit < level
        ]
        if not (near and jacobian) or jacobian.lost.all():
            return
        weights = surface.loss.weights(best.residuals)
        rows = jacobian.residuals[~jacobian.lost] * weights
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        gaps = (
            (yield from surface.residuals(np.array([v.x for v in near]))) - best.residuals
        ) * weights
        outside = np.square(gaps).sum(axis=1) - np.square(np.einsum("km,jm->kj", gaps, rows)).sum(
            axis=1
        )
        for valley, gap, left in zip(near, gaps, outside, strict=True):
            valley.arrived = valley.arrived and left > _STALLED * (gap @ gap) + 10 * surface.floor

    def _find_twins(self, chosen: Chosen, copies: Copies) -> Search[None]:
        """Copies that are more than rearrangements, which the data cannot tell from the answer."""
        surface = self._surface
        jacobian = chosen.jacobian
        best = chosen.trial
        if jacobian is None or jacobian.lost.any() or len(jacobian.flat):
            return
        roots = jacobian.orthonormal(surface.loss.weights(best.residuals), unit=True)
        errors = np.linalg.norm(roots, axis=0) * math.sqrt(surface.variance(best.cost))

        def is_new(x: Array) -> bool:
            return not any(copies.is_rearranged(old, x, errors) for old in (best.x, *chosen.twins))

        others = [x for x in (chosen.valley.x, *chosen.valley.copies) if is_new(x)]
        for x in others[: 2 * _MOST_TWINS]:
            if len(chosen.twins) == _MOST_TWINS or not is_new(x):
                continue
            tamer, wilder = sorted([self._swing(x), chosen.swing])
            if wilder > max(tamer / _TAMER, _SUSPECT):  # one is an alias of the other
                continue
            end = yield from descend(surface, (yield from surface.at(x)), EXACT, best.cost)
            twin = yield from copies.plainest(end.trial, [])
            same = abs(twin.merit - best.merit) <= 1e-7 * best.cost + 100 * surface.floor
            chosen.twins += [twin.x] * bool(same and is_new(twin.x))
