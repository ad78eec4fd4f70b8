"""Decides which names in a formula are columns of the table, and which are parameters."""

import numpy as np

from valleys.files.cells import EXACT, LOOSE, matches
from valleys.files.formula import CONSTANTS, Expression
from valleys.files.tables import Table

_SYMBOL = 2  # letters at most; in so short a name, the case is often part of the meaning
_TRIAL_ROWS = 50
_STEP = 1e-5
_INDEPENDENT = 1e-6  # of a slope, which the other parameters' slopes cannot make up


def predictors_in(table: Table, curve: Expression, measured: list[str]) -> list[str]:
    """Return the names on the right side that stand for columns.

    A name that is spelt exactly as a column is that column. One that matches only in another case
    or without a unit may be a parameter by chance, as `offset` beside `Offset (mV)`. It is taken
    for the column only if the model would make no sense otherwise.
    """
    closeness = {}
    for name in curve.names:
        how, found = matches(table.header, name)
        if not found:
            continue
        is_spoken_for = table.header[found[0]] in curve.names + measured or name in CONSTANTS
        if how == EXACT or not is_spoken_for:
            closeness[name] = how
    for name in closeness.keys() & CONSTANTS.keys():
        raise table.error(
            table.header_line,
            f"in the formula, {name} may be the column or the constant; rename the column",
        )
    if curve.raises_e_to_a_power and "e" in table.header:
        raise table.error(
            table.header_line,
            "in the formula, e may be the column or Euler's number; write `e` or exp(...)",
        )
    if len(closeness) == 1:
        return list(closeness)
    predictors = []
    for name, how in closeness.items():
        if how == EXACT or not _could_be_fitted(name, curve, list(closeness)):
            predictors.append(name)
        elif how != LOOSE or len(name) > _SYMBOL:
            title = table.header[table.column(name)]
            raise table.error(
                table.header_line,
                f"in the formula, {name} may be a parameter or the column {title!r}; write"
                f" `{title}` for the column, or give the parameter another name",
            )
    return predictors


def _could_be_fitted(name: str, curve: Expression, columns: list[str]) -> bool:
    """Tell whether `name`, as a parameter, could change the curve in a way that no other can.

    In `b * time` it could not, since any change of `time` is also one of `b`.
    """
    rng = np.random.default_rng(0)
    others = [one for one in curve.names if one not in columns and one not in CONSTANTS]
    values = {one: rng.uniform(0.3, 0.9, _TRIAL_ROWS) for one in columns}
    values |= {one: np.full(_TRIAL_ROWS, rng.uniform(0.3, 0.9)) for one in [*others, name]}

    def slope(parameter: str) -> np.ndarray:
        above = curve(values | {parameter: values[parameter] + _STEP})
        below = curve(values | {parameter: values[parameter] - _STEP})
        return np.asarray(above - below)

    with np.errstate(all="ignore"):
        slopes = np.column_stack([slope(one) for one in [*others, name]])
    slopes = slopes[np.isfinite(slopes).all(axis=1)]
    if len(slopes) <= len(others) + 1:
        return True
    explained = slopes[:, :-1] @ np.linalg.lstsq(slopes[:, :-1], slopes[:, -1])[0]
    unexplained = np.linalg.norm(slopes[:, -1] - explained)
    return bool(unexplained >= _INDEPENDENT * np.linalg.norm(slopes[:, -1]))
