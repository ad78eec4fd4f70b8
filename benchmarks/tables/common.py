"""Finding stored results, testing differences, and writing Markdown."""

from pathlib import Path

import numpy as np
import pandas as pd
import revision
from scipy.stats import wilcoxon
from stored import RESULTS, read

ALPHA = 0.05
KEY = "[0-9a-f]" * 10
stale: set[Path] = set()  # the files that `own` has had to fall back on


def own(folder: str, name: str) -> Path:
    """The file of our own runs: those of the present behaviour, or else the only ones."""
    path = revision.own_path(folder, name)
    if not path.exists():
        (path,) = (RESULTS / folder).glob(f"{name}@{KEY}.csv")
        stale.add(path)
    return path


def side_by_side(folder: str, name: str) -> pd.DataFrame:
    """Our scores, and then a column for each peer, with NaN where it has not been run."""
    peers = sorted(path for path in (RESULTS / folder).glob("*.csv") if "@" not in path.name)
    ours = read(own(folder, name))
    return pd.DataFrame({name: ours, **{path.stem: read(path) for path in peers}}).loc[ours.index]


def differs(changes: pd.Series) -> bool:
    """Whether paired differences are significant, by the signed-rank test."""
    changes = changes.round(9)
    return bool(changes.any() and wilcoxon(changes).pvalue < ALPHA)


def lead(changes: pd.Series, form: str = "{:+.3f}") -> str:
    text = form.format(changes.mean()).replace("-", "−")
    return f"**{text}**" if differs(changes) else text


def markdown(table: pd.DataFrame, form: str = "{:.3g}") -> str:
    def cell(value: object) -> str:
        return value if isinstance(value, str) else "" if np.isnan(value) else form.format(value)

    header = [table.index.name or "", *map(str, table.columns)]
    rows = [[str(label), *map(cell, row)] for label, *row in table.itertuples()]
    lines = [f"| {' | '.join(row)} |" for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def by_rows(rows: dict[str, dict], form: str = "{:.3g}", corner: str = "") -> str:
    return markdown(pd.DataFrame([*rows.values()], pd.Index([*rows], name=corner)), form)
