"""The study's statistics on anyone's table of results."""

import json
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from valleys.files.tables import Table, fold, read_table
from valleys.study.statistics import Comparison, compare

MOST_METHODS = 500
_METHOD = "method", "algorithm", "optimiser", "optimizer", "solver"
_FUNCTION = "function", "problem", "benchmark", "dataset", "func"
_VALUE = "error", "value", "mean", "score", "result", "fun", "loss"
_DIM = "dim", "dimension", "d"
_RUN = "run", "seed", "trial"
_SUMMARIES = "total", "sum", "mean", "average", "avg", "median", "rank", "mean rank", "average rank"


def read_results(path: Path) -> pd.DataFrame:
    """A wide or long table, as the columns dim, function, method and error."""
    table = read_table(path)
    method, dim, run = table.find(*_METHOD), table.find(*_DIM[:2]), table.find(*_RUN)
    function = table.find(*_FUNCTION)
    if method is None:
        function = 0 if function is None else function
        columns = [k for k in range(len(table.header)) if k not in (function, dim, run)]
        columns = [k for k in columns if table.header[k] or k > 0]  # not pandas' unnamed index
        for remarks in list(filter(table.holds_words, columns)):
            warnings.warn(
                f"{path}: {table.header[remarks]!r} holds no numbers and is left out", stacklevel=1
            )
            columns.remove(remarks)
        _check_names(table, columns)
    else:
        function, dim = table.column(*_FUNCTION), table.find(*_DIM)
        columns = [k for k in range(len(table.header)) if k not in (method, function, dim, run)]
        columns = columns if len(columns) == 1 else [table.column(*_VALUE)]
    records, spellings, seen = [], dict[str, str](), set[tuple[str, ...]]()
    for (line, cells), values in zip(table.rows, table.numbers(columns), strict=True):
        keys = [k for k in (dim, function, method, run) if k is not None]
        for key in keys:
            if not cells[key]:
                raise table.error(
                    line, f"the cell under {table.header[key]!r} is empty; fill it in"
                )
            cells[key] = spellings.setdefault(fold(cells[key]), cells[key])
        if fold(cells[function]).rstrip(".:") in _SUMMARIES:
            raise table.error(
                line, f"{cells[function]!r} is a summary, not a function; delete the row"
            )
        identity = tuple(cells[key] for key in keys)
        if identity in seen and (method is None or run is not None):
            raise table.error(
                line, f"{', '.join(identity)} appears again; remove or rename one row"
            )
        seen.add(identity)
        for column, value in zip(columns, values, strict=True):
            label = table.header[column] if method is None else cells[method]
            records.append(("" if dim is None else cells[dim], cells[function], label, value))
    results = pd.DataFrame(records, columns=["dim", "function", "method", "error"])
    if (count := results["method"].nunique()) > MOST_METHODS:
        raise ValueError(
            f"{path} has {count} methods, over the limit of {MOST_METHODS}; keep fewer"
        )
    return results


def _check_names(table: Table, columns: list[int]) -> None:
    for column in columns[: MOST_METHODS + 1]:
        if not table.header[column]:
            raise table.error(table.header_line, f"column {column + 1} has no name; give it one")
        table.column(table.header[column])  # refuses a repeated name


def compare_file(path: Path, control: str | None, maximize: bool, as_json: bool) -> str:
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
