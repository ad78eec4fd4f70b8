"""valleys as an Optuna sampler."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.search_space import IntersectionSearchSpace
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from valleys._arrays import Array
from valleys._checks import whole_number
from valleys.engine.optimizer import Optimizer
from valleys.engine.settings import draw_seed
from valleys.engine.space import Space
from valleys.engine.variables import Integer, Log, Real
from valleys.methods._registry import resolve
from valleys.search.run import reflect

Numeric = FloatDistribution | IntDistribution


class OptunaSampler(BaseSampler):
    """Searches the numeric parameters that all completed trials share; others are drawn at random.

    Give `budget` as the number of trials and `batch_size` as `n_jobs`. Failed and pruned trials
    rank last. A trial that starts while the search awaits others gets a point near the best.
    """

    def __init__(
        self,
        *,
        budget: int | None = None,
        seed: int | None = None,
        method: Any = "auto",
        batch_size: int | None = None,
    ) -> None:
        self._options: dict[str, Any] = {
            "budget": None if budget is None else whole_number("budget", budget, 1),
            "method": resolve(method),
            "batch_size": None if batch_size is None else whole_number("batch_size", batch_size, 1),
        }
        self._rng = np.random.default_rng(draw_seed() if seed is None else seed)
        self._random = RandomSampler(int(self._rng.integers(1 << 32)))
        self._forget()

    def _forget(self) -> None:
        self._lock, self._shared = threading.Lock(), IntersectionSearchSpace()
        self._space: dict[str, Any] = {}
        self._optimizer: Optimizer | None = None
        self._pending: dict[int, Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A restored sampler starts again from the study's trials."""
        return {key: vars(self)[key] for key in ("_options", "_rng", "_random")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        if len(study.directions) > 1:
            raise ValueError("the study has several objectives; valleys optimises one")
        with self._lock:
            shared = self._shared.calculate(study)
        return {n: d for n, d in shared.items() if isinstance(d, Numeric) and not d.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            optimizer = self._optimizer
            if optimizer is None or optimizer.done or search_space != self._space:
                optimizer = self._restart(study, search_space)
            asked = optimizer.ask(1)
            if len(asked):
                point = self._pending[trial.number] = asked[0]
            else:
                point = self._near(optimizer.result.x)
            pairs = zip(self._space.items(), point.tolist(), strict=True)
            return {name: _to_optuna(kind, value) for (name, kind), value in pairs}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        return self._random.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        value = values[0] if state == TrialState.COMPLETE and values else math.nan
        with self._lock:
            if self._optimizer is None:
                return
            asked, used = self._pending.pop(trial.number, None), self._point_of(trial)
            if asked is not None:
                pairs = zip(self._space.items(), asked.tolist(), strict=True)
                if all(trial.params.get(name) == _to_optuna(d, v) for (name, d), v in pairs):
                    self._optimizer.tell(asked, [value])
                    return
                self._optimizer.tell(asked, [math.nan])  # the trial had fixed values of its own
            if used is not None:
                self._optimizer.tell(used, [value])

    def _restart(self, study: Study, space: dict[str, BaseDistribution]) -> Optimizer:
        self._space, self._pending = dict(space), {}
        trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        known = [(x, trial.value) for trial in trials if (x := self._point_of(trial)) is not None]
        options = dict(self._options)
        if options["budget"] is not None and options["budget"] > len(trials):
            options["budget"] -= len(trials)
        self._optimizer = Optimizer(
            [_variable(kind) for kind in self._space.values()],
            known=([x for x, _ in known], [value for _, value in known]),
            maximize=study.direction == StudyDirection.MAXIMIZE,
            seed=self._rng,
            **options,
        )
        return self._optimizer

    def _point_of(self, trial: FrozenTrial) -> list[float] | None:
        point = []
        for name, kind in self._space.items():
            if trial.distributions.get(name) != kind:
                return None
            if not kind.low <= (value := trial.params[name]) <= kind.high:
                return None
            point.append(round((value - kind.low) / kind.step) if _stepped(kind) else value)
        return point

    def _near(self, best: Array) -> Array:
        space = Space([_variable(kind) for kind in self._space.values()])
        centre = np.nan_to_num(space.encode(best[None]), nan=0.5)
        return space.decode(reflect(self._rng.normal(centre, 0.1)))[0]


def _stepped(kind: Numeric) -> bool:
    return kind.step is not None and not kind.log


def _variable(kind: Any) -> Real:
    if _stepped(kind):
        return Integer(0, round((kind.high - kind.low) / kind.step))
    return (Log if kind.log else Real)(kind.low, kind.high)


def _to_optuna(kind: Any, value: float) -> float:
    value = min(kind.low + value * kind.step, kind.high) if _stepped(kind) else value
    return round(value) if isinstance(kind, IntDistribution) else value
