"""A fit as text, with each value rounded to its error."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from valleys.fitting.result import Fit

_CORRELATED = 0.9
_MOST_PAIRS = 3
_EXACT = 1e-13  # of the value: such an error is rounding
_PLAIN = 1e-4, 1e7  # sizes that need no exponent


def with_error(value: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the value to the same place."""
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


def summary(fit: "Fit") -> str:
    space = fit._space
    rows: dict[str, str] = {}
    pairs = [
        with_error(value, error) for value, error in zip(fit.x, fit.errors.values(), strict=True)
    ]
    width = max(len(value) for value, _ in pairs)
    lines = []
    for k, (name, (value, error)) in enumerate(zip(fit.errors, pairs, strict=True)):
        kind = "(fixed)" if space.low[k] == space.high[k] else "(whole)" * bool(space.integer[k])
        lines.append((name, f"{value:<{width}}  {kind or f'± {error}'}"))
    if fit._source:
        rows["data"] = _described(fit._source, fit.residuals.size)
    rows["fun"] = f"{fit.fun:.10g}, from {fit.residuals.size:,} residuals"
    if fit.success and fit.dof:
        rows["fit"] = ", ".join(_quality(fit))
    if correlated := _correlated(fit):
        rows["corr"] = ", ".join(correlated)
    lines += [*rows.items(), ("nfev", fit._evaluations()), ("seed", str(fit.seed))]
    margin = max(len(name) for name, _ in lines)
    table = [f"  {name:<{margin}}  {text}" for name, text in lines]
    notes = [textwrap.fill(note, 100) for note in fit.notes]
    return "\n".join([fit.message, *table, *fit._constraint_lines(), *notes])


def interval_lines(label: object, fit: "Fit", limits: dict[str, tuple[float, float]]) -> list[str]:
    lines = ["95 % intervals" + ("" if label is None else f" of {label}")]
    margin = max(map(len, limits))
    for name, (low, high) in limits.items():
        size = (high - low) / 4 if high - low < math.inf else fit.errors[name]
        lines.append(
            f"  {name:<{margin}}  {with_error(low, size)[0]} to {with_error(high, size)[0]}"
        )
    return lines * fit.success


def _quality(fit: "Fit") -> list[str]:
    parts = [f"{fit.dof:,} degrees of freedom"]
    if fit._absolute or fit._weighted:
        parts.append(f"reduced chi-square {fit.redchi:.3g}")
    else:
        parts.append(f"scatter {math.sqrt(fit.redchi):.3g}")
    if fit.r_squared is not None and math.isfinite(fit.r_squared):
        nines = -math.floor(math.log10(max(1 - fit.r_squared, 1e-6)))
        parts.append(f"R² {fit.r_squared:.{max(3, nines + 1)}f}")
    return parts


def _correlated(fit: "Fit") -> list[str]:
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
