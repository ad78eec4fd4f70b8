"""`minimize` with a gradient, beside SciPy's two ways of using one."""

import numpy as np
import pandas as pd
from problems.landscapes import HELD_OUT, LANDSCAPES
from stored import read

from tables.common import by_rows, differs, markdown, own, side_by_side

DIGITS, SOLVED = 7, 1e-6  # L-BFGS-B stops at about this precision, so finer differences are ties
_NAMES = {"auto": "valleys", "basinhopping": "`basinhopping`", "multistart": "Multistart"}


def verdicts() -> dict[str, tuple[pd.DataFrame, int]]:
    """Each problem's runs, with 1 for a significant win over the better peer, or -1 for a loss."""
    values = side_by_side("gradients", "auto")
    values = values.map(lambda f: 0.0 if abs(f) < SOLVED else float(f"{f:.{DIGITS}g}"))
    found = {}
    for name in LANDSCAPES:
        runs = values.xs(name, level="problem")
        gains = runs[runs.drop(columns="auto").median().idxmin()] - runs["auto"]
        found[name] = runs, int(differs(gains) * np.sign(gains.sum()))
    return found


def landscapes() -> str:
    rows = {}
    for name, (runs, verdict) in verdicts().items():
        medians = runs.median().map(lambda f: f"{f:.6g}".replace("-", "−")).rename(_NAMES)
        rows[name + " †" * (name in HELD_OUT)] = {
            "D": str(runs.index.get_level_values("dim")[0]),
            **medians,
            "Verdict": ["level", "**ahead**", "**behind**"][verdict],
        }
    return by_rows(rows, corner=f"Median of {len(runs)} runs")


def atoms() -> str:
    calls = read(own("gradients", "atoms"))
    return (
        f"The best cluster of 38 atoms is found in {np.isfinite(calls).sum()} of {len(calls)} runs"
        f" of 500,000 calls. Counting the others' calls too, a find takes"
        f" {calls.clip(upper=500_000).sum() / np.isfinite(calls).sum():,.0f}."
    )


def own_time() -> str:
    table = pd.read_csv(own("gradients", "time"), index_col=0).rename_axis("µs per call")
    return markdown(table.assign(Ratio=table["valleys"] / table["L-BFGS-B"]), "{:.3g}")
