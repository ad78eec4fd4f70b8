"""One run of one method on one function, under the CEC2013 protocol."""

import contextlib
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from valleys._api import minimize
from valleys._checks import optional_module
from valleys.kernels.compiler import Array
from valleys.methods._base import Method
from valleys.study.plan import Study, Task
from valleys.suites import cec2013

CHECKPOINTS = np.array([0.01, *np.arange(1, 11) / 10])  # shares of the budget
SOLVED = 1e-8  # a smaller error counts as zero, and ends the run


class Outcome(NamedTuple):
    errors: Array  # at the checkpoints
    nfev: int
    seconds: float  # of processor time


class _Finished(BaseException):
    """Unwinds a user's optimiser. It is no `Exception`, so that theirs does not swallow it."""


class _Referee:
    """The objective as a user's optimiser sees it. Points outside the box cost, but never score."""

    def __init__(self, rows: Callable[[Array], Any], bounds: Array, budget: int, goal: float):
        self._rows, self._bounds, self._budget, self._goal = rows, bounds, budget, goal
        self.nfev, self.best = 0, np.inf
        self.history: list[tuple[int, float]] = []

    def __call__(self, x: Any) -> Any:
        if self.nfev >= self._budget or self.best <= self._goal:
            raise _Finished
        points = np.array(x, dtype=float, ndmin=2)
        values = np.asarray(self._rows(points))
        inside = ((self._bounds[:, 0] <= points) & (points <= self._bounds[:, 1])).all(axis=1)
        paid = min(len(points), self._budget - self.nfev)
        for row in np.flatnonzero((inside & (values < self.best))[:paid]).tolist():
            if values[row] < self.best:
                self.best = float(values[row])
                self.history.append((self.nfev + row + 1, self.best))
        self.nfev += paid
        return float(values[0]) if np.ndim(x) == 1 else values


_cached_cec2013 = functools.lru_cache(maxsize=128)(cec2013)


def _problem(suite: str, task: Task) -> tuple[Callable[[Array], Any], Array, float]:
    if suite == "cec2013":
        problem = _cached_cec2013(task.function, task.dim)
        return problem, problem.bounds.copy(), problem.f_opt
    bbob = optional_module("ioh", "bbob").get_problem(task.function, task.run + 1, task.dim)
    return lambda rows: bbob(rows.tolist()), np.tile([-5.0, 5.0], (task.dim, 1)), bbob.optimum.y


def run_trial(study: Study, task: Task) -> Outcome:
    rows, bounds, f_opt = _problem(study.suite, task)
    method, seed = study.methods[task.method], study.seed_of(task)
    budget, goal = study.evals_per_dim * task.dim, f_opt + SOLVED
    started = time.thread_time()
    if isinstance(method, Method):
        options: Any = {"budget": budget, "target": goal, "method": method, "seed": seed}
        result = minimize(rows, bounds, vectorized=True, progress=False, **options)
        history, nfev = result.history, result.nfev
    else:
        referee = _Referee(rows, bounds.copy(), budget, goal)
        with contextlib.suppress(_Finished):
            method(referee, bounds, budget, seed)
        history, nfev = np.array(referee.history), referee.nfev
    if not len(history):
        raise ValueError("the optimiser evaluated no point inside the box")
    counts = np.maximum(np.rint(CHECKPOINTS * budget), 1)
    values = np.append(np.inf, history[:, 1])[np.searchsorted(history[:, 0], counts, "right")]
    return Outcome(
        np.where(values <= goal, 0.0, values - f_opt), nfev, time.thread_time() - started
    )
