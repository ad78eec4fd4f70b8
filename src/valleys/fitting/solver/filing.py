"""What becomes of a descent's end: it is finished, checked, and filed among the valleys."""

import math

import numpy as np

from valleys.fitting.local.constrained import descend_within
from valleys.fitting.local.lockstep import ROUGH, End, descend
from valleys.fitting.local.surface import Surface, Trial
from valleys.fitting.solver import scans
from valleys.fitting.solver.conclusion import AS_GOOD
from valleys.fitting.solver.findings import Chosen, Findings, Valley
from valleys.fitting.solver.patience import has_pattern
from valleys.fitting.solver.rulers import Ruler
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.search.protocol import Publish, Search

_GAIN = 1e-4  # of the cost
_ELSEWHERE = 0.01  # a gain after which the noise is measured again
_MISPREDICTED = 1e-3, 0.1  # of the cost: then the linear parameters are doubted, and the constants
_SCANNED = 1.3  # times the best cost, below which parameters without a slope are scanned


class Filing:
    def __init__(
        self, surface: Surface, found: Findings, rulers: list[Ruler], whole: np.ndarray, local: bool
    ) -> None:
        self._surface = surface
        self._found = found
        self._run = surface.run
        self._rulers = rulers
        self._whole = whole
        self._local = local
        self.lowest: Trial | None = None
        self.idle = 0  # descents since the last gain
        self.pattern = False  # in the residuals of the best fit

    def incumbent(self) -> float:
        """A descent that cannot come below this is given up."""
        merit = self._found.merit
        surface = self._surface
        if merit >= self._run.infeasible:
            return math.inf
        return merit + min(AS_GOOD * surface.variance(merit), 2 * merit) + 100 * surface.floor

    def take(self, end: End) -> Search[Valley | None]:
        """File the end of a descent that has ignored constraints and flat parameters."""
        surface = self._surface
        trial = end.trial
        run = self._run
        if trial.cost == math.inf:
            self.idle += 1
            return None
        axes = scans.flat_axes(trial.x, end.effects, self._whole, self._rulers)
        worthy = trial.cost < _SCANNED * self._found.merit and not self._local
        while len(axes) and worthy and not self._found.same_as(surface, trial):
            trial = yield from scans.scan(surface, trial, axes, self._whole, self._rulers)
            further = end if trial is end.trial else (yield from descend(surface, trial, ROUGH))
            if not further.trial.cost < end.trial.cost * (1 - ROUGH):
                trial = end.trial
                break
            trial = (end := further).trial
        if run.constrained and trial.cost <= self.incumbent():
            trial = trial if trial.merit < math.inf else (yield from surface.at(trial.x))
            end = end._replace(trial=trial)
            if trial.merit >= run.infeasible or not end.arrived:
                end = yield from descend_within(surface, trial, self.incumbent())
        return (yield from self.keep(end))

    def keep(self, end: End) -> Search[Valley | None]:
        surface = self._surface
        found = self._found
        trial = end.trial
        before = self._found.merit
        twin = found.same_as(surface, trial) if trial.cost < math.inf else None
        self.idle += 1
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
            self.lowest = trial
            self.pattern = has_pattern(surface, trial, self._rulers)
        if found.merit < before * (1 - _GAIN) - surface.floor:
            self.idle = 0
            if found.merit < (1 - _ELSEWHERE) * before and not self._local:
                yield from measure_residual_noise(surface, trial)  # a wild point may have misled
        yield Publish(answer=found.answer(surface))
        return valley

    def _verified(self, end: End) -> Search[End]:
        """Evaluate an end whose residuals were only predicted from the linear probes."""
        surface = self._surface
        predicted = end.trial.cost
        real = yield from surface.at(end.trial.x)
        miss = abs(real.cost - predicted) - 1e4 * surface.floor
        if miss <= _MISPREDICTED[0] * predicted:
            return end._replace(trial=real)
        if miss > _MISPREDICTED[1] * predicted:
            surface.doubt_the_constants()
        if predicted <= self.incumbent() and real.cost < math.inf:
            return (yield from descend(surface, real, ROUGH, self.incumbent(), solving=False))
        return end._replace(trial=real, arrived=False)

    def follow_the_lowest(self) -> Search[None]:
        """It may be a probe, or a point of a descent that was given up."""
        surface = self._surface
        chosen = self._found.chosen
        level = min(
            self._found.merit, chosen.trial.cost - chosen.passed_over if chosen else math.inf
        )
        if surface.lowest.f < level * (1 - 10 * ROUGH) - 100 * surface.floor:
            start = yield from surface.at(surface.lowest.x)
            surface.lowest = surface.lowest._replace(f=level)
            yield from self.take((yield from descend(surface, start, ROUGH, solving=False)))
