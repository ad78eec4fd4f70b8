"""The study's statistics on a table of results, as text or JSON."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from valleys.files.tables import TableFile
from valleys.study.results_table import read_results
from valleys.study.statistics import Comparison, compare


def compare_file(path: Path | TableFile, control: str | None, maximize: bool, as_json: bool) -> str:
    """Compare the methods of a table in each dimension, and return the text or the JSON."""
    results = read_results(path)
    if maximize:
        results["error"] = -results["error"]
    comparisons = {}
    for dim, runs in results.groupby("dim", sort=False):
        try:
            comparisons[str(dim)] = compare(runs, control)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    if as_json:
        return json.dumps([_as_data(dim, found) for dim, found in comparisons.items()])
    return "\n\n".join(_as_text(dim, found) for dim, found in comparisons.items())


def _as_data(dim: str, found: Comparison) -> dict[str, Any]:
    """Return one dimension's comparison as plain data."""
    return {
        "dim": dim or None,
        "functions": len(found.means),
        "left_out": found.left_out,
        "ranks": found.ranks.to_dict(),
        "friedman": {"statistic": found.statistic, "p": found.p},
        "critical_difference": found.critical,
        "control": found.control,
        "against_control": found.against_control.to_dict("records"),
        "all_pairs": found.all_pairs.to_dict("records"),
        "rank_sum": None if found.tally is None else found.tally.to_dict("records"),
    }


def _as_text(dim: str, found: Comparison) -> str:
    """Return one dimension's ranks and tests as aligned tables."""

    def shown(table: pd.DataFrame) -> str:
        return str(table.to_string(index=False, float_format="{:.3g}".format))

    ranks = found.ranks.map("{:.2f}".format).rename_axis("method").reset_index(name="mean rank")
    critical = ", ".join(f"{gap:.3f} at α = {alpha}" for alpha, gap in found.critical.items())
    parts = [
        f"{f'D = {dim}: ' if dim else ''}{len(ranks)} methods on {len(found.means)} functions",
        shown(ranks),
        f"Friedman χ² = {found.statistic:.2f}, p = {found.p:.3g}\nCritical difference {critical}",
        f"Against the control:\n{shown(found.against_control)}",
        f"All pairs:\n{shown(found.all_pairs)}",
    ]
    if found.left_out:
        parts.insert(1, f"Left out for missing values: {', '.join(map(str, found.left_out))}")
    if found.tally is not None:
        parts.append(f"Rank-sum tests of {found.control}, by function:\n{shown(found.tally)}")
    return "\n\n".join(parts)
