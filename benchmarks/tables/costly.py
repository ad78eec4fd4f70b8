"""Small budgets: our errors beside those of Optuna's samplers and of random search."""

import numpy as np
import pandas as pd
from scipy.stats import gmean, mannwhitneyu
from stored import RESULTS, read, read_all

from tables.common import ALPHA, by_rows, markdown, own

REFERENCE = RESULTS / "costly" / "reference" / "lowest.csv"
OURS = {"auto": "`minimize`", "sampler": "`OptunaSampler`"}
PEERS = "GP", "TPE", "random"
WORST, FLOOR = 2.0, 1e-4  # so that neither an infeasible run nor idle digits decide a ratio
LEAST_SCALE = 0.1  # of the lowest value, where most random points are nearly as good


def errors() -> pd.DataFrame:
    """A column per solver, for the seeds that all of them have on every problem."""
    values = {name: read(own("costly", name)) for name in OURS}
    values |= {name: read(RESULTS / "costly" / f"{name}.csv") for name in PEERS}
    return _gaps(values)


def _gaps(values: dict[str, pd.Series]) -> pd.DataFrame:
    table = pd.DataFrame(values).dropna().droplevel(["suite", "dim", "evals_per_dim"])
    known = read_all(REFERENCE).droplevel(["suite", "dim", "evals_per_dim", "seed"])
    table = table[table.groupby("seed")["GP"].transform("size") == len(known)]
    lowest = np.minimum(known["lowest"], table.min(axis=1).groupby("problem").min())
    scale = np.maximum((known["typical"] - lowest).abs(), LEAST_SCALE * lowest.abs())
    gaps = table.sub(lowest, axis=0, level="problem").div(scale, axis=0, level="problem")
    return gaps.clip(upper=WORST) + FLOOR


def _verdict(ours: pd.Series, theirs: pd.Series) -> int:
    """1 for a significant win, and -1 for a significant loss."""
    significant = mannwhitneyu(ours.round(6), theirs.round(6)).pvalue < ALPHA
    return int(significant * np.sign(gmean(theirs) - gmean(ours)))


def summary() -> str:
    table, rows = errors(), {}
    for name, title in OURS.items():
        ratios, against_peer, against_random = [], [], []
        for _, runs in table.groupby("problem"):
            peer = runs[["GP", "TPE"]].apply(gmean).idxmin()
            ratios.append(gmean(runs[name]) / gmean(runs[peer]))
            against_peer.append(_verdict(runs[name], runs[peer]))
            against_random.append(_verdict(runs[name], runs["random"]))
        rows[title] = {
            "Error / the better peer's": gmean(ratios),
            "Wins, losses to it": f"{against_peer.count(1)}, {against_peer.count(-1)}",
            "To random search": f"{against_random.count(1)}, {against_random.count(-1)}",
        }
    problems, seeds = table.index.remove_unused_levels().levshape
    return by_rows(rows, "{:.2f}", f"{problems} problems, {seeds} runs")


def campaigns() -> str:
    runs = read_all(own("campaigns", "suggest"))
    values = {"suggest": runs["score"], "auto": read(own("costly", "auto"))}
    table = _gaps(values | {"GP": read(RESULTS / "costly" / "GP.csv")})
    verdicts = [_verdict(one["suggest"], one["auto"]) for _, one in table.groupby("problem")]
    row = {
        "Error / that of `minimize`": f"{gmean(table['suggest']) / gmean(table['auto']):.2f}",
        "Wins, losses to it": f"{verdicts.count(1)}, {verdicts.count(-1)}",
        "Error / GPSampler's": f"{gmean(table['suggest']) / gmean(table['GP']):.2f}",
        "Results within their 80 % range": f"{runs['held'].sum() / runs['expected'].sum():.0%}",
    }
    problems, seeds = table.index.remove_unused_levels().levshape
    return by_rows({"`suggest`": row}, corner=f"{problems} problems, {seeds} runs")


def each_problem() -> str:
    means = errors().groupby("problem").agg(gmean).rename(columns=OURS)
    return markdown(means.rename_axis("Problem"), "{:.2g}")
