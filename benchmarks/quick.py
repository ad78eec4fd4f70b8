"""Has a change made anything worse? A fixed sample of every suite, against the released main.

    python benchmarks/quick.py [SUITE ...]

Runs are paired by problem and seed. Every score is better when higher. The released main's runs
are stored, and any that are missing are made from git. It takes about five minutes on two cores.
"""

import contextlib
import math
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import revision
from problems import cec2006
from runs import niching, quality
from scipy.optimize import NonlinearConstraint
from stored import RESULTS, TARGETS, Case, grid, read, scores

import valleys

FOLDER = RESULTS / "quick"
MEANINGS = {
    "bbob": "share of targets",
    "classic": "share of targets",
    "cec2013": "−log10(error + 0.01)",
    "mixed": "−log10(error + 0.01)",
    "real": "−log10(relative gap + 0.001)",
    "cec2006": "share solved",
    "niching": "peak ratio",
}


def sample() -> list[Case]:
    cases = []
    for dim, budgets, runs in (
        (2, (10, 50), 5),
        (5, (25, 200), 3),
        (10, (25, 200, 1000, 10000), 3),
        (20, (200, 1000), 1),
    ):
        cases += grid("bbob", quality.numbered(24, dim), budgets, runs)
    cases += grid("classic", quality.dimensions("classic"), (25, 200), 5)
    cases += grid("cec2013", quality.numbered(28, 30), [10000], 3)
    cases += grid("mixed", quality.dimensions("mixed"), [3000], 8)
    cases += grid("real", quality.dimensions("real"), [3000], 6)
    cases += grid("cec2006", {n: len(p.bounds) for n, p in cec2006.problems().items()}, [500], 3)
    cases += niching.cases(2, share=1 / 5)
    return cases


def solves(case: Case, method: object) -> bool:
    problem = cec2006.problems()[case.problem]
    rules = [lambda x: problem(x)[1]] * (problem.inequalities > 0)
    rules += [NonlinearConstraint(lambda x: problem(x)[2], 0, 0)] * (problem.equalities > 0)
    result = valleys.minimize(
        lambda x: problem(x)[0],
        problem.bounds,
        constraints=rules,
        equality_tolerance=cec2006.TOLERANCE,
        budget=case.budget,
        target=problem.best + cec2006.TOLERANCE,
        seed=case.seed,
        method=method,
    )
    return result.stop == "target"


def score(case: Case, method: object = "auto") -> float:
    if case.suite == "cec2006":
        return float(solves(case, method))
    if case.suite == "niching":
        return niching.score(case)[0]
    found = quality.score(case, method)
    if case.suite == "real":
        best = quality.best_known(case.problem)
        return -math.log10(max(found - best, 0) / abs(best) + 1e-3)
    if case.suite in ("bbob", "classic"):
        return float(np.mean(found <= TARGETS))
    return -math.log10(found + 0.01)


def released(cases: list[Case]) -> pd.Series:
    path = FOLDER / f"{revision.RELEASED}.csv"
    if not path.exists() or not set(cases) <= set(read(path).index):
        command = [sys.executable, __file__, "--as-released", *{case.suite for case in cases}]
        with revision.released_environment() as environment:
            subprocess.run(command, env=environment, check=True)
    return read(path).loc[cases]


def changes(before: pd.Series, after: pd.Series) -> pd.DataFrame:
    """The mean change in each cell, with its standard error over the seeds of each problem."""
    runs = pd.DataFrame({"before": before, "after": after, "change": after - before}).reset_index()
    whole = ~runs["suite"].isin(["bbob", "cec2013"])
    runs["cell"] = runs["suite"] + np.where(whole, "", " D=" + runs["dim"].astype(str))
    runs["cell"] += np.where(
        runs["suite"] == "niching", "", " " + runs["evals_per_dim"].astype(str) + "·D"
    )
    cells = runs.groupby("cell", sort=False)
    table = cells[["before", "after", "change"]].mean()
    within = runs.groupby(["cell", "problem"])["change"].var().groupby("cell").mean()
    table["±"] = np.sqrt(within.fillna(cells["change"].var()) / cells.size())
    clear = table["change"].abs() > 2 * table["±"]
    table["verdict"] = np.where(clear, np.where(table["change"] > 0, "better", "WORSE"), "")
    return table.assign(score=cells["suite"].first().map(MEANINGS)).round(3)


def papers_methods_repeat() -> str:
    """The long study depends on their behaviour, so stored runs of it must repeat exactly."""
    from valleys.study.catalogue import load_study
    from valleys.study.plan import Task
    from valleys.study.trial import run_trial

    study, path = load_study("paper"), Path(__file__).parent / "results/study/paper/study.sqlite"
    with contextlib.closing(sqlite3.connect(path)) as store:
        query = "SELECT method, function, error FROM runs WHERE dim = 30 AND run = 0"
        runs = [row for row in store.execute(query) if row[0] in study.methods.keys() - {"auto"}]
    runs = [row for row in runs if row[1] in (3, 8, 11, 16, 21, 26)]
    differing = [
        f"{method} on F{function}"
        for method, function, error in runs
        if run_trial(study, Task(method, function, 30, 0)).errors[-1] != error
    ]
    return f"Of {len(runs)} stored runs of the study, these differ: {differing or 'none'}"


def main(arguments: list[str]) -> None:
    suites = set(arguments) - {"--as-released"} or {*MEANINGS, "paper"}
    cases = [case for case in sample() if case.suite in suites]
    if "--as-released" in arguments:
        scores(FOLDER / f"{revision.RELEASED}.csv", cases, score)
        return
    if cases:
        now = scores(revision.own_path("quick", "now"), cases, score)
        print(f"{revision.current('quick')} against {revision.RELEASED}")
        print(changes(released(cases), now).to_string())
    if "paper" in suites:
        print(papers_methods_repeat())


if __name__ == "__main__":
    main(sys.argv[1:])
