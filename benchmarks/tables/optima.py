"""`find_optima`: the niching suite, every local minimum, and the forecast in its message."""

import pandas as pd
from stored import read_all

from tables.common import by_rows, markdown, own, side_by_side

# Peak ratio and F1, from the 50 runs of each competition entry.
PUBLISHED = {"HillVallEA19": (0.892, 0.934), "RS-CMSA-ESII": (0.908, 0.946)}


def niching_by_seed() -> pd.DataFrame:
    return read_all(own("niching", "find_optima")).groupby("seed").mean()


def niching() -> str:
    runs = niching_by_seed()
    ours = [f"{runs[name].mean():.3f} ± {runs[name].sem():.3f}" for name in runs]
    columns = {f"`find_optima`, {len(runs)} runs": ours, **PUBLISHED}
    return markdown(pd.DataFrame(columns, ["Peak ratio", "F1"]))


def niching_misses() -> str:
    ratios = read_all(own("niching", "find_optima"))["peak_ratio"].groupby("problem").mean()
    missed = ratios[ratios < 1].rename(int).sort_index()
    return by_rows({"Peak ratio": missed.to_dict()}, "{:.3f}", "Problem")


def minima() -> str:
    found = side_by_side("minima", "find_optima").groupby(["evals_per_dim", "problem"]).mean()
    false = read_all(own("minima", "find_optima"))["false"].groupby("evals_per_dim").sum()
    rows = {}
    for budget, cell in found.groupby("evals_per_dim"):
        behind = cell["find_optima"] < cell.drop(columns="find_optima").max(axis=1)
        rows[f"{budget}·D"] = {
            **cell.sum().rename({"find_optima": "`find_optima`"}),
            "Functions on which a peer finds more": behind.sum(),
            "False minima in all our runs": false[budget],
        }
    return by_rows(rows, "{:.0f}")


def outlook() -> str:
    runs = read_all(own("outlook", "find_optima"))
    said = {"More optima are unlikely": runs["unlikely"] == 1}
    said["More optima may exist"] = runs["unlikely"] == 0
    rows = {
        sentence: {
            "Runs": str(chosen.sum()),
            "Those that had every optimum": (runs["found"][chosen] == 1).mean(),
            "Mean share of the optima found": runs["found"][chosen].mean(),
        }
        for sentence, chosen in said.items()
    }
    return by_rows(rows, "{:.0%}", "The message said")
