"""Unordered choices, beside CatCMAwM and Optuna's TPE.

python benchmarks/run.py choices
"""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
import revision
from problems.choice import SIZES, problem
from stored import RESULTS, Case, grid, scores
from tables import searches

import valleys

SOLVED = 1e-3


def ours(value: Callable, counts: list[int], dim: int, case: Case) -> float:
    box, size = [valleys.Choice(range(count)) for count in counts] + [(-5, 5)] * dim, len(counts)
    options = {"budget": case.budget, "seed": case.seed, "target": SOLVED}
    return valleys.minimize(lambda x: value(x[:size].astype(int), x[size:]), box, **options).fun


def cat_cma(value: Callable, counts: list[int], dim: int, case: Case) -> float:
    import cmaes

    best, used, restarts = np.inf, 0, 0
    while used < case.budget and best > SOLVED:
        search, restarts = (
            cmaes.CatCMAwM(
                x_space=[[-5, 5]] * dim, c_space=counts, seed=case.seed + 10_000 * restarts
            ),
            restarts + 1,
        )
        while used < case.budget and best > SOLVED and not search.should_stop():
            asked = [search.ask() for _ in range(search.population_size)]
            values = [value(one.c.argmax(axis=1), one.x) for one in asked]
            best, used = min(best, *values[: case.budget - used]), used + len(values)
            search.tell(list(zip(asked, values, strict=True)))
    return best


def tpe(value: Callable, counts: list[int], dim: int, case: Case) -> float:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        options = [
            trial.suggest_categorical(f"c{k}", range(count)) for k, count in enumerate(counts)
        ]
        return value(
            np.array(options), np.array([trial.suggest_float(f"x{k}", -5, 5) for k in range(dim)])
        )

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=case.seed))
    study.optimize(objective, n_trials=case.budget)
    return study.best_value


SOLVERS = {f"auto@{revision.current('choices')}": ours, "CatCMAwM": cat_cma, "TPE": tpe}


def error(solver: str, case: Case) -> float:
    return SOLVERS[solver](problem(case.problem, case.seed), *SIZES[case.problem], case)


def stored(solver: str) -> pd.Series:
    dims = {name: len(counts) + dim for name, (counts, dim) in SIZES.items()}
    # TPE's time grows with the square of the trials.
    cases = grid("choices", dims, (20, 100), 5) + grid(
        "choices", dims, [500], 1 if solver == "TPE" else 10
    )
    return scores(RESULTS / "choices" / f"{solver}.csv", cases, functools.partial(error, solver))


if __name__ == "__main__":
    for solver in SOLVERS:
        stored(solver)
    print(searches.choices())
