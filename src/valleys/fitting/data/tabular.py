"""A table and a formula, as the data and the model of a fit."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from valleys._arrays import Array, Indices
from valleys._managed import Managed
from valleys.files.formula import CONSTANTS, Expression, parse_formula
from valleys.files.tables import Table, TableFile, read_table
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.formula_names import predictors_in
from valleys.fitting.data.splitting import Groups, rows_by_label


class FormulaModel(Managed):
    def __init__(self, curve: Expression, columns: list[str]) -> None:
        self._curve = curve
        self._columns = columns

        self.parameter_names = [n for n in curve.names if n not in columns and n not in CONSTANTS]

    @property
    def label(self) -> str:
        return "".join(self._curve.text.split())

    def __call__(self, x: Array, *parameters: float) -> Any:
        names = self._columns + self.parameter_names
        return self._curve(dict(zip(names, [*x, *parameters], strict=True)))


def model_and_data(
    path: Path | TableFile,
    formula: str,
    sigma: str | None,
    sigma_x: str | None,
    by: str | None,
    nan_policy: str,
    time_unit: str | None = None,
) -> tuple[FormulaModel, Groups]:
    """The data of each group, or without `by` of the one group None."""
    response, curve = parse_formula(formula)
    table = read_table(
        path, response.names + curve.names + ([] if by is None else [by]), unnamed=True
    )
    errors, errors_x = (
        None if text is None else Expression(text if table.find(text) is None else f"`{text}`")
        for text in (sigma, sigma_x)
    )
    measured = response.names + [name for one in (errors, errors_x) if one for name in one.names]
    measured = [name for name in measured if name not in CONSTANTS or name in table.header]
    predictors = predictors_in(table, curve, measured)
    model = FormulaModel(curve, predictors)
    if not model.parameter_names:
        raise ValueError(
            f"the formula has no parameter: each of its names is one of the columns {table.header}"
        )
    responds = bool(set(response.names) & set(measured))
    if not responds or (len(model.parameter_names) > 1 and not predictors):
        side = "right" if responds else "left"
        raise table.error(
            table.header_line,
            f"the formula's {side} side uses no column; choose from {table.header}",
        )
    places = {name: table.column(name) for name in measured + predictors}
    if errors_x and len(predictors) != 1:
        raise ValueError(
            f"--sigma-x is for one predictor, and the formula has {predictors}; use valleys.fit"
        )
    labelling = None if by is None else table.column(by)
    table.select(list(places.values()))
    columns, titles, notes = _read(table, places, predictors, time_unit)
    with np.errstate(all="ignore"):
        y = response(columns)
        spread = None if errors is None else errors(columns) + 0 * np.nan_to_num(y)
        spread_x = None if errors_x is None else errors_x(columns) + 0 * np.nan_to_num(y)
    checked: dict[str, Any] = {**columns, response.text: y}
    checked |= {one.text: values for one, values in ((errors, spread), (errors_x, spread_x)) if one}
    x = np.array([columns[name] for name in predictors]).reshape(-1, len(y))

    if nan_policy == "omit":
        is_omitted = np.any([~np.isfinite(values) for values in checked.values()], axis=0)
        lines = [table.rows[row][0] for row in np.flatnonzero(is_omitted)]
        table.warn(lines, "left out, since a value is missing or not finite")

    def data_of(rows: Indices) -> Data:
        for name, values in checked.items() if nan_policy == "raise" else ():
            for row in rows[~np.isfinite(values[rows])]:
                cause = f"{name} has no finite value; mend it, or add --nan-policy omit"
                raise table.error(table.rows[row][0], cause)
        for row in [] if spread is None else rows[spread[rows] <= 0]:
            cause = f"--sigma {sigma} is not positive; give errors above 0"
            raise table.error(table.rows[row][0], cause)
        own, own_x = (None if one is None else one[rows] for one in (spread, spread_x))
        data = Data(x[:, rows], y[rows], own, nan_policy, own_x)
        data.predictor_names = [titles[name] for name in predictors]
        data.labels = [", ".join(data.predictor_names)]
        data.labels.append(titles.get(response.text.strip("`"), response.text))
        data.notes = [*notes]
        data.source = _source(table, places, rows)
        return data

    labels = (
        [None] * len(y) if labelling is None else [cell.strip() for cell in table.cells(labelling)]
    )
    return model, {label: partial(data_of, rows) for label, rows in rows_by_label(labels).items()}


def _read(
    table: Table, places: dict[str, int], predictors: list[str], time_unit: str | None
) -> tuple[dict[str, Array], dict[str, str], list[str]]:
    """Return each name's values and its title for an axis, and notes on how times are counted."""
    timed = [
        name
        for name, place in places.items()
        if table.holds_times(place, are_expected=time_unit is not None and name in predictors)
    ]
    plain = [name for name in places if name not in timed]
    columns = dict(zip(plain, np.array(table.numbers([places[n] for n in plain])).T, strict=True))
    titles = {name: table.title(place) for name, place in places.items()}
    if not timed:
        if time_unit is not None:
            cause = "--time-unit is for dates and times, and the formula uses none; leave it out"
            raise table.error(table.header_line, cause)
        return columns, titles, []
    values, unit = table.elapsed([places[name] for name in timed], time_unit)
    columns |= zip(timed, np.array(values), strict=True)
    titles |= {name: f"{name} ({unit})" for name in timed}
    return columns, titles, [f"{name} is in {unit}." for name in timed]


def _source(table: Table, places: dict[str, int], rows: Indices) -> dict[str, Any]:
    return {
        "file": table.path.name,
        "sheet": table.sheet,
        "lines": [table.rows[rows[0]][0], table.rows[rows[-1]][0]],
        "columns": {
            name: table.title(place) if table.named else f"column {place + 1}"
            for name, place in places.items()
        },
    }
