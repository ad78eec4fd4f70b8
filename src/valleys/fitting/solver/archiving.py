"""Finishes the end of a descent, checks it, and files it among the valleys."""

import math

import numpy as np

from valleys.fitting.data.axes import PredictorAxis
from valleys.fitting.local.constrained import descend_within
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.local.levenberg_marquardt import ROUGH, DescentEnd, descend
from valleys.fitting.solver import scans
from valleys.fitting.solver.minima import Chosen, Minima, Valley
from valleys.fitting.solver.patience import has_pattern
from valleys.fitting.solver.postprocessing import AS_GOOD
from valleys.fitting.solver.structure import measure_residual_noise
from valleys.search.protocol import Publish, Search

_GAIN = 1e-4  # of the cost
_ELSEWHERE = 0.01  # a gain after which the noise is measured again
_MISPREDICTED = 1e-3, 0.1  # of the cost: then the linear parameters are doubted, and the constants
_SCANNED = 1.3  # times the best cost, below which parameters without a slope are scanned


class Archiving:
    """Updates the archive of minima, and counts the descents since the last gain."""

    def __init__(
        self,
        evaluator: Evaluator,
        found: Minima,
        predictors: list[PredictorAxis],
        integer: np.ndarray,
        local: bool,
    ) -> None:
        self._evaluator = evaluator
        self._found = found
        self._run = evaluator.run
        self._predictors = predictors
        self._integer = integer
        self._local = local
        self.lowest: Trial | None = None
        self.idle = 0  # descents since the last gain
        self.pattern = False  # in the residuals of the best fit

    def incumbent(self) -> float:
        """Return the cost that a descent must be able to come below, or be given up."""
        merit = self._found.merit
        evaluator = self._evaluator
        if merit >= self._run.infeasible:
            return math.inf
        return merit + min(AS_GOOD * evaluator.variance(merit), 2 * merit) + 100 * evaluator.floor

    def take(self, end: DescentEnd) -> Search[Valley | None]:
        """File the end of a descent that has ignored constraints and flat parameters."""
        evaluator = self._evaluator
        trial = end.trial
        run = self._run
        if trial.cost == math.inf:
            self.idle += 1
            return None
        axes = scans.flat_axes(evaluator, end, self._integer, self._predictors)
        worthy = trial.cost < _SCANNED * self._found.merit and not self._local
        while len(axes) and worthy and not self._found.same_as(evaluator, trial):
            trial = yield from scans.scan(evaluator, trial, axes, self._integer, self._predictors)
            further = end if trial is end.trial else (yield from descend(evaluator, trial, ROUGH))
            if not further.trial.cost < end.trial.cost * (1 - ROUGH):
                trial = end.trial
                break
            trial = (end := further).trial
        if run.constrained and trial.cost <= self.incumbent():
            trial = trial if trial.merit < math.inf else (yield from evaluator.at(trial.x))
            end = end._replace(trial=trial)
            if trial.merit >= run.infeasible or not end.converged:
                end = yield from descend_within(evaluator, trial, self.incumbent())
        return (yield from self.keep(end))

    def keep(self, end: DescentEnd) -> Search[Valley | None]:
        """File a finished end as a new valley or as a known one, and return that valley."""
        evaluator = self._evaluator
        found = self._found
        trial = end.trial
        before = self._found.merit
        same = found.same_as(evaluator, trial) if trial.cost < math.inf else None
        self.idle += 1
        settles = same and (
            (end.converged and not same.converged) or same.merit >= self._run.infeasible
        )
        if same and not (
            settles or trial.cost < same.cost * (1 - 10 * ROUGH) - 100 * evaluator.floor
        ):
            if end.converged:
                same.add_copy(trial.x)
            return same
        if trial.merit == math.inf and trial.cost < math.inf:
            end = yield from self._verified(end)
        if (trial := end.trial).merit == math.inf or trial.cost == math.inf:
            return None
        if same and trial.merit > same.merit * (1 + _GAIN) + 100 * evaluator.floor:
            return None
        valley = found.add(
            same or found.same_as(evaluator, trial), trial, end.converged, end.column_norms
        )
        if valley is found.valleys[0] and not (found.chosen and found.chosen.final and same):
            found.chosen = Chosen(valley, trial)
            self.lowest = trial
            self.pattern = has_pattern(evaluator, trial, self._predictors)
        if found.merit < before * (1 - _GAIN) - evaluator.floor:
            self.idle = 0
            if found.merit < (1 - _ELSEWHERE) * before and not self._local:
                yield from measure_residual_noise(evaluator, trial)  # a wild point may have misled
        yield Publish(answer=found.answer(evaluator))
        return valley

    def _verified(self, end: DescentEnd) -> Search[DescentEnd]:
        """Evaluate an end whose residuals were only predicted from the linear probes."""
        evaluator = self._evaluator
        predicted = end.trial.cost
        real = yield from evaluator.at(end.trial.x)
        miss = abs(real.cost - predicted) - 1e4 * evaluator.floor
        if miss <= _MISPREDICTED[0] * predicted:
            return end._replace(trial=real)
        if miss > _MISPREDICTED[1] * predicted:
            evaluator.forget_constant_probes()
        if predicted <= self.incumbent() and real.cost < math.inf:
            return (yield from descend(evaluator, real, ROUGH, self.incumbent(), projected=False))
        return end._replace(trial=real, converged=False)

    def follow_the_lowest(self) -> Search[None]:
        """Descend from the run's lowest point, if that is a probe or an abandoned descent's."""
        evaluator = self._evaluator
        chosen = self._found.chosen
        level = min(
            self._found.merit, chosen.trial.cost - chosen.passed_over if chosen else math.inf
        )
        if evaluator.lowest.f < level * (1 - 10 * ROUGH) - 100 * evaluator.floor:
            start = yield from evaluator.at(evaluator.lowest.x)
            evaluator.lowest = evaluator.lowest._replace(f=level)
            yield from self.take((yield from descend(evaluator, start, ROUGH, projected=False)))
