"""What a fit returns."""

import math
import os
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys._arrays import Array
from valleys.results.result import Result, finite_or_none

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from valleys.fitting.data import Data


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A `Result` whose `fun` is the weighted sum of squares, or the robust loss."""

    errors: dict[str, float]
    covariance: Array
    residuals: np.ndarray
    notes: list[str]  # what a reader of the numbers should know
    _data: "Data | None" = field(compare=False, default=None)
    _band: np.ndarray | None = field(compare=False, default=None)  # the curve's standard error

    def to_dict(self) -> dict[str, Any]:
        errors = {name: finite_or_none(error) for name, error in self.errors.items()}
        covariance = [[*map(finite_or_none, row)] for row in self.covariance.tolist()]
        own: dict[str, Any] = {"errors": errors, "covariance": covariance, "notes": self.notes}
        if self._data and self._data.source:
            own["data"] = self._data.source | {"rows": self.residuals.size}
        return super().to_dict() | own

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the data, the curve with its 95 % confidence band, and the residuals."""
        from valleys.fitting.plotting import draw

        figure = draw(self._data, self.residuals, self._band)
        if path is not None:
            figure.savefig(path, dpi=130)
        return figure

    def __repr__(self) -> str:
        width = max(4, *map(len, self.errors))
        lines = [self.message]
        ends = zip(self._space.low, self._space.high, self._space.integer, strict=True)
        for (name, error), value, (low, high, whole) in zip(
            self.errors.items(), self.x, ends, strict=True
        ):
            spread = "(fixed)" if low == high else "(whole)" if whole else f"± {error:.2g}"
            lines.append(f"  {name:<{width}}  {value:<14.{_digits(value, error)}g} {spread}")
        if source := self._data and self._data.source:
            lines.append(f"  {'data':<{width}}  {_described(source, self.residuals.size)}")
        lines += [
            f"  {'fun':<{width}}  {self.fun:.10g}, from {self.residuals.size:,} residuals",
            f"  {'nfev':<{width}}  {self.nfev:,}",
            f"  {'seed':<{width}}  {self.seed}",
        ]
        return "\n".join(
            lines + self._constraint_lines() + [textwrap.fill(note, 100) for note in self.notes]
        )


def _described(source: dict[str, Any], rows: int) -> str:
    columns = [
        name if title == name else f"{name} = {title!r}"
        for name, title in source["columns"].items()
    ]
    sheet = f", sheet {source['sheet']!r}" if source["sheet"] else ""
    lines = "lines {:,} to {:,}".format(*source["lines"])
    return f"{rows:,} rows of {source['file']}{sheet}, {lines}; columns {', '.join(columns)}"


def _digits(value: float, error: float) -> int:
    """Six, or as many as reach the second digit of the error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return 6
    return min(max(6, math.ceil(math.log10(abs(value)) - math.log10(error)) + 2), 15)
