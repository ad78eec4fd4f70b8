"""One process's search, kept in step with every trial in a study's storage."""

import math
from typing import Any

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from valleys._arrays import Array
from valleys.engine.optimizer import Optimizer
from valleys.integrations._breeding import MODELLED, offspring
from valleys.integrations._optuna_space import Parameters, constraints_of, outcome_of
from valleys.problem.space import Space

_PATIENCE = 8  # trials in a row that find the search waiting, before its pending ones are given up
_FIRST_BUDGET = 10  # per variable, for a sampler that joins a study and may live for one trial only
_SHORT_SHARE = 10  # trials per variable, for each of several processes
_ATTEMPTS = 20  # at a point that no trial has


class Stream:
    def __init__(self, parameters: Parameters, options: dict[str, Any]) -> None:
        self.parameters, self._options, self._space = parameters, options, Space(parameters.bounds)
        self._optimizer: Optimizer | None = None
        self._pending: dict[int, Array] = {}  # by the number of the trial that evaluates it
        self._finished: dict[int, tuple[list[float], FrozenTrial]] = {}
        self._seen: set[int] = set()
        self._constraints: list[str] = []
        self._waits, self._share = 0, math.inf

    def propose(self, study: Study, trial: FrozenTrial, rng: np.random.Generator) -> dict[str, Any]:
        trials = study.get_trials(deepcopy=False)
        joining = self._optimizer is None and len(trials) > 2 * self._space.dim + 2
        self._catch_up(trials)
        running = [t for t in trials if t.state == TrialState.RUNNING and t.number != trial.number]
        if self._optimizer is None or self._optimizer.done:
            strangers = sum(t.number not in self._pending for t in running)
            self._restart(len(trials) - 1, strangers, joining, rng)
        assert self._optimizer is not None
        taken = {tuple(x): t.number for t in running if (x := self.parameters.point_of(t))}
        # With no model to carry on from the stored trials, a short search would only ever sample.
        short = joining or self._share < _SHORT_SHARE * self._space.dim
        for _ in range(0 if short and self._space.integer.any() else _ATTEMPTS):
            if not len(asked := self._optimizer.ask(1)):
                break
            self._waits = 0
            number = taken.get(tuple(asked[0].tolist()), trial.number)
            if number in self._pending:
                self._optimizer.tell(asked, [math.nan])
                continue
            self._pending[number] = asked[0]
            if number == trial.number:
                return self.parameters.values(asked[0])
        self._waits += 1
        if self._waits > _PATIENCE + 2 * (self._options["batch_size"] or 1) and self._pending:
            self._optimizer.tell(self._pending.pop(min(self._pending)), [math.nan])
            self._waits = _PATIENCE
        return self.parameters.values(self._bred(rng, set(taken)))

    def _catch_up(self, trials: list[FrozenTrial]) -> None:
        for trial in trials:
            if trial.number in self._seen or not trial.state.is_finished():
                continue
            self._seen.add(trial.number)
            if (
                set(constraints_of(trial)) - set(self._constraints)
                and trial.state == TrialState.COMPLETE
            ):
                self._constraints = sorted({*self._constraints, *constraints_of(trial)})
                self._optimizer = None
            asked, used = self._pending.pop(trial.number, None), self.parameters.point_of(trial)
            if used is not None:
                self._finished[trial.number] = used, trial
            if self._optimizer is None:
                continue
            outcome = outcome_of(trial, self._constraints)
            if asked is not None:
                wanted = self.parameters.values(asked)
                as_asked = all(
                    trial.params.get(name, value) == value for name, value in wanted.items()
                )
                self._optimizer.tell(asked, [outcome if as_asked else math.nan])
                used = None if as_asked else used  # a trial may have had fixed values of its own
            if used is not None:
                self._optimizer.tell(used, [outcome])

    def _restart(self, done: int, strangers: int, joining: bool, rng: np.random.Generator) -> None:
        """Other processes that run trials take their share of what is left of the budget."""
        options, self._pending = dict(self._options), {}
        if options["budget"] is not None:
            left = options["budget"] - done
            options["budget"] = max(left // (1 + strangers), 1) if left > 0 else options["budget"]
        if joining:
            options["budget"] = min(options["budget"] or math.inf, _FIRST_BUDGET * self._space.dim)
        self._share = (options["budget"] or math.inf) if strangers else math.inf
        points = [x for x, _ in self._finished.values()]
        outcomes = [outcome_of(trial, self._constraints) for _, trial in self._finished.values()]
        self._optimizer = Optimizer(
            self.parameters.bounds, known=(points, outcomes), seed=rng, **options
        )

    def _bred(self, rng: np.random.Generator, taken: set[tuple[float, ...]]) -> Array:
        """For while the search waits: a point bred from the best trials, that none has."""
        space, sign = self._space, -1 if self._options["maximize"] else 1
        taken |= {tuple(x) for x, _ in self._finished.values()}
        complete = [
            entry for entry in self._finished.values() if entry[1].state == TrialState.COMPLETE
        ]
        complete.sort(
            key=lambda e: (
                sum(max(g, 0) for g in constraints_of(e[1]).values()),
                sign * (e[1].value or 0),
            )
        )
        ranked = space.encode(np.array([x for x, _ in complete[:MODELLED]]).reshape(-1, space.size))
        for attempt in range(_ATTEMPTS):
            for point in space.decode(offspring(space, ranked, rng, boldness=1 + attempt)):
                if tuple(point.tolist()) not in taken:
                    return np.asarray(point)
        return np.asarray(point)
