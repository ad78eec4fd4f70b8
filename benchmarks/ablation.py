"""What each ingredient of `auto` earns: the same runs with it switched off. Runs are cached."""

import contextlib
from collections.abc import Iterator
from unittest import mock

import numpy as np
import pandas as pd
from quality import FIRST_SEED, RESULTS, Case, cases, score
from quality_tables import markdown, share_of_targets

from valleys.methods import _auto
from valleys.search import moves
from valleys.search.cma import Strategy

RUNS = 7
RUGGED_CEC = "9", "12", "14", "16", "19", "21", "24", "26"
SEEDS = range(FIRST_SEED, FIRST_SEED + RUNS)
SETS = {
    "bbob": [Case(str(f), 10, 200, seed) for f in range(1, 25) for seed in SEEDS],
    "cec2013": [Case(f, 30, 10000, seed) for f in RUGGED_CEC for seed in SEEDS],
    "mixed": [case for case in cases("mixed") if case.seed in SEEDS],
    "real": [case for case in cases("real") if case.seed in SEEDS],
}


def nothing(*_: object) -> Iterator[None]:
    yield from ()


def move(*names: str) -> contextlib.AbstractContextManager:
    return mock.patch.multiple(moves.Moves, **dict.fromkeys(names, nothing))


# How each is switched off, and the suites whose budgets and structure let it act.
LARGE = "cec2013", "real"
INGREDIENTS = {
    "nothing": (contextlib.nullcontext(), tuple(SETS)),
    "descent": (move("descend"), ("bbob", *LARGE)),
    "surrogate": (mock.patch.object(moves, "Surrogate", lambda run: None), ("bbob",)),
    "groups": (mock.patch.object(_auto, "_group_by_group", nothing), ("mixed", *LARGE)),
    "sweep": (move("sweep"), ("bbob", *LARGE)),
    "slides": (move("slide", "keep_sliding"), ("bbob", *LARGE)),
    "wide run": (move("go_wide"), ("mixed", *LARGE)),
    "evolution": (move("evolve"), ("mixed", *LARGE)),
    "hops": (move("hop"), LARGE),
    "kicks": (move("kick"), LARGE),
    "the kicks' shape": (mock.patch.object(Strategy, "take_shape", nothing), LARGE),
    "resuming": (move("resume"), ("bbob", *LARGE)),
}


def scores(ingredient: str, suite: str) -> pd.Series:
    path, wanted = RESULTS / "ablation.csv", "without == @ingredient and suite == @suite"
    if not path.exists():
        path.write_text("without,suite,problem,seed,score\n")
    if not len(pd.read_csv(path).query(wanted)):
        with INGREDIENTS[ingredient][0]:
            runs = [(case.problem, case.seed, score(suite, case, "auto")) for case in SETS[suite]]
        rows = pd.DataFrame([(ingredient, suite, *run) for run in runs])
        rows.to_csv(path, mode="a", header=False, index=False, float_format="%.10g")
    return pd.read_csv(path, dtype={"problem": str}).query(wanted).set_index("problem")["score"]


def effect(ingredient: str, suite: str) -> str:
    if suite == "bbob":
        return f"{share_of_targets(scores(ingredient, suite)):.3f}"
    whole, part = (scores(n, suite).groupby("problem").mean() for n in ("nothing", ingredient))
    if ingredient == "nothing":
        return ""
    if suite == "real":
        margin = 0.01 * whole.abs()
        return f"{(part > whole + margin).sum()} worse, {(part < whole - margin).sum()} better"
    ratios = (part + 0.01) / (whole + 0.01)  # these are errors, so their ratio means something
    worst = ratios.idxmax()
    change = f"{'F' * worst.isdigit()}{worst} {whole[worst]:.3g} → {part[worst]:.3g}"
    return f"× {np.exp(np.log(ratios).mean()):.2f}; {change}"


if __name__ == "__main__":
    table = {
        name: {suite: effect(name, suite) if suite in suites else "" for suite in SETS}
        for name, (_, suites) in INGREDIENTS.items()
    }
    print(markdown(pd.DataFrame(table).T, "{}"))
