"""The valleys that a fit has found. Copies of one solution give the same curve, and count once."""

import math
from dataclasses import dataclass, field

import numpy as np

from valleys._arrays import Array
from valleys.search.answer import Answer
from valleys.search.descent.surface import Surface, Trial

_SAME_FIT = 1e-6  # of the cost: the run's best point is then only a luckier rounding of the answer
_KEPT = 20  # valleys
_SKETCH = 512  # residuals that stand for a curve, so that memory follows neither data nor valleys
_SAME_COST, _SAME_CURVE, _SAME_PLACE = 2e-5, 1e-3, 1e-4


@dataclass
class Valley:
    x: Array
    cost: float
    merit: float
    sketch: Array
    arrived: bool


@dataclass
class Findings:
    """What the descents of a fit share, across its lanes and rounds."""

    valleys: list[Valley] = field(default_factory=list)  # best first
    best: Trial | None = None
    jacobian: Array | None = None  # at the best, a row for each free parameter
    jacobian_error: float = 0.0  # relative
    floor: float = 0.0

    @property
    def merit(self) -> float:
        return self.best.merit if self.best else math.inf

    def answer(self, infeasible: float) -> Answer | None:
        if self.best is None or self.best.record is None:
            return None
        return Answer(
            self.best.x,
            [self.best.record],
            slack=_SAME_FIT * self.best.cost + 100 * self.floor,
            valleys=[(v.x, v.cost) for v in self.valleys if v.arrived and v.merit < infeasible],
            converged=self.valleys[0].arrived,
            jacobian=self.jacobian,
            jacobian_error=self.jacobian_error,
        )

    def same_as(self, surface: Surface, trial: Trial) -> Valley | None:
        sketch, floor = _sketch(trial), 100 * surface.floor
        # With no more residuals than parameters, all roots have the same residuals.
        by_curve = surface.count > len(surface.free)
        for valley in self.valleys:
            if abs(valley.cost - trial.cost) <= _SAME_COST * trial.cost + floor:
                gap = valley.sketch - sketch
                if by_curve and gap @ gap <= _SAME_CURVE * (sketch @ sketch) + floor:
                    return valley
                if np.allclose(valley.x, trial.x, _SAME_PLACE, _SAME_PLACE * np.abs(trial.x).max()):
                    return valley
        return None

    def add(self, surface: Surface, trial: Trial, arrived: bool) -> None:
        if twin := self.same_as(surface, trial):
            if trial is self.best or (arrived and not twin.arrived):
                twin.x, twin.cost, twin.merit, twin.arrived = (
                    trial.x,
                    trial.cost,
                    trial.merit,
                    arrived,
                )
        elif trial.merit < math.inf:
            self.valleys.append(Valley(trial.x, trial.cost, trial.merit, _sketch(trial), arrived))
        self.valleys = sorted(self.valleys, key=lambda valley: valley.merit)[:_KEPT]


def _sketch(trial: Trial) -> Array:
    return trial.residuals[:: -(-len(trial.residuals) // _SKETCH)].copy()
