"""What each ingredient of `auto` earns: the same runs with it switched off. Runs are cached."""

import contextlib
from collections.abc import Iterator
from unittest import mock

import pandas as pd
from quality import FIRST_SEED, RESULTS, Case, score
from quality_tables import markdown, share_of_targets
from real_problems import problems

from valleys.search import moves

INGREDIENTS = [
    "descend",
    "surrogate",
    "sweep",
    "go_wide",
    "evolve",
    "hop",
    "kick",
    "slide",
    "resume",
]
SEEDS = range(FIRST_SEED, FIRST_SEED + 3)
RUGGED_CEC = 9, 12, 14, 16, 19, 21, 24, 26
SETS = {
    "BBOB 200·D": ("bbob", [Case(str(f), 10, 200, s) for f in range(1, 25) for s in SEEDS[:2]]),
    "CEC2013": ("cec2013", [Case(str(f), 30, 10000, s) for f in RUGGED_CEC for s in SEEDS]),
    "real": ("real", [Case(n, len(p[1]), 3000, s) for n, p in problems().items() for s in SEEDS]),
}


def nothing(*_: object) -> Iterator[None]:
    yield from ()


def without(ingredient: str) -> contextlib.AbstractContextManager:
    if ingredient == "surrogate":
        return mock.patch.object(moves, "Surrogate", lambda run: None)
    if ingredient == "nothing":
        return contextlib.nullcontext()
    return mock.patch.object(moves.Moves, ingredient, nothing)


def scores(ingredient: str, label: str) -> pd.Series:
    (suite, cases), path = SETS[label], RESULTS / "ablation.csv"
    if not path.exists():
        path.write_text("without,set,problem,seed,score\n")
    if not len(pd.read_csv(path).query("without == @ingredient and set == @label")):
        with without(ingredient):
            rows = [(ingredient, label, c.problem, c.seed, score(suite, c, "auto")) for c in cases]
        pd.DataFrame(rows).to_csv(path, mode="a", header=False, index=False, float_format="%.10g")
    runs = pd.read_csv(path).query("without == @ingredient and set == @label")
    return runs.set_index("problem")["score"]


def effect(ingredient: str, label: str) -> str:
    whole, part = (
        scores(name, label).groupby("problem").mean() for name in ("nothing", ingredient)
    )
    if label == "CEC2013":  # errors, so their ratio means something
        ratios = (part + 0.01) / (whole + 0.01)
        worst = ratios.idxmax()
        change = f"F{worst} {whole[worst]:.3g} → {part[worst]:.3g}"
        return f"× {ratios.prod() ** (1 / len(ratios)):.2f}; {change}"
    margin = 0.01 * whole.abs()
    return f"{(part > whole + margin).sum()} worse, {(part < whole - margin).sum()} better"


table = {}
for name in ["nothing", *INGREDIENTS]:
    # The surrogate serves only small budgets, and these two only larger ones.
    small, large = name not in ("go_wide", "evolve"), name not in ("surrogate", "nothing")
    table[name] = {
        "BBOB 200·D": f"{share_of_targets(scores(name, 'BBOB 200·D')):.3f}" if small else "",
        **{label: effect(name, label) if large else "" for label in ("CEC2013", "real")},
    }
print(markdown(pd.DataFrame(table).T, "{}"))
