"""Several measured curves as one fit, whose model is too slow to call but for the search."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys._arrays import Array
from valleys._managed import Wrapper
from valleys.fitting.data import Data
from valleys.fitting.inference.diagnostics import PATTERN, pattern_notes, scatter_notes
from valleys.fitting.result import Fit
from valleys.fitting.solver.rulers import Ruler

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Curves = Mapping[str, Data]


class Mismatch(Wrapper):
    """The data less the program's curves, over sigma."""

    def __init__(self, program: Any, curves: Curves) -> None:
        weighted = [name for name, data in curves.items() if data.sigma is not None]
        if lacking := [name for name in curves if weighted and name not in weighted]:
            raise ValueError(
                f"the data of {weighted[0]} have a column of sigma, and those of {lacking[0]} have"
                " none; give it for all curves or for none"
            )
        self._run: Callable[..., Mapping[str, Array]] = program.curves
        self.curves = curves
        self.has_sigma = bool(weighted)
        self.units = {name: self._unit(data) for name, data in curves.items()}
        super().__init__(program)
        ranks = np.concatenate(
            [data.x.argsort(kind="stable").argsort() for data in curves.values()]
        )
        series = np.repeat(range(len(curves)), [data.y.size for data in curves.values()])
        self._order = next(iter(Ruler.of_each([1.0 * ranks], series)), None)
        self._signal = math.hypot(*(np.linalg.norm(d.y / self.units[n]) for n, d in curves.items()))

    @property
    def label(self) -> str:
        digests = " ".join(data.digest() for data in self.curves.values())
        return f"{super().label} against {digests}"

    def _unit(self, data: Data) -> Array | float:
        """Without sigma, volts and amperes can be added only as parts of their own spread."""
        if data.sigma is not None or len(self.curves) == 1:
            return 1.0 if data.sigma is None else data.sigma
        return float(data.y.std() or np.abs(data.y).max() or 1.0)

    def __call__(self, /, **values: Any) -> Array:
        found = self._run(**values)
        parts = ((data.y - found[name]) / self.units[name] for name, data in self.curves.items())
        return np.concatenate([*parts])

    def _dependencies(self) -> list[Any]:
        return [self._run, dict(self.curves)]

    def parts(self, residuals: Array) -> dict[str, Array]:
        ends = np.cumsum([data.y.size for data in self.curves.values()])[:-1]
        return (
            dict(zip(self.curves, np.split(residuals, ends), strict=True)) if len(residuals) else {}
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Fit):
    _mismatch: Mismatch

    def plot(
        self, path: str | os.PathLike[str] | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """From the residuals, so it costs no further run."""
        from valleys.fitting.plotting import draw_measured

        mismatch = self._mismatch
        raw = self._record.residuals
        misses = mismatch.parts(np.empty(0) if raw is None else raw)
        misses = {name: part * mismatch.units[name] for name, part in misses.items()}
        return draw_measured(mismatch.curves, misses, path)


def as_calibration(fit: Fit, mismatch: Mismatch) -> Calibration:
    """With what only the curves can tell of the residuals."""
    parts = mismatch.parts(fit.residuals)
    notes = [*fit.notes]
    if fit.success and fit.dof:
        loss = fit._problem.get().manner.loss
        fitted = fit.residuals.size - fit.dof
        for name, part in parts.items():
            own = Data((data := mismatch.curves[name]).x, data.y, mismatch.units[name], "raise")
            found = pattern_notes(part, math.ceil(fitted / len(parts)), own, loss.weighted)
            notes += [f"{name}: " * (len(parts) > 1) + note for note in found]
        notes += scatter_notes(parts) if not any(PATTERN in note for note in notes) else []
    if len(parts) > 1 and not mismatch.has_sigma:
        notes.append(
            "The data have no sigma, so each curve is weighted by the spread of its values."
        )
    given: dict[str, Any] = {field.name: getattr(fit, field.name) for field in fields(Fit)}
    given |= {"notes": notes, "_weighted": mismatch.has_sigma}
    return Calibration(**given, _mismatch=mismatch)
