"""The stored study beside the paper's: errors, ranks and the ablation.

    python benchmarks/reproduction.py

It fails if a method's errors are over twice the published ones, as a weakened comparator's are.
"""

import contextlib
import sys

import numpy as np
import pandas as pd
from quality_tables import markdown
from scipy.stats import ranksums
from stored import RESULTS

from valleys.study.published import published_means, published_ranks
from valleys.study.statistics import post_hoc, rank_rows
from valleys.study.store import Store

FLOOR = 0.01  # added to both errors, so that solved functions do not decide a ratio
WEAKENED = 2


def stored(study: str) -> pd.DataFrame:
    with contextlib.closing(Store(RESULTS / "study" / study)) as store:
        return store.runs()


def beside_the_paper(runs: pd.DataFrame, dim: int) -> pd.DataFrame:
    theirs, here = published_means()[dim].unstack(), runs[runs["dim"] == dim]
    by_cell = here.groupby(["function", "method"])["error"]
    ours = by_cell.mean().unstack().reindex(theirs.index, columns=theirs.columns).dropna(axis=1)
    logs = np.log((ours + FLOOR) / (theirs[ours.columns] + FLOOR))
    table = pd.DataFrame(
        {
            "runs": by_cell.size().unstack()[ours.columns].min(),
            "error / published": np.exp(logs.mean()),
            "within 2×": (logs.abs() <= np.log(2)).sum(),
        }
    )
    if ours.shape == theirs.shape:
        table["rank"], table["published rank"] = rank_rows(ours).mean(), published_ranks()[dim]
        print(post_hoc(table["rank"], len(ours), "kbp-laf-cmaes"))
    return table


def ablation(runs: pd.DataFrame, dim: int) -> pd.DataFrame:
    """Mean errors, starred where they differ from the whole method's (rank-sum test, α = 0.05)."""
    cells = dict(list(runs[runs["dim"] == dim].groupby(["method", "function"])["error"]))
    shown = {}
    for (method, function), errors in cells.items():
        whole = cells.get(("kbp-laf-cmaes", function), errors)
        star = "*" * bool(ranksums(errors, whole).pvalue < 0.05)
        shown[method, function] = f"{errors.mean():.3g}{star} ({len(errors)})"
    return pd.Series(shown).unstack()


if __name__ == "__main__":
    paper, worst = stored("paper"), 0.0
    for dim in sorted(paper["dim"].unique()):
        table = beside_the_paper(paper, dim)
        print(f"D = {dim}", markdown(table, "{:.2f}"), sep="\n")
        worst = max(worst, table["error / published"].max())
    print(ablation(stored("ablation"), 30).to_string())
    sys.exit(f"a method has {worst:.1f} times its published errors" if worst > WEAKENED else 0)
