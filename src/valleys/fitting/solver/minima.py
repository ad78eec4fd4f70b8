"""The valleys that a fit has found. Copies of one solution give the same curve, and count once."""

import math
from dataclasses import dataclass, field

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.search.answer import Answer, Jacobian

_SAME_FIT = 1e-6  # of the cost: the run's best point is then only a luckier rounding of the answer
_JITTER = 0.05  # residual variances, by which jitter may favour a point beside the answer
_LUCKIEST = 10  # times the measured jitter of a cost: the most that luck explains
# Valleys, and copies of each.
_KEPT = 20
_COPIES = 8
_SKETCH = 512  # residuals that stand for a curve, so that memory follows neither data nor valleys
_SAME_PLACE = 1e-4
# Two valleys are one if their costs, and the squared gap between their residuals, are this close.
_SAME = (2e-5, 1e-3), (1e-3, 2e-5)
_NO_EFFECT = 0.01  # of the residuals' length, when a parameter changes by its own size


@dataclass(eq=False)
class Valley:
    """A minimum. `sketch` is a sample of its residuals, by which it is recognised."""

    x: Array
    cost: float
    merit: float
    sketch: Array
    converged: bool
    column_norms: Array  # of each parameter on the residuals, per unit; NaN where unknown
    copies: list[Array] = field(default_factory=list)  # other places with the same curve
    hits: int = 0  # descents from fresh starts that have ended here
    given: bool = False  # a whole start of the user's has led here

    @property
    def idle(self) -> np.ndarray:
        """Which parameters hardly affect the residuals there."""
        return self.column_norms * np.abs(self.x) < _NO_EFFECT * math.sqrt(self.cost)

    def add_copy(self, x: Array) -> None:
        new = all((np.abs(x - old) > 0.01 * np.abs(x)).any() for old in (self.x, *self.copies))
        if new and len(self.copies) < _COPIES:
            self.copies.append(x)


@dataclass
class Chosen:
    """The point that is reported. It may be a little above the best, if it makes more sense."""

    valley: Valley
    trial: Trial
    jacobian: Jacobian | None = None
    indistinguishable: list[Array] = field(default_factory=list)
    aliasing: float = 0.0
    final: bool = False
    passed_over: float = 0.0  # by how much a point that it was preferred to is lower


@dataclass
class Minima:
    """What the descents of a fit share, across its lanes and rounds."""

    valleys: list[Valley] = field(default_factory=list)  # best first
    chosen: Chosen | None = None

    @property
    def merit(self) -> float:
        return self.valleys[0].merit if self.valleys else math.inf

    def answer(self, evaluator: Evaluator) -> Answer | None:
        """Return the chosen point as the run's answer, if there is one."""
        if (chosen := self.chosen) is None or (record := chosen.trial.record) is None:
            return None
        trial = chosen.trial
        run = evaluator.run
        tie = _SAME_FIT * trial.cost + 100 * evaluator.floor
        variance = evaluator.variance(trial.cost)
        if chosen.final:
            # A probe whole turns away has lost digits, and may be lower by that luck alone.
            column_norms = chosen.valley.column_norms
            if chosen.jacobian:  # which has those that a descent in its frame leaves unknown
                column_norms = np.fmax(column_norms, chosen.jacobian.column_norms)
            rounding = evaluator.rounding_at(evaluator.lowest.x, column_norms)
            luck = _LUCKIEST * 2 * rounding * evaluator.signal * variance**0.5
            jitter = min(max(luck, _JITTER * variance), variance)
        else:
            gap = trial.cost - chosen.passed_over - run.best.f
            most = min(_JITTER * variance, _LUCKIEST * evaluator.jitter * trial.cost**0.5)
            jitter = gap if 0 < gap < most else 0
        listed = [v for v in self.valleys if v.converged and v.merit < run.infeasible]
        others = [(v.x, v.cost) for v in listed if v is not chosen.valley]
        return Answer(
            trial.x,
            [record],
            slack=tie + chosen.passed_over + jitter,
            tie=tie,
            valleys=[(x, trial.cost) for x in chosen.indistinguishable] + others,
            converged=chosen.valley.converged,
            jacobian=chosen.jacobian,
            indistinguishable=chosen.indistinguishable,
            aliasing=chosen.aliasing,
            model_error=evaluator.commonest_error,
        )

    def same_as(self, evaluator: Evaluator, trial: Trial) -> Valley | None:
        """Return the known valley that has this trial's curve or its place, if any."""
        sketch = _sketch(trial)
        floor = 100 * evaluator.floor + _LUCKIEST * evaluator.jitter * trial.cost**0.5
        # With no more residuals than parameters, all roots have the same residuals.
        by_curve = evaluator.count > len(evaluator.free)
        for valley in self.valleys:
            if (apart := abs(valley.cost - trial.cost) - floor) <= _SAME[1][0] * trial.cost:
                gap = np.square(valley.sketch - sketch).sum() - floor
                size = sketch @ sketch
                if by_curve and any(apart <= a * trial.cost and gap <= b * size for a, b in _SAME):
                    return valley
                if (
                    np.abs(valley.x - trial.x) <= _SAME_PLACE * np.abs(trial.x).max()
                ).all() and apart <= _SAME[0][0] * trial.cost:
                    return valley
        return None

    def add(
        self, same: Valley | None, trial: Trial, converged: bool, column_norms: Array
    ) -> Valley:
        """Add an evaluated trial as a new valley, or move the `same` valley to it."""
        valley = same or Valley(
            trial.x, trial.cost, trial.merit, _sketch(trial), converged, column_norms
        )
        if same:
            old = same.x
            same.x = trial.x
            same.cost = trial.cost
            same.merit = trial.merit
            same.sketch = _sketch(trial)
            same.column_norms = column_norms
            if same.converged:
                same.add_copy(old)
            same.converged = converged or same.converged
        if valley not in self.valleys:
            self.valleys.append(valley)
        self.valleys = sorted(self.valleys, key=lambda one: one.merit)[:_KEPT]
        return valley


def _sketch(trial: Trial) -> Array:
    return trial.residuals[:: -(-len(trial.residuals) // _SKETCH)].copy()
