"""What a study's numbers say: sentences, main effects, and the comparison with the paper."""

from typing import Any

import pandas as pd

from valleys.methods.registry import METHODS
from valleys.study.plan import FACTORS, PAPER_METHOD
from valleys.study.published import published_means, published_ranks
from valleys.study.revisions import revision_of, settings_of
from valleys.study.statistics import ALPHA, Comparison, rank_rows

Definitions = dict[str, dict[str, Any]]


def verdict(dim: int, found: Comparison) -> str:
    """Say in a sentence or two who ranks first, and who differs significantly."""
    leaders = found.ranks.index[found.ranks == found.ranks.iloc[0]]
    text = (
        f"At D = {dim}, {' and '.join(leaders)} {'ranks' if len(leaders) == 1 else 'rank'} first of"
        f" {len(found.ranks)} on {len(found.means)} functions (mean rank {found.ranks.iloc[0]:.2f};"
        f" Friedman p = {found.p:.2g})."
    )
    if found.p >= ALPHA:
        return f"{text} The ranks do not differ significantly."
    clear = found.against_control[found.against_control["holm"] < ALPHA]
    sides = {"better": clear["z"] > 0, "worse": clear["z"] < 0}
    claims = [
        f"{side} than {', '.join(clear.loc[rows, 'against'])}"
        for side, rows in sides.items()
        if rows.any()
    ]
    if not claims:
        return f"{text} No method differs significantly from {found.control}."
    return f"{text} {found.control} is significantly {' and '.join(claims)} (Holm, α = {ALPHA})."


def parameter_table(
    definitions: Definitions, comparisons: dict[int, Comparison]
) -> pd.DataFrame | None:
    """Return each setting's levels and mean ranks, if the paper's three factors vary."""
    if not comparisons or any(found["name"] != PAPER_METHOD for found in definitions.values()):
        return None
    latest = max(map(revision_of, definitions.values()))
    alike = {label: found for label, found in definitions.items() if revision_of(found) == latest}
    table = pd.DataFrame(alike).T[list(FACTORS)].astype(float)
    if table.nunique().max() < 2:
        return None
    means = {dim: found.means.filter(items=alike) for dim, found in comparisons.items()}
    ranks = pd.DataFrame({f"D = {d}": rank_rows(m).mean() for d, m in means.items() if not m.empty})
    return table.join(ranks.assign(overall=ranks.mean(axis=1))).rename_axis("setting")


def main_effects(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Return each level's mean response, with the strongest factor first."""
    effects = {factor: table.groupby(factor)["overall"].mean() for factor in FACTORS}
    return dict(sorted(effects.items(), key=lambda item: item[1].min() - item[1].max()))


def effects_verdict(effects: dict[str, pd.Series]) -> str:
    parts = [
        f"{factor} (range {levels.max() - levels.min():.2f}, best at {levels.idxmin():g})"
        for factor, levels in effects.items()
    ]
    return f"The factors, strongest first: {', '.join(parts)}."


def beside_published(
    dim: int, means: pd.DataFrame, definitions: Definitions, protocol: dict[str, Any]
) -> pd.DataFrame | None:
    """Return our mean errors and the paper's, for the methods that were run as it ran them."""
    theirs = published_means()
    if (protocol["suite"], protocol["evals_per_dim"]) != ("cec2013", 10_000) or dim not in theirs:
        return None
    printed = theirs[dim].unstack()
    columns = {}
    for label in means.columns:
        name = definitions[label]["name"]
        if name in printed and settings_of(definitions[label]) == METHODS[name]().describe():
            columns[label, "ours"] = means[label]
            columns[label, "paper"] = printed[name]
    return pd.DataFrame(columns).loc[means.index] if columns else None


def ranks_beside_published(dim: int, means: pd.DataFrame) -> pd.DataFrame | None:
    """Return mean ranks among the paper's six methods, if all ran on all 28 functions."""
    printed = published_ranks()[dim]
    if not set(printed.index) <= set(means.columns) or len(means[printed.index].dropna()) < 28:
        return None
    table = pd.DataFrame({"ours": rank_rows(means[printed.index]).mean(), "paper": printed})
    return table.sort_values("ours").rename_axis("method").reset_index()
