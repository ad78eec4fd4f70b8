"""The tables of docs/benchmarks.md, from the cached runs."""

from pathlib import Path

import numpy as np
import pandas as pd

from valleys.study.published import published_means
from valleys.study.statistics import rank_rows

TARGETS = 10 ** np.linspace(2, -8, 51)


def share_of_targets(errors: pd.Series) -> float:
    return float((errors.to_numpy()[:, None] <= TARGETS).mean())


def markdown(table: pd.DataFrame, form: str = "{:.3g}") -> str:
    header = ["", *map(str, table.columns)]
    rows = [[str(label), *map(form.format, row)] for label, *row in table.itertuples()]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def show(suite: str, folder: Path) -> None:
    files = sorted(folder.glob("*.csv"), key=lambda path: path.stem.lower() != "auto")
    runs = pd.concat([pd.read_csv(path).assign(optimiser=path.stem) for path in files])
    order = [path.stem for path in files]
    if suite == "bbob":
        scores = runs.set_index(["dim", "evals_per_dim", "seed", "problem", "optimiser"])["score"]
        everyone = scores.unstack()[order].dropna()
        table = everyone.groupby(["dim", "evals_per_dim"]).agg(share_of_targets)
        print(markdown(table.set_axis([f"D = {d}, {e}·D" for d, e in table.index]), "{:.3f}"))
        by_instance = scores[10, 10000, :, :, "auto"].groupby("seed").agg(share_of_targets)
        print("auto at D = 10, 10000·D:", by_instance.agg(["mean", "sem", "count"]).to_dict())
    elif suite == "cec2013":
        for dim, group in runs.groupby("dim"):
            means = group.groupby(["problem", "optimiser"])["score"].mean().unstack()[order]
            best = published_means()[dim].groupby("function").min()
            print(f"\nD = {dim}; mean ranks:", rank_rows(means).mean().round(2).to_dict())
            print("Over 2 % above the paper's best:", list(best.index[means["auto"] > 1.02 * best]))
            print(markdown(means.assign(paper=best)))
    else:
        means = runs.groupby(["problem", "optimiser"])["score"].mean().unstack()[order]
        print(markdown(means, "{:.4g}"))
        print("Runs:", (runs.groupby("optimiser").size() // len(means)).to_dict())
        for peer in order[1:]:
            lead = (means[peer] - means["auto"]) / means["auto"].abs().clip(1e-8)
            print(f"{peer}: {(lead > 1e-6).sum()} wins, {(lead < -1e-6).sum()} losses")
