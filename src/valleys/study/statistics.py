"""Friedman ranks, their post hoc tests (Demšar, JMLR 2006), and per-function rank-sum tests."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from valleys._arrays import Array
from valleys._checks import unknown

ALPHA = 0.05


def standard_error(methods: int, functions: int) -> float:
    """Return the standard error of the difference between two mean ranks."""
    return math.sqrt(methods * (methods + 1) / (6 * functions))


def critical_difference(methods: int, functions: int, alpha: float) -> float:
    """Return the least significant gap to the control's mean rank, by Bonferroni–Dunn."""
    return float(stats.norm.isf(alpha / (2 * (methods - 1)))) * standard_error(methods, functions)


def holm(p: Array) -> Array:
    order = p.argsort(kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return adjusted


def post_hoc(ranks: pd.Series, functions: int, control: str | None = None) -> pd.DataFrame:
    """Test each method against the control, or all pairs. A positive z favours the first."""
    pairs = list(itertools.combinations(ranks.index, 2))
    if control is not None:
        pairs = [(control, other) for other in ranks.index if other != control]
    table = pd.DataFrame(pairs, columns=["method", "against"])
    gaps = np.array([ranks[second] - ranks[first] for first, second in pairs])
    table["z"] = gaps / standard_error(len(ranks), functions)
    table["p"] = p = 2 * stats.norm.sf(np.abs(table["z"]))
    table["bonferroni"] = (len(pairs) * p).clip(max=1)
    table["holm"] = holm(p)
    return table


def _rounded(error: float) -> float:
    """Round an error, so that runs which end in the same local optimum tie."""
    return float(f"{error:.10g}")


def rank_rows(means: pd.DataFrame) -> pd.DataFrame:
    return means.map(_rounded).rank(axis=1)


def friedman(ranks: pd.DataFrame) -> tuple[float, float]:
    """Return χ², corrected for ties, and its p-value. SciPy's own refuses two methods."""
    methods = ranks.shape[1]
    centred = ranks.to_numpy() - (methods + 1) / 2
    if not centred.any():
        return 0.0, 1.0
    statistic = float((methods - 1) * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum())
    return statistic, float(stats.chi2.sf(statistic, methods - 1))


def rank_sum_tally(runs: pd.DataFrame, control: str) -> pd.DataFrame:
    """Count the functions on which the control is significantly lower, level and higher."""
    errors = runs["error"].map(_rounded).groupby([runs["method"], runs["function"]])
    samples = {key: group.to_numpy() for key, group in errors}
    rows = []
    for other in runs["method"].unique():
        if other != control:
            signs = []
            for function in runs["function"].unique():
                ours = samples[control, function]
                theirs = samples[other, function]
                statistic, p = stats.mannwhitneyu(ours, theirs)
                signs.append(np.sign(statistic - len(ours) * len(theirs) / 2) if p < ALPHA else 0)
            rows.append((other, *map(signs.count, (-1, 0, 1))))
    return pd.DataFrame(rows, columns=["against", "wins", "ties", "losses"])


@dataclass
class Comparison:
    """The statistics of one table of runs, with the columns method, function and error."""

    means: pd.DataFrame  # a row per function that every method has
    left_out: list[object]
    ranks: pd.Series  # best first
    statistic: float
    p: float
    control: str
    critical: dict[float, float]
    against_control: pd.DataFrame
    all_pairs: pd.DataFrame
    tally: pd.DataFrame | None


def compare(runs: pd.DataFrame, control: str | None = None) -> Comparison:
    """Rank the methods and test them. The control is the best-ranked unless one is named."""
    # Reindexed, because pandas 2.2 mislabels what it unstacks unsorted.
    everything = runs.groupby(["function", "method"])["error"].mean().unstack()
    everything = everything.reindex(runs["function"].unique(), columns=runs["method"].unique())
    means = everything.dropna()
    functions, methods = means.shape
    if methods < 2 or not functions:
        raise ValueError("a comparison needs two methods that share a function; add their results")
    ranked = rank_rows(means)
    ranks = ranked.mean().sort_values(kind="stable")
    if control is not None and control not in ranks.index:
        raise ValueError(unknown("control", control, ranks.index))
    control = control or str(ranks.index[0])
    shared = runs[runs["function"].isin(means.index)].dropna(subset="error")
    return Comparison(
        means,
        [function for function in everything.index if function not in means.index],
        ranks,
        *friedman(ranked),
        control,
        {alpha: critical_difference(methods, functions, alpha) for alpha in (ALPHA, 0.1)},
        post_hoc(ranks, functions, control),
        post_hoc(ranks, functions),
        rank_sum_tally(shared, control) if len(shared) > means.size else None,
    )
