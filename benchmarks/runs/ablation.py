"""What each row of `auto`'s plans earns: the same runs without it.

    FIRST_SEED=1 python benchmarks/run.py ablation [--runs 2] [ROW ...]

Only the runs in which a row has asked for a point are made again, since the others cannot change.
A score is the share of targets reached, or a logarithm of the error scaled to about that range.
"""

import argparse
import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd
import quick
from problems import cec2006, choice, deceptive, discrete
from revision import own_path
from stored import TARGETS, Case, grid, measures

import valleys
from runs import quality
from valleys.methods import Auto
from valleys.methods.auto.stages import Plan, Schedule
from valleys.search.protocol import Publish

PLANS = {p.name: p for s in Auto.schedules for p in (s.alone, *s.side_by_side)}
del PLANS["gradient"]  # none of these problems has one
ROWS = [label for plan in PLANS.values() for label, _ in plan.rows()]
RUGGED_BBOB = "3", "4", "15", "16", "17", "18", "19", "20", "21", "22", "23", "24"
RUGGED_CEC = "9", "12", "14", "16", "19", "21", "24", "26"
WORKERS = 16


def cases(runs: int) -> list[Case]:
    choices = {name: len(counts) + dim for name, (counts, dim) in choice.SIZES.items()}
    constrained = {name: len(problem.bounds) for name, problem in cec2006.problems().items()}
    return [
        *grid("bbob", quality.numbered(24, 5), (30, 200, 1000), runs),
        *grid("bbob", dict.fromkeys(RUGGED_BBOB, 10), [5000], runs),
        *grid("cec2013", dict.fromkeys(RUGGED_CEC, 10), [5000], runs),
        *grid("mixed", quality.dimensions("mixed"), [2000], runs),
        *grid("real", quality.dimensions("real"), [2000], runs),
        *grid("ripples", deceptive.DIMENSIONS["ripples"], [1000], runs),
        *grid("wells", deceptive.DIMENSIONS["wells"], [1000], 2 * runs),
        *grid("rounded", quality.numbered(14, 3), [200], runs),
        *grid("cec2006", constrained, [200], runs),
        *grid("cec2006", constrained, [1000], runs // 2),
        *grid("discrete", discrete.DIMENSIONS, (30, 200, 1000), 2 * runs),
        *grid("choices", choices, (30, 200), runs),
        *grid("workers", quality.numbered(24, 5), (600, 2000), runs),
        *grid("workers, discrete", discrete.DIMENSIONS, [100], runs),
    ]


def _arguments(case: Case) -> tuple[dict, float]:
    if case.suite.endswith("discrete"):
        return discrete.problem(case.problem, case.seed)
    if case.suite in deceptive.DIMENSIONS:
        rows, box, lowest = deceptive.deceptive(case.problem, case.seed)
        return {"fun": rows, "bounds": box, "vectorized": True}, lowest
    if case.suite == "choices":
        value, (counts, dim) = choice.problem(case.problem, case.seed), choice.SIZES[case.problem]
        box = [valleys.Choice(range(count)) for count in counts] + [(-5, 5)] * dim
        return {"fun": lambda x: value(x[:-dim].astype(int), x[-dim:]), "bounds": box}, 0.0
    rows, box, lowest = quality.load(case._replace(suite="bbob"))
    if case.suite == "workers":
        return {"fun": rows, "bounds": box, "vectorized": True}, lowest
    return {"fun": lambda x: float(f"{rows(x[None])[0] - lowest:.6g}"), "bounds": box}, 0.0


def score(case: Case, method: Auto) -> float:
    if case.suite in quick.MEANINGS:
        return quick.score(case, method) / (1 if case.suite in ("bbob", "cec2006") else 5)
    arguments, lowest = _arguments(case)
    found = valleys.minimize(
        **arguments,
        budget=case.budget,
        target=lowest + TARGETS[-1],
        seed=case.seed,
        method=method,
        batch_size=WORKERS if "workers" in case.suite else None,
    )
    return float(np.mean((found.fun if found.success else math.inf) - lowest <= TARGETS))


def _auto_with(change: Callable[[Schedule], Schedule]) -> Auto:
    return type("Changed", (Auto,), {"schedules": tuple(map(change, Auto.schedules))})()


def whole(case: Case) -> tuple[float, int]:
    """The score, and a bit for each row that has asked for a point."""
    active = set()

    def watched(label: str, row):
        def move(known, until):
            search, reply = row.move(known, until), None
            while True:
                try:
                    request = search.send(reply)
                except StopIteration:
                    return
                if not isinstance(request, Publish):
                    active.add(label)
                reply = yield request

        return dataclasses.replace(row, move=move)

    def watch(plan: Plan) -> Plan:
        parts = {"opening": (), "turns": (), "ending": ()}
        for label, row in plan.rows():
            parts[label.split(".")[1]] += (watched(label, row),)
        return dataclasses.replace(plan, **parts)

    method = _auto_with(
        lambda s: dataclasses.replace(
            s, alone=watch(s.alone), side_by_side=tuple(map(watch, s.side_by_side))
        )
    )
    return score(case, method), *(label in active for label in ROWS)


def without(label: str, case: Case) -> float:
    return score(case, _auto_with(lambda schedule: schedule.without(label)))


def earnings(label: str, runs: pd.DataFrame) -> pd.Series:
    """The score with the row less that without it, for each run that it took part in."""
    active = runs["score"][runs[label] > 0]
    listed, path = [Case(*case) for case in active.index], own_path("ablation/raw", label)
    return active - measures(path, listed, functools.partial(without, label), "score")["score"]


def summary(gains: pd.Series) -> dict[str, object]:
    cells = gains.groupby(["suite", "evals_per_dim"]).agg(["mean", "sem"]).dropna()
    best = (cells["mean"] / (cells["sem"] + 1e-9)).idxmax() if len(cells) else None
    row = {"runs": len(gains), "gain": gains.mean(), "error": gains.sem()}
    if best is not None:
        row |= {"clearest on": "{}, {}·D".format(*best), "gain there": cells["mean"][best]}
        row["error there"] = cells["sem"][best]
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--runs", type=int, default=2)
    options = parser.parse_args()
    runs = measures(own_path("ablation/raw", "whole"), cases(options.runs), whole, "score", *ROWS)
    table = {}
    for label in options.rows or ROWS:
        table[label] = summary(earnings(label, runs))
        print(label, table[label], flush=True)
    if not options.rows:
        pd.DataFrame(table).T.to_csv(own_path("ablation", "rows"), float_format="%.4g")
