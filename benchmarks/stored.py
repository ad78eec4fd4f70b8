"""Runs that are computed once, on every core, and kept as rows of a CSV file."""

import csv
import multiprocessing
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from threadpoolctl import threadpool_limits

RESULTS = Path(os.environ.get("BENCHMARK_RESULTS", Path(__file__).parent / "results"))
FIRST_SEED = int(os.environ.get("FIRST_SEED", 1001))  # tuning uses seeds and instances below 1000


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


def _scored(task: tuple[Callable[[Case], float], Case]) -> tuple[Case, float]:
    with threadpool_limits(1):
        return task[1], task[0](task[1])


def read(path: Path) -> pd.Series:
    return pd.read_csv(path, dtype={"problem": str}).set_index(list(Case._fields))["score"]


def scores(path: Path, cases: list[Case], score: Callable[[Case], float]) -> pd.Series:
    """The score of each case. Those that the file lacks are computed and added to it."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(",".join([*Case._fields, "score"]) + "\n")
    done = set(read(path).index)
    if missing := [(score, case) for case in cases if case not in done]:
        workers = int(os.environ.get("WORKERS", os.cpu_count() or 1))
        with path.open("a", buffering=1) as file, multiprocessing.Pool(workers) as pool:
            for case, value in pool.imap_unordered(_scored, missing):
                csv.writer(file, lineterminator="\n").writerow([*case, f"{value:.10g}"])
    return read(path).loc[cases]
