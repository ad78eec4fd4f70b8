"""A table and a formula, as the data and the model of a fit."""

from pathlib import Path
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.files.formula import Expression, parse_formula
from valleys.files.tables import Table, read_table
from valleys.fitting.data import Data


class FormulaModel:
    def __init__(self, curve: Expression, columns: list[str]) -> None:
        self._curve, self._columns, self._journal_label = (
            curve,
            columns,
            "".join(curve.text.split()),
        )
        self.parameter_names = [name for name in curve.names if name not in columns]

    def __call__(self, x: Array, *parameters: float) -> Any:
        names = self._columns + self.parameter_names
        return self._curve(dict(zip(names, [*x, *parameters], strict=True)))


def model_and_data(
    path: Path, formula: str, sigma: str | None, nan_policy: str
) -> tuple[FormulaModel, Data]:
    response, curve = parse_formula(formula)
    table = read_table(path, unnamed=True)
    errors = None
    if sigma is not None:
        errors = Expression(sigma if table.find(sigma) is None else f"`{sigma}`")
    measured = response.names + (errors.names if errors else [])
    predictors = [name for name in curve.names if _is_column(table, name, curve.names + measured)]
    model = FormulaModel(curve, predictors)
    if not model.parameter_names:
        raise ValueError(
            f"the formula has no parameter: each of its names is one of the columns {table.header}"
        )
    if not response.names or (len(model.parameter_names) > 1 and not predictors):
        side = "right" if response.names else "left"
        raise table.error(
            table.header_line,
            f"the formula's {side} side uses no column; choose from {table.header}",
        )
    used = list(dict.fromkeys(predictors + measured))
    columns = dict(zip(used, np.array(table.numbers([*map(table.column, used)])).T, strict=True))
    with np.errstate(all="ignore"):
        y = response(columns)
        spread = None if errors is None else errors(columns) + 0 * np.nan_to_num(y)
    checked: dict[str, Any] = {**columns, response.text: y} | (
        {} if errors is None else {errors.text: spread}
    )
    for name, values in checked.items() if nan_policy == "raise" else ():
        for row in np.flatnonzero(~np.isfinite(values)):
            raise table.error(
                table.rows[row][0], f"{name} has no finite value; mend it, or add --nan-policy omit"
            )
    for row in [] if spread is None else np.flatnonzero(spread <= 0):
        raise table.error(
            table.rows[row][0], f"--sigma {sigma} is not positive; give errors above 0"
        )
    data = Data(
        np.array([columns[name] for name in predictors]).reshape(-1, len(y)), y, spread, nan_policy
    )
    data.labels = [", ".join(predictors), response.text]
    return model, data


def _is_column(table: Table, name: str, names: list[str]) -> bool:
    """In any case of letters, unless another name spells it exactly: `T` may stand beside `t`."""
    found = table.find(name)
    return found is not None and (table.header[found] == name or table.header[found] not in names)
