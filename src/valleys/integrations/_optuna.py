"""valleys as an Optuna sampler. The study's storage is the truth, whoever has written to it."""

import threading
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.search_space import IntersectionSearchSpace
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from valleys._checks import whole_number
from valleys.engine.options import draw_seed
from valleys.integrations._optuna_space import Parameters
from valleys.integrations._optuna_stream import SharedSearch
from valleys.methods.registry import resolve


class OptunaSampler(BaseSampler):
    """A sampler that searches the parameters of all completed trials, and draws any others.

    Failed and pruned trials rank last, and constraints that a trial sets are kept. Any number of
    processes may share a storage, each with its own sampler.

    Parameters
    ----------
    budget
        The number of trials of the whole study. Without it, the sampler plans for 60, then 120,
        then 300, and so on.
    seed
        The seed of its random numbers.
    method
        A name, or a settings object from `valleys.methods`.
    batch_size
        The trials that run at once, as Optuna's `n_jobs`.

    Examples
    --------
    >>> import optuna
    >>> study = optuna.create_study(sampler=valleys.integrations.OptunaSampler(budget=20))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -9, 9) - 2) ** 2, n_trials=20)
    >>> round(study.best_params["x"])
    2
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
        self._seed = draw_seed() if seed is None else whole_number("seed", seed, 0)
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._shared = IntersectionSearchSpace()
        self._stream: SharedSearch | None = None
        self._study_name = ""
        self._starts: dict[int, Any] = {}

    def _is_another(self, study: Study) -> bool:
        """Tell whether it is another study than before, by its name and its trials' times."""
        starts = {t.number: t.datetime_start for t in study.get_trials(deepcopy=False)[:1]}
        known = self._starts if study.study_name == self._study_name else None
        other = known is None or any(known.get(k, start) != start for k, start in starts.items())
        self._study_name = study.study_name
        self._starts = starts if other else self._starts | starts
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {"_options": self._options, "_seed": self._seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_seed": draw_seed()} | state)
        self._forget()

    def _rng(self, trial: FrozenTrial, purpose: str) -> np.random.Generator:
        """Return a generator for a trial, so that copies of one sampler draw differently."""
        return np.random.default_rng([self._seed, trial.number, *purpose.encode()])

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the parameters that all trials share, which are searched together."""
        if len(study.directions) > 1:
            raise ValueError("the study has several objectives; valleys optimises one")
        with self._lock:
            if self._is_another(study):
                self._shared = IntersectionSearchSpace()
                self._stream = None
            shared = self._shared.calculate(study)
        choices = self._options["method"].traits.searches_choices
        return {
            n: d
            for n, d in shared.items()
            if not d.single() and (choices or not hasattr(d, "choices"))
        }

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Propose those parameters, starting a new search if they have changed."""
        if not search_space:
            return {}
        with self._lock:
            if self._stream is None or self._stream.parameters.space != search_space:
                maximize = study.direction == StudyDirection.MAXIMIZE
                self._stream = SharedSearch(
                    Parameters(search_space), self._options | {"maximize": maximize}
                )
            return self._stream.propose(study, trial, self._rng(trial, ""))

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        sampler = RandomSampler(int(self._rng(trial, param_name).integers(1 << 32)))
        return sampler.sample_independent(study, trial, param_name, param_distribution)
