"""Several measured curves as one fit, whose model is too slow to call but for the search."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from valleys.fitting.costs.cost import DataScales
from valleys.fitting.costs.problem import FIT_ARGUMENTS, FitProblem, settings_of
from valleys.fitting.costs.program import ProgramCost
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.parameters import starts_in
from valleys.fitting.inference.diagnostics import PATTERN, pattern_notes, scatter_notes
from valleys.fitting.result import Fit
from valleys.fitting.single import fit_cost
from valleys.problem.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Fit):
    _cost: ProgramCost

    def plot(
        self, path: str | os.PathLike[str] | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw each measured curve with the fitted one, from the residuals and with no run."""
        from valleys.fitting.report.plotting import draw_measured

        cost = self._cost
        raw = self._record.residuals
        misses = cost.parts(np.empty(0) if raw is None else raw)
        misses = {name: part * cost.units[name] for name, part in misses.items()}
        return draw_measured(cost.datasets, misses, path)


def as_calibration(fit: Fit, cost: ProgramCost) -> Calibration:
    """Add to a fit the notes that only its separate curves can give."""
    parts = cost.parts(fit.residuals)
    notes = [*fit.notes]
    widening = fit._covariance.widening if fit._covariance else None
    if fit.success and fit.dof and not (widening and widening.is_correlated):
        reweighted = fit._problem.get().settings.loss.weighted or widening is not None
        fitted = math.ceil((fit.residuals.size - fit.dof) / len(parts))
        for name, part in parts.items():
            data = cost.datasets[name]
            scales = DataScales(*data.layout(), 1.0, data.y / cost.units[name])
            for note in pattern_notes(part, fitted, scales, reweighted):
                notes.append(f"{name}: {note}" if len(parts) > 1 else note)
        if widening is None and not any(PATTERN in note for note in notes):
            notes += scatter_notes(parts)
    if len(parts) > 1 and not cost.has_sigma:
        notes.append(
            "The data have no sigma, so each curve is weighted by the spread of its values."
        )
    given: dict[str, Any] = {field.name: getattr(fit, field.name) for field in fields(Fit)}
    given |= {"notes": notes, "_weighted": cost.has_sigma}
    return Calibration(**given, _cost=cost)


def calibrate_program(
    program: Any, datasets: Mapping[str, Data], bounds: Any, options: dict[str, Any]
) -> Calibration:
    """Fit a program's curves to the datasets. `options` are the arguments of `least_squares`."""
    options = dict(options)
    space = Space(bounds)
    cost = ProgramCost(program, datasets, space.naming)
    starts = starts_in(space, options.pop("x0", None))
    own = {name: options.pop(name) for name in FIT_ARGUMENTS if name in options}
    try:
        return as_calibration(
            fit_cost(FitProblem(cost, space, settings_of(**own)), starts, options), cost
        )
    except BaseException as error:
        if isinstance(partial := getattr(error, "result", None), Fit):
            error.result = as_calibration(partial, cost)  # type: ignore[attr-defined]
        raise
