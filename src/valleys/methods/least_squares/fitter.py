"""Rounds of descents, from guesses that the data and the best fits so far suggest."""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.methods.least_squares import scans
from valleys.methods.least_squares.conclusion import AS_GOOD, Conclusion
from valleys.methods.least_squares.findings import Chosen, Findings, Valley
from valleys.methods.least_squares.guesses import Clues, Guesser
from valleys.methods.least_squares.starts import Starts
from valleys.methods.least_squares.structure import measure_residual_noise
from valleys.methods.least_squares.terms import ORDERLY_TERMS
from valleys.problem.losses import Loss
from valleys.search.residuals.constrained import descend_within
from valleys.search.residuals.lockstep import FINE, ROUGH, Descents, End, descend
from valleys.search.residuals.surface import Surface, Trial
from valleys.search.run import Run, Search

# Descents without a gain that end the search: so many, and so many more per nonlinear parameter.
_CLEAN = (6, 4)  # when the residuals could show a pattern, and show none
_UNKNOWN = (20, 12)  # when they are too few to tell, or have no x
_MISSED = (60, 40)  # when they show one
_CONFIRMED = 4  # descents from fresh starts that agree
_SOONER = 0.4  # of the patience, which is left then or after a good start
_LONGER = 2  # times the patience, for a clean fit that no fresh start has reached
_RIVAL = 15  # residual variances above the best
_PURSUIT = 2.5  # terms, above which the patience falls with their square
_PATTERN = 3  # standard errors of likeness between neighbouring residuals: something is missed
_WIDTHS = 6, 10  # descents in the first round, and in the others
_LOCKSTEP = 50  # nonlinear parameters in all of them together
_ITERATIONS, _MANY = (40, 10), 12  # of a descent; the fewer above so many nonlinear parameters
_CARRIED = 2  # descents, into the next round
_ELSEWHERE = 0.01  # a gain after which the noise is measured again
_GAIN = 1e-4  # of the cost
_RESERVE = 25  # evaluations per parameter, for the errors
_LONG = 500  # iterations, for the user's own start
_MISPREDICTED = 1e-3, 0.1  # of the cost: then the linear parameters are doubted, and the constants
_SCANNED = 1.3  # times the best cost


@dataclass(frozen=True, eq=False)
class Facts:
    box: Array  # the lows, and the highs
    log: np.ndarray
    whole: np.ndarray
    starts: Array  # rows, with NaN where a parameter has no start
    loss: Loss
    clues: Clues | None
    insistent: bool  # it spends the whole budget
    local: bool  # it only descends from the starts


class Fitter:
    def __init__(self, facts: Facts, findings: Findings, run: Run) -> None:
        self._facts, self._found, self._run, (low, high) = facts, findings, run, facts.box
        start = facts.starts[0] if len(facts.starts) else np.full(len(low), np.nan)
        free, self._whole = np.flatnonzero((low < high) & ~facts.whole), facts.whole & (low < high)
        signal = float(np.linalg.norm(facts.clues.responses)) if facts.clues else 0.0
        self._surface = Surface(run, facts.box, free, facts.loss, signal)
        self._surface.eager = facts.clues is not None
        clues = None if facts.local else facts.clues
        self._guesser = Guesser(run.rng, facts.box, facts.log, start, clues)
        self._starts = Starts(self._surface, self._guesser, facts.whole)
        self._conclusion = Conclusion(
            self._surface, findings, self._guesser, self._starts, start, clues
        )
        self._idle = self._rounds = 0  # descents since the last gain; and rounds in all
        self._opened = self._pattern = False
        self._unwound: Valley | None = None
        self._abreast: Descents | None = None

    def search(self) -> Search[None]:
        run, facts = self._run, self._facts
        if not (yield from self._open()):
            return
        if facts.local:
            yield from self._conclusion.as_it_is(final=True)
            return
        while True:
            if not (short := run.left <= self._reserve):
                yield from self._round(self._width())
            if short or self._idle + len(self._abreast or ()) >= self._patience():
                yield from self._finish_the_round()
            if short or self._idle >= self._patience():
                yield from self._follow_the_lowest()
                yield from self._conclusion.draw(None if short else self._search_on)
                if not (facts.insistent or short):
                    return
                if short:
                    yield from self._round(1, -math.inf)
            elif self._idle:  # in case the run is cut short
                yield from self._conclusion.as_it_is()

    def spare(self) -> Search[None]:
        """For a free worker."""
        if self._opened and not self._facts.local:
            yield from self._round(1, -math.inf)
        else:
            self._run.phase = "guess"
            yield from self._starts.one_guess()

    @property
    def _reserve(self) -> float:
        return min(_RESERVE * (self._run.dim + 2), self._run.budget / 3)

    def _open(self) -> Search[bool]:
        """Follow the user's starts, and learn the model's structure. False if it never works."""
        self._run.phase, surface, places = "guess", self._surface, []
        for start in self._facts.starts:
            places.append(((yield from self._starts.given(start)), not np.isnan(start).any()))
        places = [(place, whole) for place, whole in places if place.cost < math.inf]
        if self._facts.local and not places:
            return False
        first = places[0][0] if places else (yield from self._starts.first())
        if first.cost == math.inf:
            return False
        surface.signal = surface.signal or float(np.linalg.norm(first.residuals)) or 1.0
        yield from measure_residual_noise(surface, first)
        self._run.phase, local = "descent", self._facts.local
        # Without data to guess from, a first descent costs less than learning the structure.
        for place, whole in places or [(first, False)] * (not self._guesser.rulers):
            end = yield from descend(
                surface, place, FINE if places else ROUGH, math.inf, _LONG if local else 40
            )
            if valley := (yield from self._take(end)):
                valley.given = valley.given or whole
        if not local:
            yield from self._conclusion.as_it_is() if places else ()
            yield from self._starts.examine(first)
            if len(surface.projection.linear) and places:
                yield from self._take(
                    (yield from descend(surface, first, ROUGH, self._incumbent()))
                )
        self._opened = True
        return True

    def _width(self) -> int:
        """A model without data to guess from is often a slow one, and takes no lockstep."""
        orderly = len(self._starts.terms.found) >= ORDERLY_TERMS
        if not self._guesser.rulers or self._run.workers > 1 or orderly:
            return 1
        self._rounds += 1
        wanted = max(self._patience() - self._idle - len(self._abreast or ()), _WIDTHS[0] / 2)
        wanted = math.inf if self._facts.insistent else wanted
        return math.ceil(min(_WIDTHS[self._rounds > 1], self._room(), wanted))

    def _room(self) -> int:
        """For descents in one round."""
        surface, nonlinear = self._surface, max(len(self._starts.nonlinear), 1)
        by_memory = surface.batch // (2 * len(surface.free) + 2) - _CARRIED
        return max(1, min(_WIDTHS[1], _LOCKSTEP // nonlinear, by_memory))

    def _round(self, width: int, reserve: float | None = None) -> Search[None]:
        run, found = self._run, self._found
        run.phase = "guess"
        if self._is_in_doubt() and self._guesser.rulers and found.valleys[0] is not self._unwound:
            self._unwound = found.valleys[0]
            yield from self._conclusion.unwind()
        starts = yield from self._starts.some(found.valleys, width, self._is_in_doubt())
        self._idle += width - len(starts)
        if run.constrained and starts and run.rng.random() < 0.5:  # or they wait till later
            run.phase, (first, _) = "descent", starts.pop()
            yield from self._keep(
                (yield from descend_within(self._surface, first, self._incumbent()))
            )
        if width <= _CARRIED or width > self._room():
            yield from self._descend(starts, self._reserve if reserve is None else reserve)
            return
        # The slowest descents of a round go on beside those of the next.
        if self._abreast is None or self._abreast.projection is not self._surface.projection:
            yield from self._finish_the_round()
            self._abreast = Descents(self._surface, self._room() + _CARRIED)
        yield from self._descend(starts, self._reserve, self._abreast, _CARRIED)

    def _finish_the_round(self) -> Search[None]:
        if self._abreast:
            yield from self._descend([], self._reserve, self._abreast)

    def _descend(
        self,
        starts: list[tuple[Trial, bool]],
        reserve: float,
        descents: Descents | None = None,
        carried: int = 0,
    ) -> Search[None]:
        if descents is None:
            box = self._starts.terms.box_for(starts[0][0].x) if len(starts) == 1 else None
            descents = Descents(self._surface, len(starts), box=box)
        for start, fresh in starts:
            descents.start(start, ROUGH, _ITERATIONS[len(self._starts.nonlinear) > _MANY], fresh)
        while len(descents) > carried:
            self._run.phase = "descent"
            for end in (yield from descents.advance(self._incumbent(), reserve)):
                if valley := (yield from self._take(end)):
                    valley.hits += end.tag is True

    def _search_on(self, points: list[Array]) -> Search[None]:
        """For a tamer fit: from these points, or if there are none, as long again."""
        if points:
            starts = yield from self._starts.around(np.array(points))
            yield from self._descend([(one, False) for one in starts], self._reserve)
            return
        until = self._idle + _UNKNOWN[0] + _UNKNOWN[1] * 3 * len(self._starts.nonlinear)
        while self._idle < until and self._run.left > self._reserve:
            yield from self._round(self._room() if self._run.workers == 1 else 1)
        yield from self._finish_the_round()

    def _incumbent(self) -> float:
        """A descent that cannot come below this is given up."""
        merit, surface = self._found.merit, self._surface
        if merit >= self._run.infeasible:
            return math.inf
        return merit + min(AS_GOOD * surface.variance(merit), 2 * merit) + 100 * surface.floor

    def _is_in_doubt(self) -> bool:
        """Among valleys that chance could reorder, even a clean one may well not be the best."""
        if self._pattern or len(valleys := self._found.valleys) < 2:
            return self._pattern
        near = valleys[0].merit + _RIVAL * self._surface.variance(valleys[0].merit)
        return sum(other.arrived and other.merit < near for other in valleys[1:5]) >= 1 + (
            valleys[0].hits >= _CONFIRMED
        )

    def _patience(self) -> float:
        surface, nonlinear = self._surface, len(self._starts.nonlinear)
        best = self._found.valleys[0] if self._found.valleys else None
        if best is None or best.merit >= self._run.infeasible:
            return _MISSED[0] + _MISSED[1] * nonlinear
        if not nonlinear and not (self._run.constrained or surface.loss.weighted):
            return 0
        if surface.count <= len(surface.free):  # every root is wanted
            return 2 * (_UNKNOWN[0] + _UNKNOWN[1] * nonlinear)
        if best.cost <= 1e4 * surface.floor:
            return _CLEAN[0]
        could_show = self._guesser.rulers and surface.count >= (2 * _PATTERN) ** 2
        doubtful = self._is_in_doubt()
        fixed, each = _MISSED if doubtful else _CLEAN if could_show else _UNKNOWN
        confirmed = best.hits >= _CONFIRMED * (1 + 2 * doubtful) and not best.idle.any()
        trusted = confirmed or (best.given and not self._pattern)
        factor = _SOONER if trusted else 1 if best.hits or doubtful else _LONGER
        # A descent that starts by moving a term is worth many others.
        pursuit = max(1, len(self._starts.terms.found) / _PURSUIT) ** 2
        return max((fixed + each * nonlinear) / pursuit, _CLEAN[0]) * factor

    def _take(self, end: End) -> Search[Valley | None]:
        """File the end of a descent that has ignored constraints and flat parameters."""
        surface, trial, run = self._surface, end.trial, self._run
        if trial.cost == math.inf:
            self._idle += 1
            return None
        axes = scans.flat_axes(trial.x, end.effects, self._whole, self._guesser.rulers)
        worthy = trial.cost < _SCANNED * self._found.merit and not self._facts.local
        while len(axes) and worthy and not self._found.same_as(surface, trial):
            trial = yield from scans.scan(surface, trial, axes, self._whole, self._guesser.rulers)
            further = end if trial is end.trial else (yield from descend(surface, trial, ROUGH))
            if not further.trial.cost < end.trial.cost * (1 - ROUGH):
                trial = end.trial
                break
            trial = (end := further).trial
        if run.constrained and trial.cost <= self._incumbent():
            trial = trial if trial.merit < math.inf else (yield from surface.at(trial.x))
            end = end._replace(trial=trial)
            if trial.merit >= run.infeasible or not end.arrived:
                end = yield from descend_within(surface, trial, self._incumbent())
        return (yield from self._keep(end))

    def _keep(self, end: End) -> Search[Valley | None]:
        surface, found, trial, before = self._surface, self._found, end.trial, self._found.merit
        twin = found.same_as(surface, trial) if trial.cost < math.inf else None
        self._idle += 1
        settles = twin and (
            (end.arrived and not twin.arrived) or twin.merit >= self._run.infeasible
        )
        if twin and not (
            settles or trial.cost < twin.cost * (1 - 10 * ROUGH) - 100 * surface.floor
        ):
            if end.arrived:
                twin.add_copy(trial.x)
            return twin
        if trial.merit == math.inf and trial.cost < math.inf:
            end = yield from self._verified(end)
        if (trial := end.trial).merit == math.inf or trial.cost == math.inf:
            return None
        if twin and trial.merit > twin.merit * (1 + _GAIN) + 100 * surface.floor:
            return None
        valley = found.add(twin or found.same_as(surface, trial), trial, end.arrived, end.effects)
        if valley is found.valleys[0] and not (found.chosen and found.chosen.final and twin):
            found.chosen = Chosen(valley, trial)
            weighted = trial.residuals * surface.loss.weights(trial.residuals)
            rulers = self._guesser.rulers if trial.cost > 1e4 * surface.floor else []
            self._pattern = any(ruler.autocorrelation(weighted) > _PATTERN for ruler in rulers)
        if found.merit < before * (1 - _GAIN) - surface.floor:
            self._idle = 0
            if found.merit < (1 - _ELSEWHERE) * before and not self._facts.local:
                yield from measure_residual_noise(surface, trial)  # a wild point may have misled
        self._run.answer = found.answer(surface)
        return valley

    def _verified(self, end: End) -> Search[End]:
        """Evaluate an end whose residuals were only predicted from the linear parameters' probes."""
        surface, predicted = self._surface, end.trial.cost
        real = yield from surface.at(end.trial.x)
        miss = abs(real.cost - predicted) - 1e4 * surface.floor
        if miss <= _MISPREDICTED[0] * predicted:
            return end._replace(trial=real)
        if miss > _MISPREDICTED[1] * predicted:
            surface.doubt_the_constants()
        if predicted <= self._incumbent() and real.cost < math.inf:
            return (yield from descend(surface, real, ROUGH, self._incumbent(), solving=False))
        return end._replace(trial=real, arrived=False)

    def _follow_the_lowest(self) -> Search[None]:
        """It may be a probe, or a point of a descent that was given up."""
        surface, chosen = self._surface, self._found.chosen
        level = min(
            self._found.merit, chosen.trial.cost - chosen.passed_over if chosen else math.inf
        )
        if surface.lowest.f < level * (1 - 10 * ROUGH) - 100 * surface.floor:
            start, surface.lowest = (
                (yield from surface.at(surface.lowest.x)),
                surface.lowest._replace(f=level),
            )
            yield from self._take((yield from descend(surface, start, ROUGH, solving=False)))
