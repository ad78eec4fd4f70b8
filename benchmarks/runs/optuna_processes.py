"""The Optuna sampler beside TPE, with eight processes on one journal storage.

python benchmarks/run.py optuna_processes [TRIALS]
"""

import functools
import multiprocessing
import sys
import tempfile

import ioh
import numpy as np
import optuna
import pandas as pd
import revision
from optuna.storages.journal import JournalFileBackend, JournalStorage
from stored import FIRST_SEED, RESULTS

import valleys
from valleys.integrations import OptunaSampler

PROCESSES, FUNCTIONS = 8, (1, 3, 8, 10, 15, 21)
TOLLS = {"oak": 3.0, "pine": 0.0, "ash": 1.0, "elm": 10.0}


def objective(problem: ioh.ProblemType, mixed: bool, trial: optuna.Trial) -> float:
    x = [trial.suggest_float(f"x{i}", -5, 5) for i in range(problem.meta_data.n_variables)]
    error = problem(x) - problem.optimum.y
    if mixed:
        error += TOLLS[trial.suggest_categorical("wood", list(TOLLS))]
        error += (trial.suggest_int("layers", 1, 12) - 9) ** 2 / 4
    return error


def work(path: str, ours: bool, function: int, mixed: bool, trials: int, process: int) -> None:
    seed = FIRST_SEED + process
    sampler = (
        OptunaSampler(budget=trials, seed=seed)
        if ours
        else optuna.samplers.TPESampler(seed=seed, constant_liar=True, multivariate=True)
    )
    study = optuna.load_study(
        study_name="s", storage=JournalStorage(JournalFileBackend(path)), sampler=sampler
    )
    problem = ioh.get_problem(function, FIRST_SEED, 3 if mixed else 5)
    study.optimize(functools.partial(objective, problem, mixed), (trials + process) // PROCESSES)


def best(*setup: object) -> float:
    with tempfile.TemporaryDirectory() as folder:
        storage = JournalStorage(JournalFileBackend(path := f"{folder}/study.log"))
        study = optuna.create_study(study_name="s", storage=storage)
        with multiprocessing.get_context("fork").Pool(PROCESSES) as pool:
            pool.starmap(work, [(path, *setup, k) for k in range(PROCESSES)], 1)
        return study.best_value


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    valleys.minimize(np.sum, [(0, 1)] * 2, budget=200)  # so that the processes inherit the kernels
    trials = int(sys.argv[1]) if sys.argv[1:] else 100
    table = pd.DataFrame(
        (function, mixed, *(best(ours, function, mixed, trials) for ours in (True, False)))
        for mixed in (False, True)
        for function in FUNCTIONS
    ).set_axis(["function", "mixed", "valleys", "TPE"], axis=1)
    (RESULTS / "optuna").mkdir(exist_ok=True)
    table.to_csv(RESULTS / "optuna" / f"{trials}@{revision.current('optuna')}.csv", index=False)
    print(table)
