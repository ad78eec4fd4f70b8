"""Runs that are computed once, on every core, and kept as rows of a CSV file."""

import csv
import multiprocessing
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

RESULTS = Path(os.environ.get("BENCHMARK_RESULTS", Path(__file__).parent / "results"))
FIRST_SEED = int(os.environ.get("FIRST_SEED", 1001))  # tuning uses seeds and instances below 1000
TARGETS = 10 ** np.linspace(2, -8, 51)  # errors, as COCO counts them


class Case(NamedTuple):
    suite: str
    problem: str
    dim: int
    evals_per_dim: int
    seed: int

    @property
    def budget(self) -> int:
        return self.evals_per_dim * self.dim


def grid(suite: str, dims: dict[str, int], budgets: Iterable[int], runs: int) -> list[Case]:
    """`dims` has each problem's dimension."""
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    return [
        Case(suite, problem, dim, budget, seed)
        for budget in budgets
        for seed in seeds
        for problem, dim in dims.items()
    ]


def _measured(task: tuple[Callable[[Case], Any], Case]) -> tuple[Case, Any]:
    with threadpool_limits(1):
        return task[1], task[0](task[1])


def read_all(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"problem": str}).set_index(list(Case._fields))


def read(path: Path) -> pd.Series:
    return read_all(path)["score"]


def measures(
    path: Path, cases: list[Case], measure: Callable[[Case], Any], *columns: str
) -> pd.DataFrame:
    """A row of numbers per case. Those that the file lacks are computed and added to it."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(",".join([*Case._fields, *columns]) + "\n")
    done = set(read_all(path).index)
    if missing := [(measure, case) for case in cases if case not in done]:
        workers = int(os.environ.get("WORKERS", os.cpu_count() or 1))
        with path.open("a", buffering=1) as file, multiprocessing.Pool(workers) as pool:
            for case, values in pool.imap_unordered(_measured, missing):
                row = [*case, *(f"{value:.10g}" for value in np.atleast_1d(values))]
                csv.writer(file, lineterminator="\n").writerow(row)
    return read_all(path).loc[cases]


def scores(path: Path, cases: list[Case], score: Callable[[Case], float]) -> pd.Series:
    return measures(path, cases, score, "score")["score"]


def keep(folder: str, name: str, table: pd.DataFrame) -> None:
    """Store and print a table that is measured in one go, as timings are."""
    (RESULTS / folder).mkdir(parents=True, exist_ok=True)
    table.to_csv(RESULTS / folder / f"{name}.csv", float_format="%.6g")
    print(table.to_string())
