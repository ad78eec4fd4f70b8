"""A fit as text, with each value rounded to its error."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.files.text import harmless
from valleys.results.result import Result

_CORRELATED = 0.9
_MOST_PAIRS = 3
_EXACT = 1e-13  # of the value: such an error is rounding
_PLAIN = 1e-4, 1e7  # sizes that need no exponent


def with_error(value: float, error: float) -> tuple[str, str]:
    """Return the value and its error as text: the error to two digits, and the value to match."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.6g}", f"{error:g}"
    if error < _EXACT * abs(value):
        return f"{value:.12g}", f"{error:.1e}"
    place = math.floor(math.log10(float(f"{error:.1e}"))) - 1
    size = max(abs(value), error)
    if _PLAIN[0] <= size < _PLAIN[1] or (size >= _PLAIN[1] and place <= 0):
        shown = f"{round(value, -place) + 0:.{max(-place, 0)}f}"
        small = error < _PLAIN[0] / 100
        return shown, f"{error:.1e}" if small else f"{round(error, -place):.{max(-place, 0)}f}"
    digits = math.floor(math.log10(abs(value))) - place if value else 0
    return f"{value:.{max(digits, 0)}e}", f"{error:.1e}"


class Assessment(NamedTuple):
    """What a fit knows beyond the result of its run."""

    errors: dict[str, float]
    correlation: Array
    residuals: int  # 0 for a likelihood
    observations: int
    dof: int
    redchi: float
    is_weighted: bool
    r_squared: float | None
    kind_of_errors: str | None  # if they are not the classical ones
    source: dict[str, Any] | None  # the file and its columns
    notes: list[str]


def summary(result: Result, fit: Assessment) -> str:
    """Return the text that printing a fit shows."""
    rows = _parameter_rows(result, fit.errors)
    if fit.source:
        rows.append(("data", _described(fit.source, fit.residuals)))
    if fit.residuals or not fit.observations:
        rows.append(("fun", f"{result.fun:.10g}, from {fit.residuals:,} residuals"))
    elif fit.observations > 1:
        rows.append(("fun", f"{result.fun:.10g}, which is −2 log L of {fit.observations:,} terms"))
    else:
        rows.append(("fun", f"{result.fun:.10g}, which is −2 log L"))
    if result.success and fit.dof and fit.residuals:
        rows.append(("fit", ", ".join(_quality(fit))))
    if fit.kind_of_errors:
        rows.append(("errors", fit.kind_of_errors))
    if correlated := _correlated(fit):
        rows.append(("corr", ", ".join(correlated)))
    rows += [("nfev", result._evaluations()), ("seed", str(result.seed))]
    margin = max(len(name) for name, _ in rows)
    table = [f"  {name:<{margin}}  {text}" for name, text in rows]
    notes = [textwrap.fill(note, 100) for note in fit.notes]
    return "\n".join([result.message, *table, *result._constraint_lines(), *notes])


def _parameter_rows(result: Result, errors: dict[str, float]) -> list[tuple[str, str]]:
    space = result._space
    pairs = [with_error(*pair) for pair in zip(result.x, errors.values(), strict=True)]
    width = max(len(value) for value, _ in pairs)
    rows = []
    for axis, (name, (value, error)) in enumerate(zip(errors, pairs, strict=True)):
        if space.low[axis] == space.high[axis]:
            remark = "(fixed)"
        elif space.integer[axis]:
            remark = "(whole)"
        else:
            remark = f"± {error}"
        rows.append((name, f"{value:<{width}}  {remark}"))
    return rows


def interval_lines(
    label: object, errors: dict[str, float], limits: dict[str, tuple[float, float]]
) -> list[str]:
    """Return a table of intervals, each rounded to its own length."""
    lines = ["95 % intervals" + ("" if label is None else f" of {harmless(str(label))}")]
    margin = max(map(len, limits))
    for name, (low, high) in limits.items():
        size = (high - low) / 4 if high - low < math.inf else errors[name]
        lines.append(
            f"  {name:<{margin}}  {with_error(low, size)[0]} to {with_error(high, size)[0]}"
        )
    return lines


def _quality(fit: Assessment) -> list[str]:
    parts = [f"{fit.dof:,} degrees of freedom"]
    if fit.is_weighted:
        parts.append(f"reduced chi-square {fit.redchi:.3g}")
    else:
        parts.append(f"scatter {math.sqrt(fit.redchi):.3g}")
    if fit.r_squared is not None and math.isfinite(fit.r_squared):
        nines = -math.floor(math.log10(max(1 - fit.r_squared, 1e-6)))
        parts.append(f"R² {fit.r_squared:.{max(3, nines + 1)}f}")
    return parts


def _correlated(fit: Assessment) -> list[str]:
    matrix = np.nan_to_num(np.triu(fit.correlation, 1))
    names = list(fit.errors)
    strongest = np.argsort(-np.abs(matrix), axis=None, kind="stable")[:_MOST_PAIRS]
    return [
        f"{names[i]} with {names[j]} {matrix[i, j]:+.3f}"
        for i, j in zip(*np.unravel_index(strongest, matrix.shape), strict=True)
        if abs(matrix[i, j]) > _CORRELATED
    ]


def _described(source: dict[str, Any], rows: int) -> str:
    columns = [
        name if title == name else f"{name} = {title!r}"
        for name, title in source["columns"].items()
    ]
    sheet = f", sheet {source['sheet']!r}" if source["sheet"] else ""
    lines = "lines {:,} to {:,}".format(*source["lines"])
    return f"{rows:,} rows of {source['file']}{sheet}, {lines}; columns {', '.join(columns)}"
