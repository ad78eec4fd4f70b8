"""One run of one method on one function, under the CEC2013 protocol."""

import contextlib
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys._checks import optional_module
from valleys.api import minimize
from valleys.methods.method import Method
from valleys.study.plan import Study, Task
from valleys.study.referee import Finished, Referee
from valleys.suites import cec2013

CHECKPOINTS = np.array([0.01, *np.arange(1, 11) / 10])  # shares of the budget
SOLVED = 1e-8  # a smaller error counts as zero, and ends the run


class Trace(NamedTuple):
    errors: Array  # at the checkpoints
    nfev: int
    seconds: float  # of processor time


_cached_cec2013 = functools.lru_cache(maxsize=128)(cec2013)


def _problem(suite: str, task: Task) -> tuple[Callable[[Array], Any], Array, float]:
    if suite == "cec2013":
        problem = _cached_cec2013(task.function, task.dim)
        return problem, problem.bounds.copy(), problem.f_opt
    bbob = optional_module("ioh", "bbob").get_problem(task.function, task.run + 1, task.dim)
    return lambda rows: bbob(rows.tolist()), np.tile([-5.0, 5.0], (task.dim, 1)), bbob.optimum.y


def run_trial(study: Study, task: Task) -> Trace:
    """Run one task to its budget or its target, and return its errors at the checkpoints."""
    rows, bounds, f_opt = _problem(study.suite, task)
    method = study.methods[task.method]
    seed = study.seed_of(task)
    budget = study.evals_per_dim * task.dim
    goal = f_opt + SOLVED
    started = time.thread_time()
    if isinstance(method, Method):
        options: Any = {"budget": budget, "target": goal, "method": method, "seed": seed}
        result = minimize(rows, bounds, vectorized=True, progress=False, **options)
        history = result.history
        nfev = result.nfev
    else:
        referee = Referee(rows, bounds.copy(), budget, goal)
        with contextlib.suppress(Finished):
            method(referee, bounds, budget, seed)
        history = np.array(referee.history)
        nfev = referee.nfev
    if not len(history):
        raise ValueError("the optimiser evaluated no point inside the box")
    counts = np.maximum(np.rint(CHECKPOINTS * budget), 1)
    values = np.append(np.inf, history[:, 1])[np.searchsorted(history[:, 0], counts, "right")]
    return Trace(np.where(values <= goal, 0.0, values - f_opt), nfev, time.thread_time() - started)
