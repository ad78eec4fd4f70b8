"""Anyone's table of results, wide or long."""

import warnings
from pathlib import Path

import pandas as pd

from valleys.files.cells import cell_at, fold
from valleys.files.summary_rows import is_summary_label
from valleys.files.tables import Table, TableFile, read_table

MOST_METHODS = 500
_METHOD = "method", "algorithm", "optimiser", "optimizer", "solver"
_FUNCTION = "function", "problem", "benchmark", "dataset", "func"
_VALUE = "error", "value", "mean", "score", "result", "fun", "loss"
_DIM = "dim", "dimension", "d"
_RUN = "run", "seed", "trial"


def read_results(path: Path | TableFile) -> pd.DataFrame:
    """Read a wide or long table into the columns dim, function, method and error."""
    table = read_table(path, (*_FUNCTION, *_METHOD))
    method = table.find(*_METHOD)
    dim = table.find(*_DIM[:2])
    run = table.find(*_RUN)
    function = table.find(*_FUNCTION)
    if method is None:
        function = 0 if function is None else function
        columns = [k for k in range(len(table.header)) if k not in (function, dim, run)]
        columns = [k for k in columns if table.header[k] or k > 0]  # not pandas' unnamed index
        for remarks in [k for k in columns if not table.holds_numbers(k)]:
            warnings.warn(
                f"{path}: {table.header[remarks]!r} holds no numbers and is left out", stacklevel=1
            )
            columns.remove(remarks)
        _check_names(table, columns)
    else:
        function = table.column(*_FUNCTION)
        dim = table.find(*_DIM)
        columns = [k for k in range(len(table.header)) if k not in (method, function, dim, run)]
        columns = columns if len(columns) == 1 else [table.column(*_VALUE)]
    table.select(columns, keeps_summaries=True)
    records = []
    spellings: dict[str, str] = {}
    seen: set[tuple[str, ...]] = set()
    for (line, row), values in zip(table.rows, table.numbers(columns), strict=True):
        cells = [cell_at(row, k) for k in range(len(table.header))]
        keys = [k for k in (dim, function, method, run) if k is not None]
        for key in keys:
            if not cells[key]:
                raise table.error(
                    line, f"the cell under {table.header[key]!r} is empty; fill it in"
                )
            cells[key] = spellings.setdefault(fold(cells[key]), cells[key])
        if is_summary_label(cells[function]):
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
