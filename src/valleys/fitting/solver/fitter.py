"""Rounds of descents, from guesses that the data and the best fits so far suggest."""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local.constrained import descend_within
from valleys.fitting.local.lockstep import FINE, ROUGH, Descents, descend
from valleys.fitting.local.surface import Surface, Trial
from valleys.fitting.solver.conclusion import Conclusion
from valleys.fitting.solver.filing import Filing
from valleys.fitting.solver.findings import Findings, Valley
from valleys.fitting.solver.guesses import Clues, Guesser
from valleys.fitting.solver.patience import (
    FOR_A_TAMER_FIT,
    has_pattern,
    has_rivals,
    patience,
)
from valleys.fitting.solver.rulers import Ruler
from valleys.fitting.solver.starts import Starts
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.fitting.solver.terms import ORDERLY_TERMS
from valleys.problem.losses import Loss
from valleys.search.protocol import Phase, Publish, Search
from valleys.search.run import Run

_WIDTHS = 6, 10  # descents in the first round, and in the others
_LOCKSTEP = 50  # nonlinear parameters in all of them together
# Of a descent; the fewer above so many nonlinear parameters.
_ITERATIONS = (40, 10)
_MANY = 12
_CARRIED = 2  # descents, into the next round
_RESERVE = 25  # evaluations per parameter, for the errors
_LONG = 500  # iterations, for the user's own start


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
    # Of residuals that come without data to guess from: their order along curves, and their scale.
    order: Ruler | None = None
    signal: float = 0.0


class Fitter:
    def __init__(self, facts: Facts, findings: Findings, run: Run) -> None:
        self._facts = facts
        self._found = findings
        self._run = run
        low, high = facts.box
        start = facts.starts[0] if len(facts.starts) else np.full(len(low), np.nan)
        free = np.flatnonzero((low < high) & ~facts.whole)
        whole = facts.whole & (low < high)
        signal = float(np.linalg.norm(facts.clues.responses)) if facts.clues else facts.signal
        self._surface = Surface(run, facts.box, free, facts.loss, signal)
        self._surface.eager = facts.clues is not None
        self._surface.log = facts.log
        clues = None if facts.local else facts.clues
        self._guesser = Guesser(run.rng, facts.box, facts.log, start, clues)
        self._starts = Starts(self._surface, self._guesser, facts.whole)
        self._conclusion = Conclusion(
            self._surface, findings, self._guesser, self._starts, start, clues
        )
        self._filing = Filing(self._surface, findings, self._guesser.rulers, whole, facts.local)
        self._rounds = 0
        self._opened = False
        self._unwound: Valley | None = None
        self._abreast: Descents | None = None

    def search(self) -> Search[None]:
        run = self._run
        facts = self._facts
        if not (yield from self._open()):
            return
        if facts.local:
            yield from self._conclusion.as_it_is(final=True)
            return
        while True:
            if not (short := run.left <= self._reserve):
                yield from self._round(self._width())
            if short or self._filing.idle + len(self._abreast or ()) >= self._patience():
                yield from self._finish_the_round()
            if short or self._filing.idle >= self._patience():
                yield from self._filing.follow_the_lowest()
                yield from self._conclusion.draw(None if short else self._search_on)
                if not (facts.insistent or short):
                    return
                if short:
                    yield from self._round(1, -math.inf)
            elif self._filing.idle:  # in case the run is cut short
                yield from self._conclusion.as_it_is()

    def spare(self) -> Search[None]:
        """For a free worker."""
        if self._opened and not self._facts.local:
            yield from self._round(1, -math.inf)
        else:
            yield Publish(phase=Phase.GUESS)
            yield from self._starts.one_guess()

    @property
    def _reserve(self) -> float:
        return min(_RESERVE * (self._run.dim + 2), self._run.budget / 3)

    def _open(self) -> Search[bool]:
        """Follow the user's starts, and learn the model's structure. False if it never works."""
        yield Publish(phase=Phase.GUESS)
        surface = self._surface
        places = []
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
        yield Publish(phase=Phase.DESCENT)
        local = self._facts.local
        # Without data to guess from, a first descent costs less than learning the structure.
        for place, whole in places or [(first, False)] * (not self._guesser.rulers):
            end = yield from descend(
                surface, place, FINE if places else ROUGH, math.inf, _LONG if local else 40
            )
            if valley := (yield from self._filing.take(end)):
                valley.given = valley.given or whole
        if not local:
            yield from self._conclusion.as_it_is() if places else ()
            yield from self._starts.examine(first)
            if len(surface.projection.linear) and places:
                yield from self._filing.take(
                    (yield from descend(surface, first, ROUGH, self._filing.incumbent()))
                )
        self._opened = True
        return True

    def _width(self) -> int:
        """A model without data to guess from is often a slow one, and takes no lockstep."""
        orderly = len(self._starts.terms.found) >= ORDERLY_TERMS
        if not self._guesser.rulers or self._run.workers > 1 or orderly:
            return 1
        self._rounds += 1
        wanted = max(
            self._patience() - self._filing.idle - len(self._abreast or ()), _WIDTHS[0] / 2
        )
        wanted = math.inf if self._facts.insistent else wanted
        return math.ceil(min(_WIDTHS[self._rounds > 1], self._room(), wanted))

    def _room(self) -> int:
        """For descents in one round."""
        surface = self._surface
        nonlinear = max(len(self._starts.nonlinear), 1)
        by_memory = surface.batch // (2 * len(surface.free) + 2) - _CARRIED
        return max(1, min(_WIDTHS[1], _LOCKSTEP // nonlinear, by_memory))

    def _round(self, width: int, reserve: float | None = None) -> Search[None]:
        run = self._run
        found = self._found
        yield Publish(phase=Phase.GUESS)
        if self._is_in_doubt() and self._guesser.rulers and found.valleys[0] is not self._unwound:
            self._unwound = found.valleys[0]
            yield from self._conclusion.unwind()
        starts = yield from self._starts.some(found.valleys, width, self._is_in_doubt())
        self._filing.idle += width - len(starts)
        if run.constrained and starts and run.rng.random() < 0.5:  # or they wait till later
            yield Publish(phase=Phase.DESCENT)
            first, _ = starts.pop()
            yield from self._filing.keep(
                (yield from descend_within(self._surface, first, self._filing.incumbent()))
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
            yield Publish(phase=Phase.DESCENT)
            for end in (yield from descents.advance(self._filing.incumbent(), reserve)):
                if valley := (yield from self._filing.take(end)):
                    valley.hits += end.tag is True

    def _search_on(self, points: list[Array]) -> Search[None]:
        """For a tamer fit: from these points, or if there are none, as long again."""
        if points:
            starts = yield from self._starts.around(np.array(points))
            yield from self._descend([(one, False) for one in starts], self._reserve)
            return
        until = (
            self._filing.idle
            + FOR_A_TAMER_FIT[0]
            + FOR_A_TAMER_FIT[1] * len(self._starts.nonlinear)
        )
        while self._filing.idle < until and self._run.left > self._reserve:
            yield from self._round(self._room() if self._run.workers == 1 else 1)
        yield from self._finish_the_round()

    def _is_in_doubt(self) -> bool:
        return self._filing.pattern or has_rivals(self._surface, self._found.valleys)

    def _patience(self) -> float:
        sizes = len(self._starts.nonlinear), len(self._starts.terms.found)
        order = self._facts.order
        best = self._filing.lowest
        clean = order and best and not has_pattern(self._surface, best, [order])
        signs = self._filing.pattern, bool(self._guesser.rulers or clean)
        return patience(self._surface, self._found.valleys, *sizes, *signs)
