"""The stored study beside the paper's."""

import contextlib
import functools

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu, wilcoxon
from stored import RESULTS

from tables.common import ALPHA, by_rows, markdown, stale
from valleys.methods.registry import METHODS
from valleys.study.catalogue import load_study
from valleys.study.findings import main_effects
from valleys.study.plan import FACTORS, PAPER_METHOD
from valleys.study.published import published_means, published_ranks
from valleys.study.revisions import revision_of
from valleys.study.statistics import compare, holm, rank_rows
from valleys.study.store import Store

DIMS = 30, 50, 100
FLOOR = 0.01  # added to both errors, so that solved functions do not decide a ratio
SIX = "kbp-laf-cmaes", "ebo-with-cmar", "ipop-cma-es", "laf-cma-es", "restart-cma-es", "spsrdemms"
PAPERS_SETTING = 0.3, 1.5, 0.5


def _latest(methods: dict[str, dict], name: str) -> int:
    return max(revision_of(one) for one in methods.values() if one["name"] == name)


@functools.cache
def stored(study: str) -> pd.DataFrame:
    """The runs of each method's latest revision."""
    with contextlib.closing(Store(RESULTS / "study" / study)) as store:
        runs, methods = store.runs(), store.methods()
    current = [k for k, v in methods.items() if revision_of(v) == _latest(methods, v["name"])]
    return runs[runs["method"].isin(current)]


def errors(study: str, dim: int, methods: list[str]) -> pd.DataFrame:
    """A column per method, and only the runs that all of them have on every function."""
    runs, functions = stored(study), load_study(study).functions
    table = runs[runs["dim"] == dim].set_index(["run", "function", "method"])["error"].unstack()
    table = table.reindex(columns=methods).dropna()
    return table[table.groupby("run")[methods[0]].transform("size") == len(functions)]


def count(table: pd.DataFrame) -> int:
    return table.index.get_level_values("run").nunique()


def _each_dim(study: str, methods: list[str]) -> list[tuple[int, str, pd.DataFrame]]:
    """The dimensions that have runs, each with a title and its errors."""
    tables = {dim: errors(study, dim, methods) for dim in DIMS}
    return [
        (dim, f"D = {dim}, {count(t)} run{'s' * (count(t) > 1)}", t)
        for dim, t in tables.items()
        if len(t)
    ]


def progress() -> str:
    parts = {
        "The paper's six methods": ("paper", [*SIX], 51),
        "`auto`": ("paper", ["auto"], 11),
        "The ablation": ("ablation", [*load_study("ablation").methods], 51),
        "The 16 parameter settings": ("parameters", [*load_study("parameters").methods], 10),
    }
    rows = {
        name: {f"D = {dim}": f"{count(errors(study, dim, methods))} of {planned}" for dim in DIMS}
        for name, (study, methods, planned) in parts.items()
    }
    return by_rows(rows, corner="Runs per function")


def _starred_ranks(table: pd.DataFrame, control: str) -> pd.Series:
    """Friedman mean ranks, with a star on those that differ from the control's."""
    found = compare(table.groupby("function").mean().stack().reset_index(name="error"), control)
    clear = found.against_control.set_index("against")["holm"] < ALPHA
    return pd.Series({m: f"{found.ranks[m]:.2f}{'*' if clear.get(m) else ''}" for m in table})


def ranks() -> str:
    columns = {}
    for dim, title, table in _each_dim("paper", [*SIX]):
        ours = _starred_ranks(table, PAPER_METHOD)
        columns[title] = {f"`{m}`": f"{ours[m]} ({published_ranks()[dim, m]:.2f})" for m in SIX}
    return markdown(pd.DataFrame(columns))


def error_ratios() -> pd.DataFrame:
    """The geometric mean over the functions of our mean error over the published one."""
    rows = {}
    for method in SIX:
        ratios = {}
        for dim in DIMS:
            ours = errors("paper", dim, [method])[method].groupby("function").mean()
            theirs = published_means()[dim].xs(method, level="method")
            ratios[f"D = {dim}"] = np.exp(np.log((ours + FLOOR) / (theirs + FLOOR)).mean())
        rows[f"`{method}`"] = ratios
    return pd.DataFrame(rows).T


def beside_published() -> str:
    return markdown(error_ratios(), "{:.2f}")


def _against_the_method(methods: list[str]) -> str:
    rows = {}
    for _, title, table in _each_dim("ablation", [PAPER_METHOD, *methods]):
        for function, runs in table.groupby("function"):
            row = rows[f"F{function}, {title}"] = {}
            for method in runs:
                mean = f"{float(f'{runs[method].mean():.3g}'):g}"
                clear = mannwhitneyu(runs[method], runs[PAPER_METHOD]).pvalue < ALPHA
                row[f"`{method}`"] = f"**{mean}**" if clear else mean
    return by_rows(rows)


def ablation() -> str:
    return _against_the_method(["without-kbp", "without-lr", "without-pr"])


def ancestors() -> str:
    return _against_the_method(["restart-cma-es", "laf-cma-es", "laf"])


def auto_beside_the_six() -> str:
    with contextlib.closing(Store(folder := RESULTS / "study" / "paper")) as store:
        if _latest(store.methods(), "auto") < METHODS["auto"].revision:
            stale.add(folder)
    tables = _each_dim("paper", ["auto", *SIX])
    columns = {title: _starred_ranks(table, "auto") for _, title, table in tables}
    return markdown(pd.DataFrame(columns).rename("`{}`".format))


def parameters() -> str:
    methods = load_study("parameters").methods
    levels = {label: tuple(getattr(m, f) for f in FACTORS) for label, m in methods.items()}
    papers = next(label for label in levels if levels[label] == PAPERS_SETTING)
    rows = {}
    for _, title, table in _each_dim("parameters", [*methods]):
        ranked = rank_rows(table.groupby("function").mean())
        means, others = ranked.mean(), ranked.drop(columns=papers)
        p = holm(np.array([wilcoxon(others[label], ranked[papers]).pvalue for label in others]))
        beaten = (p < ALPHA) & (means[others.columns] > means[papers])
        effects = main_effects(pd.DataFrame(levels, FACTORS).T.assign(overall=means))
        rows[title] = {
            "Factors by their range of mean ranks": ", ".join(
                f"`{factor}` {np.ptp(effect):.1f}" for factor, effect in effects.items()
            ),
            "Best setting": str(levels[means.idxmin()]),
            "Place of (0.3, 1.5, 0.5)": f"{means.rank(method='min')[papers]:.0f}",
            "Settings that it beats significantly": f"{beaten.sum()} of {len(p)}",
        }
    return by_rows(rows)
