"""The tables of docs/benchmarks.md, from the stored runs."""

import numpy as np
import pandas as pd
import revision
from quality import TARGETS
from scipy.stats import mannwhitneyu
from stored import RESULTS, read

from valleys.study.published import published_means
from valleys.study.statistics import rank_rows


def markdown(table: pd.DataFrame, form: str = "{:.3g}") -> str:
    header = ["", *map(str, table.columns)]
    rows = [
        [str(label), *(form.format(v) if v == v else "" for v in row)]
        for label, *row in table.itertuples()
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def stored(table: str) -> pd.DataFrame:
    """A column per optimiser. Ours is the current revision's if there is one, and is named."""
    files = sorted((RESULTS / table).glob("*.csv"), key=lambda path: path.stat().st_mtime)
    ours = [path for path in files if path.stem.startswith("auto@")]
    chosen = next((path for path in ours if path.stem.endswith(revision.current())), ours[-1])
    state = "current" if chosen.stem.endswith(revision.current()) else "NOT the current source"
    print(f"`auto` is {chosen.stem.partition('@')[2]}, which is {state}.")
    peers = {path.stem: read(path) for path in sorted(files) if "@" not in path.stem}
    return pd.DataFrame({"auto": read(chosen), **peers}).dropna(subset="auto")


def shares(runs: pd.DataFrame) -> pd.DataFrame:
    """Each cell's share of targets, and our lead over its best peer with the standard error."""
    reached = runs.map(lambda error: np.mean(error <= TARGETS) if error == error else np.nan)
    index = reached.index.to_frame()
    names = np.where(index["suite"] == "bbob", "BBOB D = " + index["dim"].astype(str), "Classic")
    rows = {}
    for (name, budget), cell in reached.groupby([names, index["evals_per_dim"]]):
        means = cell.dropna(axis=1).mean()
        lead = cell["auto"] - cell[means.drop("auto").idxmax()]
        rows[f"{name}, {budget}·D"] = {**means, "lead": lead.mean(), "±": lead.sem()}
    return pd.DataFrame(rows).T.reindex(columns=[*runs.columns, "lead", "±"])


def wins_and_losses(ours: pd.Series, theirs: pd.Series) -> str:
    """Problems that differ by a rank-sum test at 5 %, on the runs that both have."""
    both, signs = pd.concat([ours, theirs], axis=1).dropna().map(lambda v: float(f"{v:.6g}")), []
    for _, runs in both.groupby("problem"):
        statistic, p = mannwhitneyu(*runs.to_numpy().T)
        signs.append(np.sign(statistic - len(runs) ** 2 / 2) if p < 0.05 else 0)
    return f"{signs.count(-1)}–{signs.count(1)} ({len(both) // len(signs)} runs)"


def show(table: str) -> None:
    runs = stored(table)
    if table in ("small", "bbob"):
        print(markdown(shares(runs), "{:.3f}"))
    elif table == "cec2013":
        for dim, group in runs.groupby("dim"):
            means = group.groupby("problem").mean().rename(int).sort_index()
            best = published_means()[dim].groupby("function").min()
            print(f"\nD = {dim}; mean ranks:", rank_rows(means).mean().round(2).to_dict())
            print("Over 2 % above the paper's best:", list(best.index[means["auto"] > 1.02 * best]))
            print(markdown(means.assign(paper=best)))
    else:
        print(markdown(runs.groupby("problem").mean(), "{:.4g}"))
        for peer in runs.columns[1:]:
            print(f"Wins and losses against {peer}: {wins_and_losses(runs['auto'], runs[peer])}")
