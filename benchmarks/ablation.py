"""What each row of `auto`'s plan earns: the same runs without it.

    python benchmarks/ablation.py [--runs 7] [ROW ...]

The scores are those of `quick.py`, so a negative change means that the row helps.
"""

import argparse
import functools

import pandas as pd
import quality
import quick
import revision
from stored import RESULTS, Case, grid, scores

from valleys.methods import Auto

RUGGED_CEC = "9", "12", "14", "16", "19", "21", "24", "26"


def cases(runs: int) -> list[Case]:
    return [
        *grid("bbob", quality.numbered(24, 10), (200, 1000, 10000), runs),
        *grid("cec2013", dict.fromkeys(RUGGED_CEC, 30), [10000], runs),
        *grid("mixed", quality.dimensions("mixed"), [3000], runs),
        *grid("real", quality.dimensions("real"), [3000], runs),
    ]


def score_without(name: str, case: Case) -> float:
    class Ablated(Auto):
        plan = Auto.plan.without(name)

    return quick.score(case, Ablated())


def without(name: str, runs: int) -> pd.Series:
    path = RESULTS / "ablation" / revision.current() / f"{name}.csv"
    return scores(path, cases(runs), functools.partial(score_without, name))


if __name__ == "__main__":
    names = list(dict.fromkeys(row.name for row in Auto.plan.opening + Auto.plan.turns))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(names))
    parser.add_argument("--runs", type=int, default=7)
    options = parser.parse_args()
    whole = without("nothing", options.runs)
    for name in options.rows or names:
        table = quick.changes(whole, without(name, options.runs))
        print(f"\nWithout {name}", table.drop(columns="score").to_string(), sep="\n", flush=True)
