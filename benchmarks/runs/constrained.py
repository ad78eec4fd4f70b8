"""Constrained problems, beside restarted SLSQP and pycma's `fmin_con2`.

python benchmarks/run.py constrained
"""

import contextlib
import functools
import tempfile
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import revision
from problems import cec2006
from scipy.optimize import minimize
from stored import RESULTS, Case, grid, scores
from tables import searches

import valleys
from valleys.study.referee import Finished

Simulation = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]


class Problem(NamedTuple):
    simulate: Simulation  # one evaluation gives the value, the inequalities and the equalities
    bounds: np.ndarray
    targets: np.ndarray  # values, of which the score is the share that a feasible point reaches


def coco(number: int, dim: int, instance: int) -> Problem:
    """It has 41 targets, from 1e2 to 1e-6 above the optimum."""
    import cocoex

    chosen = f"dimensions:{dim} function_indices:{number} instance_indices:{instance}"
    suite = cocoex.Suite("bbob-constrained", "", chosen)
    inner, none = suite[0], np.empty(0)
    box = np.column_stack([inner.lower_bounds, inner.upper_bounds])
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        inner._best_parameter("print")  # the only way in which COCO tells its optimum
        lowest = inner(np.loadtxt("._bbob_problem_best_parameter.txt"))
    targets = lowest + np.logspace(2, -6, 41)
    return Problem(lambda x, _=suite: (inner(x), inner.constraint(x), none), box, targets)


def load(case: Case) -> Problem:
    if case.suite == "coco":
        return coco(int(case.problem), case.dim, case.seed % 1000 + (case.seed > 1000) * 5)
    inner = cec2006.problems()[case.problem]
    return Problem(inner, inner.bounds, np.array([inner.best + cec2006.TOLERANCE]))


class Judge:
    """Counts the distinct points, and unwinds a solver that has won or spent its budget."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.left, self.best, self._seen = problem, budget, np.inf, {}

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        x = np.clip(x, *self.problem.bounds.T)
        if (key := x.tobytes()) not in self._seen:
            self._seen[key] = value, limits, equalities = self.problem.simulate(x)
            feasible = (limits <= 0).all() and (np.abs(equalities) <= cec2006.TOLERANCE).all()
            self.left, self.best = self.left - 1, min(self.best, value if feasible else np.inf)
            if self.best <= self.problem.targets.min() or self.left <= 0:
                raise Finished
        return self._seen[key]


def ours(judge: Judge, rng: np.random.Generator) -> None:
    options = {"budget": judge.left, "seed": rng, "equality_tolerance": cec2006.TOLERANCE}
    valleys.minimize(lambda x: valleys.Outcome(*judge(x)), judge.problem.bounds, **options)


def _band(judge: Judge, x: np.ndarray) -> np.ndarray:
    """All constraints as inequalities. The best values use the whole band of each equality."""
    _, limits, equalities = judge(x)
    band = cec2006.TOLERANCE * (1 - 1e-6)
    return np.concatenate([limits, equalities - band, -equalities - band])


def slsqp(judge: Judge, rng: np.random.Generator) -> None:
    """It ends a hair outside its constraints, so it is aimed a hair inside."""
    box, rule = judge.problem.bounds, {"type": "ineq", "fun": lambda x: -_band(judge, x) - 1e-10}
    start, options = box.mean(axis=1), {"ftol": 1e-12, "maxiter": 200}
    while True:
        minimize(
            lambda x: judge(x)[0],
            start,
            method="SLSQP",
            bounds=box,
            constraints=rule,
            options=options,
        )
        start = rng.uniform(*box.T)


def fmin_con2(judge: Judge, rng: np.random.Generator) -> None:
    import cma

    low, high = judge.problem.bounds.T
    while True:
        options = {"bounds": [0, 1], "seed": int(rng.integers(1, 1 << 30)), "verbose": -9}
        cma.fmin_con2(
            lambda unit: judge(low + unit * (high - low))[0],
            rng.uniform(0.2, 0.8, len(low)),
            0.2,
            constraints=lambda unit: list(_band(judge, low + unit * (high - low))),
            options=options,
        )


SOLVERS = {f"auto@{revision.current('constrained')}": ours, "SLSQP": slsqp, "fmin_con2": fmin_con2}


def solves(solver: str, case: Case) -> float:
    judge = Judge(load(case), case.budget)
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        SOLVERS[solver](judge, np.random.default_rng(case.seed))
    return float(np.mean(judge.best <= judge.problem.targets))


def stored(solver: str) -> pd.Series:
    dims = {name: len(problem.bounds) for name, problem in cec2006.problems().items()}
    cases = [
        c
        for dim in (2, 5, 10)
        for c in grid("coco", dict.fromkeys(map(str, range(1, 55)), dim), [500], 1)
    ]
    if solver != "fmin_con2":
        cases += grid("cec2006", dims, [500], 10)
    if "@" in solver:
        cases += grid("cec2006", dims, [10_000], 4)
    return scores(
        RESULTS / "constrained" / f"{solver}.csv", cases, functools.partial(solves, solver)
    )


if __name__ == "__main__":
    for solver in SOLVERS:
        stored(solver)
    print(searches.constraints())
