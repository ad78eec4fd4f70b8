"""A study's numbers as files: CSV, LaTeX, and the competition's text format."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from valleys.files.tables import write_table
from valleys.files.writing import replacing

STATISTICS = ["best", "worst", "median", "mean", "std"]
_LATEX = {mark: "\\" + mark for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "\r": " ",
}

Cell = tuple[str, bool]  # its text, and whether it is the best of its row


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Return statistics for each dim, function and method. The deviation is over n − 1."""
    errors = runs.groupby(["dim", "function", "method"])["error"]
    return errors.agg(
        runs="count", best="min", worst="max", median="median", mean="mean", std="std"
    )


def number(value: float) -> str:
    """Write three digits, without an exponent up to a million."""
    return "–" if np.isnan(value) else f"{float(f'{value:.3g}'):g}"


def error_rows(summary: pd.DataFrame, methods: list[str]) -> list[tuple[str, str, list[Cell]]]:
    """Return one dimension's table: the function, the statistic, and a cell per method."""
    rows = []
    for function, group in summary.groupby("function"):
        block = group.droplevel("function").reindex(methods)
        for statistic in STATISTICS:
            lowest = number(block[statistic].min())
            texts = map(number, block[statistic])
            label = f"F{function}" if statistic == STATISTICS[0] else ""
            rows.append((label, statistic, [(text, text == lowest != "–") for text in texts]))
    return rows


def write_csv(path: Path, table: pd.DataFrame) -> None:
    rows = (
        ["" if pd.isna(cell) else cell for cell in row] for row in table.itertuples(index=False)
    )
    write_table(path, list(table.columns), rows)


def write_latex(path: Path, header: list[str], rows: list[tuple[str, str, list[Cell]]]) -> None:
    """Write a table as a LaTeX `longtable`, with its text escaped."""

    def line(cells: list[Cell]) -> str:
        texts = [(text.translate(str.maketrans(_LATEX)), bold) for text, bold in cells]
        return " & ".join(rf"\textbf{{{t}}}" if bold else f"{{{t}}}" for t, bold in texts) + r" \\"

    lines = [
        r"% Needs \usepackage{longtable}.",
        rf"\begin{{longtable}}{{ll{'r' * (len(header) - 2)}}}",
    ]
    lines += [line([(name, False) for name in header]), r"\endhead"]
    for first, second, cells in rows:
        if first:
            lines.append(r"\hline")
        lines.append(line([(first, False), (second, False), *cells]))
    with replacing(path) as draft:
        draft.write_text("\n".join([*lines, r"\end{longtable}", ""]), encoding="utf-8")


def write_competition_files(folder: Path, runs: pd.DataFrame) -> None:
    """Write `<method>_<function>_<D>.txt`, with checkpoints in rows and runs in columns."""
    folder.mkdir(exist_ok=True)
    stems: dict[str, str] = {}
    for method in runs["method"].unique():
        stem = re.sub(r"[^\w-]+", "-", method).strip("-")[:80] or "method"
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += "-again"
        stems[method] = stem
    for (method, function, dim), group in runs.groupby(["method", "function", "dim"]):
        matrix = np.stack(group["checkpoints"].tolist(), axis=1)
        with replacing(folder / f"{stems[method]}_{function}_{dim}.txt") as draft:
            np.savetxt(draft, matrix, "%.8e")
