"""Restarted Gauss–Newton descents, from guesses that the data and the best fits so far suggest."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.methods._base import Method
from valleys.methods.auto.method import Auto
from valleys.methods.least_squares.findings import Findings
from valleys.methods.least_squares.guesses import Clues, Guesser
from valleys.methods.least_squares.plainest import plainest
from valleys.methods.least_squares.starts import Starts
from valleys.methods.least_squares.structure import measure_residual_noise
from valleys.problem.losses import Loss
from valleys.search.descent.gauss_newton import EXACT, ROUGH, descend
from valleys.search.descent.surface import Surface, Trial
from valleys.search.lanes import Lanes, endlessly
from valleys.search.run import Run, Search, observe

# Descents without a gain: so many, and so many more for each nonlinear parameter.
_PATIENCE = 15, 15
_PATTERN = 3  # standard errors of likeness between neighbouring residuals: something is missed
_PATTERN_PATIENCE = 4  # times as long, then
_LONG = 500  # iterations
_EXACT_ENOUGH, _ELSEWHERE = 1e-13, 0.01  # noise that needs no second look; a gain that earns one
_GAIN = 1e-4  # of the cost
_RESERVE = 40  # evaluations per parameter
_CONTENDER = 10  # residual variances: a valley this near the best is followed to its bottom


@dataclass(frozen=True, kw_only=True, eq=False)
class LeastSquares(Method):
    """Made anew for each fit, since it holds that fit's facts and `findings`."""

    name = "least-squares"
    ends_by_itself = True
    zooms_above = math.inf

    low: Array
    high: Array
    log: np.ndarray
    whole: np.ndarray
    starts: Array  # rows, with NaN where a parameter has no start
    loss: Loss
    clues: Clues | None
    insistent: bool  # it spends the whole budget
    findings: Findings = field(default_factory=Findings)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "loss": self.loss.name, "f_scale": self.loss.scale}

    def search(self, run: Run) -> Search[None]:
        return _Fitter(self, run).search()

    def lanes(self, run: Run) -> Lanes:
        """Further descents run beside the first, and share its findings."""
        run.batch_size, starts = 1, self.starts[:0]
        helper = replace(self, starts=starts, insistent=True)
        return Lanes(
            run, [self.search(run)], endlessly(lambda: _Fitter(helper, run, leads=False).search())
        )


class WholeLeastSquares(LeastSquares):
    """With no continuous parameter there is no Jacobian to follow, so `auto` searches the sum."""

    ends_by_itself = False

    def search(self, run: Run) -> Search[None]:
        if len(self.starts):
            yield from observe(np.where(np.isnan(self.starts), self.low, self.starts), natural=True)
        yield from Auto().search(run)

    def lanes(self, run: Run) -> Lanes:
        return Method.lanes(self, run)


class _Fitter:
    def __init__(self, given: LeastSquares, run: Run, leads: bool = True) -> None:
        self._leads = leads  # only one of several may finish the fit
        self._given, self._run, self._found = given, run, given.findings
        self._start = given.starts[0] if len(given.starts) else np.full(len(given.low), np.nan)
        free = np.flatnonzero((given.low < given.high) & ~given.whole)
        signal = float(np.linalg.norm(given.clues.responses)) if given.clues else 0.0
        self._surface = Surface(run, given.low, given.high, free, given.loss, signal)
        self._guesser = Guesser(run.rng, given.low, given.high, given.log, self._start, given.clues)
        self._starts = Starts(self._surface, self._guesser, given.whole)
        self._finished: Trial | None = None

    def search(self) -> Search[None]:
        run, found, idle = self._run, self._found, 0
        if not (yield from self._open()):
            return
        while True:
            run.phase, before = "guess", found.merit
            yield from self._follow((yield from self._starts.next(found.valleys)))
            idle = 0 if found.merit < before * (1 - _GAIN) - self._surface.floor else idle + 1
            # The errors need evaluations too, which the next descent might use up.
            short = run.left < _RESERVE * (run.dim + 2)
            if self._leads and (idle >= self._patience() or short):
                if self._surface.lowest.f < found.merit * (1 - ROUGH) - self._surface.floor:
                    yield from self._follow((yield from self._surface.at(self._surface.lowest.x)))
                yield from self._finish(simplify=not short)
                if not (self._given.insistent or short):
                    return

    def _open(self) -> Search[bool]:
        """Follow the user's starts, and learn the model's structure. False if it never works."""
        self._run.phase, surface, places = "guess", self._surface, []
        for start in self._given.starts:
            places.append((yield from self._starts.given(start)))
        places = [place for place in places if place.cost < math.inf]
        first = places[0] if places else (yield from self._starts.first())
        if first.cost == math.inf:
            return False
        surface.signal = surface.signal or float(np.linalg.norm(first.residuals)) or 1.0
        yield from measure_residual_noise(surface, first)
        # Without data to guess from, a first descent costs less than learning the structure.
        descended = places or [first] * (not self._guesser.rulers)
        for place in descended:
            yield from self._follow(place)
        yield from self._starts.examine(first)
        if len(surface.linear) or not descended:
            yield from self._follow((yield from surface.at(first.x, len(surface.linear) > 0)))
        return True

    def _patience(self) -> float:
        best, surface, nonlinear = self._found.best, self._surface, len(self._starts.nonlinear)
        descents = _PATIENCE[0] + _PATIENCE[1] * nonlinear
        if best is None or best.merit >= self._run.infeasible:
            return _PATTERN_PATIENCE * descents
        if not nonlinear and not (self._run.constrained or surface.loss.robust):
            return 0
        if best.cost <= 1e4 * surface.floor and surface.count > len(surface.free):
            return _PATIENCE[0]
        weighted = best.residuals * surface.loss.weights(best.residuals)
        if any(ruler.autocorrelation(weighted) > _PATTERN for ruler in self._guesser.rulers):
            return _PATTERN_PATIENCE * descents
        could_show = self._guesser.rulers and surface.count >= (2 * _PATTERN) ** 2
        return descents if could_show else 2 * descents

    def _follow(self, start: Trial) -> Search[None]:
        """Descend, and to the very bottom if that is or nearly is the best."""
        run, surface, found = self._run, self._surface, self._found
        if start.cost == math.inf:
            return
        spare = max(surface.count - len(surface.free), 1)
        incumbent = found.merit * (1 + min(_CONTENDER / spare, 1)) + 100 * surface.floor
        run.phase, incumbent = (
            "descent",
            incumbent if found.merit < self._run.infeasible else math.inf,
        )
        if run.constrained and run.rng.random() < 0.5:  # or else the constraints wait till later
            end, arrived, worthy = (yield from surface.at(start.x)), False, True
        else:
            end, arrived, _ = yield from descend(surface, start, ROUGH, incumbent)
            twin = found.same_as(surface, end)
            news = twin is None or end.cost < found.merit * (1 - _GAIN)
            worthy = end.cost <= incumbent and (news or end.merit >= self._run.infeasible)
        if worthy and end.cost < math.inf:
            end.basis = None
            end, arrived, jacobian = yield from descend(
                surface, end, EXACT, incumbent, run.constrained
            )
            if surface.noise > _EXACT_ENOUGH and end.merit < (1 - _ELSEWHERE) * found.merit:
                yield from measure_residual_noise(surface, end)  # a wild point may have misled
            if end.merit < found.merit:
                found.best, found.jacobian = end, jacobian
                found.jacobian_error, found.floor = math.sqrt(surface.noise), surface.floor
        found.add(surface, end, arrived)
        run.answer = found.answer(run.infeasible)

    def _finish(self, simplify: bool) -> Search[None]:
        """Choose the plainest copy of the best fit, and take central differences for its errors."""
        surface, found, best = self._surface, self._found, self._found.best
        if best is None or best is self._finished or found.jacobian is None:
            return
        self._run.phase, axes = "errors", surface.free
        if simplify and not found.valleys[0].arrived:  # it was crawling along a narrow valley
            for solving in (True, False)[not len(surface.linear) or self._run.constrained :]:
                start = yield from surface.at(best.x, solving)
                last = yield from descend(
                    surface, start, EXACT, math.inf, self._run.constrained, _LONG
                )
                best = min(best, last.end, key=lambda trial: trial.merit)
            if best is not found.best:
                del found.valleys[0]
        if simplify and surface.count > len(axes) and best.merit < self._run.infeasible:
            best = yield from plainest(surface, best, self._guesser.rulers, self._start)
        sizes = np.where(best.x[axes] == 0, 1.0, np.abs(best.x[axes]))
        _, rough, _ = yield from surface.jacobian(
            best, axes, surface.steps(best.x, axes, sizes, None)
        )
        norms = np.linalg.norm(rough, axis=1)
        # A parameter that has ended near zero has a scale that its size does not show.
        sizes = np.maximum(sizes, np.minimum(math.sqrt(best.cost) / (norms + 1e-300), 1e6 * sizes))
        steps = surface.steps(best.x, axes, sizes, norms, power=1 / 3)
        behind = best.x[axes] - steps
        inside = (surface.low[axes] <= behind) & (behind <= surface.high[axes])
        _, jacobian, _ = yield from surface.jacobian(
            best, axes, steps, np.where(inside, -steps, steps / 2)
        )
        if found.merit < best.merit * (1 - ROUGH) - 100 * surface.floor:  # another lane has won
            return
        found.jacobian = jacobian
        found.best, found.jacobian_error, self._finished = best, surface.noise ** (2 / 3), best
        found.add(surface, best, arrived=True)
        self._run.answer = found.answer(self._run.infeasible)
