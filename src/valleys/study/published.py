"""The results printed by Liu, Qin and Zhou (2024), Tables 5 and 10 to 12. See NOTICE.md."""

import math
from importlib import resources

import pandas as pd

from valleys.files.tables import read_table

_OUR_NAMES = {"cma-es": "restart-cma-es", "ebowithcmar": "ebo-with-cmar"}
# Evident misprints of a mean. F20's error cannot pass 50 at D = 100, and its true mean is unknown.
_CORRECTED = {
    (30, 3, "ebo-with-cmar"): 3.78e-7,
    (50, 15, "kbp-laf-cmaes"): 5.63e3,
    (100, 23, "restart-cma-es"): 1.95e4,
    (100, 20, "spsrdemms"): math.nan,
}


def _read(name: str, numeric: list[str]) -> pd.DataFrame:
    with resources.as_file(resources.files("valleys.study") / "data" / name) as path:
        table = read_table(path)
    frame = pd.DataFrame(table.numbers([table.column(key) for key in numeric]), columns=numeric)
    names = [cells[table.column("algorithm")].lower() for _, cells in table.rows]
    frame["method"] = [_OUR_NAMES.get(name, name) for name in names]
    return frame.astype(dict.fromkeys(numeric[:-1], int)).set_index([*numeric[:-1], "method"])


def published_means() -> pd.Series:
    """Return the mean errors by dim, function and method, with the misprints corrected."""
    means = _read("kbp_laf_cmaes_2024.csv", ["dim", "function", "mean"])["mean"].sort_index()
    for key, mean in _CORRECTED.items():
        means[key] = mean
    return means


def published_ranks() -> pd.Series:
    """Return the Friedman mean ranks by dim and method, as printed."""
    return _read("kbp_laf_cmaes_2024_ranks.csv", ["dim", "mean_rank"])["mean_rank"].sort_index()
