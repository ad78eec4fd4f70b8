"""Optuna's parameters as our variables."""

import math
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from valleys._arrays import Array
from valleys.problem.outcomes import Outcome
from valleys.problem.variables import LARGEST_INTEGER, Choice, Integer, Log, Real


class Parameters:
    def __init__(self, space: dict[str, BaseDistribution]) -> None:
        self.space: dict[str, Any] = dict(space)
        self.bounds = [_variable(kind) for kind in space.values()]

    def values(self, point: Array) -> dict[str, Any]:
        pairs = zip(self.space.items(), point.tolist(), strict=True)
        return {name: _to_optuna(kind, value) for (name, kind), value in pairs}

    def point_of(self, trial: FrozenTrial) -> list[float] | None:
        """Return a trial's point, or None unless it has every parameter within its range."""
        point = []
        for name, kind in self.space.items():
            if trial.distributions.get(name) != kind:
                return None
            value = kind.to_internal_repr(trial.params[name])
            if not isinstance(kind, CategoricalDistribution) and not kind.low <= value <= kind.high:
                return None
            point.append(round((value - kind.low) / kind.step) if _stepped(kind) else value)
        return point


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    return dict(getattr(trial, "constraints", None) or {})  # from Optuna 5 on


def outcome_of(trial: FrozenTrial, names: list[str]) -> Any:
    """Return a trial's value with these constraints. One that it leaves unset holds."""
    if trial.state != TrialState.COMPLETE:
        return math.nan
    given = constraints_of(trial)
    return Outcome(trial.value, [given.get(name, 0.0) for name in names])


def _stepped(kind: Any) -> bool:
    return getattr(kind, "step", None) is not None and not kind.log and not _is_vast(kind)


def _is_vast(kind: Any) -> bool:
    """Tell whether it has more values than floats can count, and so is searched as a real."""
    return max(kind.high - kind.low, kind.high * kind.log) / kind.step >= LARGEST_INTEGER


def _variable(kind: Any) -> Real:
    if isinstance(kind, CategoricalDistribution):
        return Choice(range(len(kind.choices)))
    if _stepped(kind):
        return Integer(0, round((kind.high - kind.low) / kind.step))
    if isinstance(kind, IntDistribution) and not _is_vast(kind):
        return Integer(kind.low, kind.high, log=True)
    return (Log if kind.log else Real)(kind.low, kind.high)


def _to_optuna(kind: Any, value: float) -> Any:
    if isinstance(kind, CategoricalDistribution):
        return kind.choices[int(value)]
    if kind.step is None:
        return value
    steps = value if _stepped(kind) else (value - kind.low) / kind.step
    return min(kind.low + max(round(steps), 0) * kind.step, kind.high)
