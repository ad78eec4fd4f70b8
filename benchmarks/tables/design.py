"""Design problems, published records, layouts, the evidence for an answer, and whole searches."""

import pandas as pd
from problems.design import HELD_OUT
from scipy.stats import mannwhitneyu
from stored import read, read_all

from tables.common import ALPHA, by_rows, lead, markdown, own, side_by_side

_DIGITS = "{:.4g}"
# The best published errors at 120,000 evaluations: MOS (LaTorre, Muelas and Peña, 2013), IHDELS
# (Molina and Herrera, 2015), and for f5 a port of SHADE-ILS at 150,000.
PUBLISHED = {
    "1": 13,
    "2": 1.8e3,
    "4": 1.8e10,
    "5": 2.5e6,
    "7": 2.9e8,
    "8": 1.7e14,
    "11": 2.8e9,
    "12": 1.8e3,
}
CASSINI2_RECORD = 8.383


def verdict(ours: pd.Series, theirs: pd.Series) -> str:
    """Compare values, of which lower is better, to five digits by the rank-sum test."""
    ours, theirs = (one.map(lambda value: float(f"{value:.5g}")) for one in (ours, theirs))
    if mannwhitneyu(ours, theirs).pvalue >= ALPHA:
        return "level"
    return "ahead" if _outranks(ours, theirs) else "behind"


def _outranks(ours: pd.Series, theirs: pd.Series) -> bool:
    return mannwhitneyu(ours, theirs, alternative="less").pvalue < 0.5


def verdicts() -> dict[str, dict]:
    """Return a row for each problem. We are behind if any peer is ahead, and ahead only of all."""
    rows = {}
    for problem, runs in side_by_side("design", "auto").groupby("problem", sort=False):
        ours = runs.pop("auto")
        each = {verdict(ours, runs[peer]) for peer in runs}
        best = runs.median().idxmin()
        rows[problem + " †" * (problem in HELD_OUT)] = {
            "D": str(ours.index[0][2]),
            "Budget": f"{ours.index[0][3]}·D",
            "valleys": ours.median(),
            "Best peer": best.replace("-or-", " or "),
            "Its median": runs[best].median(),
            "Verdict": next(word for word in ("behind", "level", "ahead") if word in each),
        }
    return rows


def problems() -> str:
    return by_rows(verdicts(), _DIGITS, "Median of 9 runs")


def records() -> str:
    large = read(own("records", "large")).groupby("problem").median()
    rows = {"Cassini2": [read(own("records", "trajectory")).median(), CASSINI2_RECORD]}
    rows |= {f"f{name}, D = 1000": [large[name], best] for name, best in PUBLISHED.items()}
    table = pd.DataFrame(rows, ["Our median", "Best published"]).T
    return markdown(table.assign(Ratio=table["Our median"] / table["Best published"]))


def layouts() -> str:
    runs = pd.DataFrame({name: read(own("layouts", name)) for name in ("plain", "declared")})
    rows = {
        problem: {
            "Plain": one["plain"].median(),
            "`interchangeable=True`": one["declared"].median(),
            "Verdict": verdict(one["declared"], one["plain"]),
        }
        for problem, one in runs.groupby("problem", sort=False)
    }
    return by_rows(rows, _DIGITS, "Median of 15 runs")


def evidence() -> str:
    runs = read_all(own("evidence", "auto"))
    several = runs["hits"] >= 3
    kinds = {
        "Three or more, and at least half": several & (2 * runs["hits"] >= runs["searches"]),
        "Three or more, but under half": several & (2 * runs["hits"] < runs["searches"]),
        "Two": runs["hits"] == 2,
        "One or none": runs["hits"] < 2,
    }
    rows = {
        kind: {"Runs": str(held.sum()), "The answer was the best": runs["best"][held].mean()}
        for kind, held in kinds.items()
    }
    return by_rows(rows, "{:.0%}", "Searches that agreed")


def _workers(name: str) -> pd.DataFrame:
    return pd.read_csv(own("workers", name), index_col=0)


def cheap_points() -> str:
    return markdown(_workers("speed"))


def divided_answers() -> str:
    runs = _workers("answers")
    rows = {
        f"{int(budget):,}": {
            "Serial": one["serial"].mean(),
            "Two workers": one["divided"].mean(),
            "Lead": lead(one["divided"] - one["serial"]),
        }
        for budget, one in runs.groupby(runs.index.str.split().str[0], sort=False)
    }
    return by_rows(rows, "{:.3f}", "Evaluations")


def dask() -> str:
    return markdown(_workers("dask"), "{:.0%}")


def retry() -> str:
    runs = _workers("retry")
    rows = {
        name: {**one.median(), "Verdict": verdict(one["valleys"], one["fcmaes"])}
        for name, one in runs.groupby(runs.index.str.split().str[0])
    }
    return by_rows(rows, "{:.7g}", "Median of 5 runs")


def capacity() -> str:
    return markdown(_workers("capacity"), "{:.0%}")


def first_runs() -> str:
    return markdown(_workers("cold"), "{:.2f}")
