"""One process's search, kept in step with every trial in a study's storage."""

import math
from typing import Any

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from valleys._arrays import Array
from valleys.ask_and_tell import Optimizer
from valleys.integrations._optuna_space import Parameters, constraints_of, outcome_of
from valleys.problem.judge import total_violation
from valleys.problem.records import Records
from valleys.problem.space import Space
from valleys.search.merits import merits_of
from valleys.search.models.history import History
from valleys.search.models.proposals import Proposer

_PATIENCE = 8  # trials in a row that find the search waiting, before its pending ones are given up
_FIRST_BUDGET = 10  # per variable, for a sampler that joins a study and may live for one trial only
_SHORT_SHARE = 10  # trials per variable, for each of several processes
_GUESSED_BUDGETS = 60, 120, 300  # without one, most studies are that short
_ATTEMPTS = 20  # at a point that no trial has


class SharedSearch:
    """An `Optimizer` that is told of every finished trial, whichever process ran it."""

    def __init__(self, parameters: Parameters, options: dict[str, Any]) -> None:
        self.parameters = parameters
        self._options = options
        self._space = Space(parameters.bounds)
        self._optimizer: Optimizer | None = None
        self._pending: dict[int, Array] = {}  # by the number of the trial that evaluates it
        self._finished: dict[int, tuple[list[float], FrozenTrial]] = {}
        self._seen: set[int] = set()
        self._constraints: list[str] = []
        self._waits = 0
        self._share = math.inf
        self._proposer: Proposer | None = None

    def propose(self, study: Study, trial: FrozenTrial, rng: np.random.Generator) -> dict[str, Any]:
        """Return the parameters for a trial: the search's next point, or else the model's."""
        trials = study.get_trials(deepcopy=False)
        joining = self._optimizer is None and len(trials) > 2 * self._space.dim + 2
        self._catch_up(trials)
        running = [t for t in trials if t.state == TrialState.RUNNING and t.number != trial.number]
        if self._optimizer is None or self._optimizer.done:
            strangers = sum(t.number not in self._pending for t in running)
            self._restart(len(trials) - 1, strangers, joining, rng)
        assert self._optimizer is not None
        taken = {tuple(x): t.number for t in running if (x := self.parameters.point_of(t))}
        # The model of the whole box needs no state, and knows what other processes are running.
        short = joining or self._share < _SHORT_SHARE * self._space.dim
        prefers_the_model = short and (self._space.integer.any() or self._constraints)
        attempts = 0 if prefers_the_model else _ATTEMPTS
        for _ in range(attempts):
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
        return self.parameters.values(self._proposed(rng, list(taken), len(trials)))

    def _catch_up(self, trials: list[FrozenTrial]) -> None:
        """Tell the search of the trials that have finished since the last call."""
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
            asked = self._pending.pop(trial.number, None)
            used = self.parameters.point_of(trial)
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
        """Begin a search that knows the finished trials, with this process's share of the rest."""
        options = dict(self._options)
        self._pending = {}
        if options["budget"] is None:
            options["budget"] = next((b for b in _GUESSED_BUDGETS if b > done + 1), None)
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
        # Optuna reports its best trial whatever we find, so a repeat would be a wasted one.
        self._optimizer._gate.repeatability.enabled = False

    def _proposed(self, rng: np.random.Generator, running: list[Any], trials: int) -> Array:
        """Propose from the stored trials alone, for a short-lived sampler or a waiting search."""
        space = self._space
        history = History(self._space.dim)
        if self._finished:
            points, finished = zip(*self._finished.values(), strict=True)
            outcomes = [outcome_of(trial, self._constraints) for trial in finished]
            values = np.array([getattr(outcome, "value", math.nan) for outcome in outcomes])
            values *= -1 if self._options["maximize"] else 1
            unknown = [math.nan] * len(self._constraints)
            limits = np.array([getattr(outcome, "constraints", unknown) for outcome in outcomes])
            merits = merits_of(values, total_violation(limits))
            history.add(space.encode(np.array(points)), Records(merits, values, limits, []))
        history.pending = list(space.encode(np.reshape(running, (-1, space.size))))
        self._proposer = self._proposer or Proposer(space.lattice, rng)
        with np.errstate(all="ignore"):
            unit = self._proposer.propose(
                history, 1, self._options["budget"] or max(2 * trials, 60)
            )
        return np.asarray(space.decode(unit)[0])
