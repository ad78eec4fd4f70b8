"""Many fits of one model. A group that has been solved is the best guess for the next."""

import copy
import math
import statistics
import time
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._warnings import suppress_foreign_warnings
from valleys.fitting.direct import Direct
from valleys.fitting.inference.diagnostics import PATTERN
from valleys.fitting.local.surface import Trial
from valleys.fitting.problem import Problem
from valleys.fitting.reporting import as_fit
from valleys.fitting.result import Fit
from valleys.fitting.solving import solve
from valleys.problem.records import Record
from valleys.problem.space import Space
from valleys.results.result import Optimum, Result, Stop
from valleys.search.answer import Answer, Jacobian

PILOTS = 2  # groups that get a whole search, which shows what a good fit leaves
_WORSE = 3.5  # times the typical variance: a local fit that leaves more may be in the wrong valley
_POOR = 0.5  # an R² below which the curve may have missed the signal altogether
# Earlier answers that are tried; and whose variances count.
_GUESSES = 4
_REMEMBERED = 50
_SECOND_LOOK = 400  # evaluations per parameter, for a group that seems to be mere noise


@dataclass
class Experience:
    """What the groups so far have shown."""

    guesses: deque[Array] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    variances: deque[float] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    patterns: deque[bool] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    noise: float | None = None

    def learn(self, found: Fit, searched: bool) -> None:
        if found.success:
            self.variances.append(_variance(found))
            self.patterns.extend([_has_pattern(found)] * searched)
            errors = np.sqrt(found.covariance.diagonal())
            if not self.guesses or (np.isfinite(errors).all() and (found.r_squared or 1) > _POOR):
                self.guesses.append(found.x)

    def doubts(self, found: Fit) -> bool:
        """A pattern is no news if whole searches have mostly left one too."""
        if not (found.success and found._answer and found._answer.converged):
            return True
        usual = len(self.patterns) > PILOTS and statistics.mean(self.patterns) > 0.7
        worse = _variance(found) > _WORSE * statistics.median(self.variances or [math.inf])
        return worse or (_has_pattern(found) and not usual)


def _variance(found: Fit) -> float:
    return found.fun / max(found.dof, 1)


def _has_pattern(found: Fit) -> bool:
    return PATTERN in found.notes


@dataclass
class Plate:
    """Fits groups one after another. Workers are sent it, and then each a stretch of groups."""

    starts: Array
    options: dict[str, Any]  # for each group's own run
    seed: int
    deadline: float  # on the calendar's clock, which workers share
    experience: Experience = field(default_factory=Experience)

    def __call__(self, groups: Sequence[Problem | Exception]) -> list[Fit | Exception]:
        own = replace(self, experience=copy.deepcopy(self.experience))
        return [*map(own.fit, groups)]

    def fit(self, group: Problem | Exception) -> Fit | Exception:
        """Whatever goes wrong is returned."""
        if isinstance(group, Exception):
            return group
        if time.time() > self.deadline:
            return TimeoutError("the time was up before this group's turn")
        try:
            with suppress_foreign_warnings():
                return self._fit(group)
        except Exception as error:
            return error

    def _fit(self, group: Problem) -> Fit:
        experience = self.experience
        space = group.space
        if group.manner.search == "local":
            return self._from(group, self.starts[0])
        if len(experience.variances) < PILOTS or space.integer[space.free].any():
            experience.learn(found := self._searched(group, self.starts), searched=True)
            return found
        tried: list[Fit] = []
        for guess in list(experience.guesses)[:: -max(1, len(experience.guesses) // _GUESSES)]:
            tried.append(self._from(group, guess.clip(space.low, space.high)))
            best = min(tried, key=lambda one: one.fun if one.success else math.inf)
            faint = (1 if best.r_squared is None else best.r_squared) < _POOR
            if not (doubted := experience.doubts(best)) and not faint:
                break
        if doubted or faint:
            starts = np.vstack([self.starts, best.x]) if best.success else self.starts
            tried.append(
                self._searched(group, starts, None if doubted else _SECOND_LOOK * space.dim)
            )
            gains = not best.success or tried[-1].fun < best.fun * (1 - 1e-6)
            best = tried[-1] if gains or (doubted and tried[-1].success) else best
        experience.learn(best, searched=doubted)
        return replace(best, nfev=sum(one.nfev for one in tried))

    def _searched(self, group: Problem, starts: Array, cap: int | None = None) -> Fit:
        options = self.options | {"seed": self.seed, "progress": False}
        if self.deadline < math.inf:
            options["time_limit"] = max(self.deadline - time.time(), 1e-3)
        if cap:
            options["budget"] = min(cap, options.get("budget") or cap)
        return solve(replace(group, manner=replace(group.manner, insistent=False)), starts, options)

    def _from(self, group: Problem, start: Array) -> Fit:
        start = np.where(np.isnan(start), group.space.low, start)
        if any(value is not None for value in self.options.values()):
            local = replace(group, manner=replace(group.manner, search="local"))
            return self._searched(local, start[None])
        direct = Direct(group, np.random.default_rng(self.seed), self.experience.noise)
        end = direct.descend(start, [])
        self.experience.noise = direct.noise
        if end.trial.cost == math.inf:
            return failed(group.space, "the model fails at the start", self.seed)
        trial, jacobian = direct.finish(end, [])
        jacobian = direct.with_skews(trial, jacobian)
        return as_fit(
            result_at(group.space, trial, jacobian, end.arrived, direct.nfev, self.seed), group
        )


def result_at(
    space: Space, trial: Trial, jacobian: Jacobian | None, arrived: bool, nfev: int, seed: int
) -> Result:
    """Of descents that were made outside a run."""
    params = space.naming.params(trial.x)
    record = trial.record or Record(math.nan, trial.x)
    return Result(
        x=trial.x,
        fun=record.value,
        params=params,
        nfev=nfev,
        success=trial.cost < math.inf,
        stop=Stop.CONVERGED,
        message="The search has stopped improving.",
        optima=[Optimum(trial.x, trial.cost, True, params)],
        history=np.array([[nfev, trial.cost]]),
        seed=seed,
        failures=0,
        violation=0.0,
        basin_sizes=None,
        _space=space,
        _record=record,
        _answer=Answer(trial.x, [record], 0.0, converged=arrived, jacobian=jacobian),
        _landscape=None,
    )


def failed(space: Space, why: Hashable, seed: int) -> Fit:
    nowhere = Trial(np.full(space.size, np.nan), np.empty(0), math.inf)
    result: Any = vars(result_at(space, nowhere, None, False, 0, seed))
    message = f"This group was not fitted: {why}"
    result |= {"stop": Stop.ERROR, "message": message, "optima": [], "history": np.empty((0, 2))}
    result["_answer"] = None
    return Fit(
        **result,
        errors=dict.fromkeys(map(space.label, range(space.size)), math.nan),
        covariance=np.full((space.size, space.size), np.nan),
        residuals=np.empty(0),
        notes=[],
    )
