"""Whether the residuals look as the errors assume. Each test errs on one good fit in a thousand."""

import math
from collections.abc import Mapping

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.costs.cost import DataScales
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.data.axes import orders_along
from valleys.fitting.data.dataset import Data
from valleys.fitting.inference.widening import Widening
from valleys.problem.losses import robust_scatter

_RARE = 1e-3
_RARE_DEVIATIONS = 3.1
_RARE_OF_TWO = 3.3  # the same, for the larger of two tests
_NONE_EXPECTED = 1e-8  # counts
_FEWEST = 10  # residuals, for any pattern
# Whose means are compared with the scatter within them.
_STRETCHES = 12
_PER_STRETCH = 5
_UNEVEN = 2.0  # the ratio of the scatter in two parts of the data, which distorts the errors
_UNLIKE = 1.3  # the same for two curves, each of which may decide parameters of its own
_F_SCALES = 0.6, 10  # times the residuals' spread
_OUTLIER = 6  # times that spread
_EXACT = 1e-6  # of the data's size: what is left of an exact fit is rounding, which has any pattern
PATTERN = (
    "The residuals have a pattern: the model does not describe the data, or their noise is"
    " correlated. Either way the errors are too small."
)
ALLOWED_PATTERN = (
    "The residuals have a pattern. The errors take it for correlated noise, and are wider for it."
    " If instead the model misses something, no errors can be right; look at the plot."
)
UNEVEN = (
    "The scatter differs across the data, which the errors do not allow for. Give a sigma"
    ' that follows it, or loss="poisson" for counts.'
)


def misfit_notes(
    x: Array, residuals: Array, dof: int, problem: FitProblem, widening: Widening | None
) -> list[str]:
    """Return notes on residuals that are the data less the model, weighted by sigma alone."""
    settings = problem.settings
    loss = settings.loss
    data = problem.data
    if dof <= 0 or (data and math.sqrt(residuals @ residuals) < _EXACT * data.signal()):
        return []
    notes = []
    standard = residuals * loss.weights(residuals) ** (2 if loss.robust else 1)
    if loss.robust:
        notes += _of_f_scale(residuals, loss.scale)
    elif loss.name == "poisson" and data:
        notes += _of_counts(residuals, data, dof)
    elif settings.absolute_sigma:
        notes += _of_chi_square(float(standard @ standard), dof)
    if widening and widening.is_correlated:
        return [*notes, ALLOWED_PATTERN]
    allows_for_scatter = loss.weighted or (widening is not None)
    fitted = max(len(residuals) - dof, 0)
    scales = problem.cost.scales_at(x)
    if scales is None:  # A user's residuals are usually in the order of their measurements.
        has_pattern = len(residuals) >= _FEWEST and _has_pattern(standard, fitted)
        return [*notes, PATTERN] if has_pattern else notes
    if data is None:  # A calibration tests each of its curves.
        return notes
    return notes + pattern_notes(standard, fitted, scales, allows_for_scatter)


def pattern_notes(residuals: Array, fitted: int, scales: DataScales, reweighted: bool) -> list[str]:
    """Return a note if the residuals have a pattern, or a scatter that is not allowed for."""
    if len(residuals) < _FEWEST:
        return []
    orders = orders_along(scales.predictors, scales.series)
    if any(_has_pattern(residuals[order], fitted) for order in orders):
        return [PATTERN]
    heights = np.abs(scales.responses - residuals)
    if not reweighted and _is_uneven(residuals, [heights.argsort(), *orders]):
        return [UNEVEN]
    return []


def scatter_notes(parts: Mapping[str, Array]) -> list[str]:
    """Return a note if the curves of one fit scatter differently, as they are weighted."""
    from scipy.special import fdtr

    squares = {name: float(np.mean(part**2)) for name, part in parts.items()}
    least = min(squares, key=squares.__getitem__)
    most = max(squares, key=squares.__getitem__)
    ratio = squares[least] / (squares[most] + 1e-300)
    if not 0 < ratio < _UNLIKE**-2 or fdtr(len(parts[least]), len(parts[most]), ratio) > _RARE:
        return []
    return [
        f"As they are weighted, {most} scatters {ratio**-0.5:.2g} times as much as {least},"
        " which the errors do not allow for. Give each curve its true sigma."
    ]


def _has_pattern(ordered: Array, fitted: int) -> bool:
    """Tell whether near residuals are alike, or some stretches lie to one side."""
    count = len(ordered)
    total = float(ordered @ ordered) + 1e-300
    # Two apart as well, since an odd-even effect hides a trend from neighbours.
    products = max(ordered[1:] @ ordered[:-1], ordered[2:] @ ordered[:-2])
    likeness = products / total + min(fitted, count / 4) / count  # Fitting makes them less alike.
    if likeness * math.sqrt(count + 2) > _RARE_OF_TWO:
        return True
    if (parts := min(_STRETCHES, count // _PER_STRETCH)) < 3:
        return False
    from scipy.special import fdtrc

    firsts = np.arange(parts + 1) * count // parts
    between = float((np.add.reduceat(ordered, firsts[:-1]) ** 2 / np.diff(firsts)).sum())
    ratio = between / parts / (max(total - between, 1e-300) / (count - parts))
    return bool(fdtrc(parts, count - parts, ratio) < _RARE)


def _is_uneven(residuals: Array, orders: list[Indices]) -> bool:
    """Tell whether the first third and the last, in any of these orders, differ in scatter."""
    from scipy.special import fdtr

    third = len(residuals) // 3
    for order in orders:
        ends = residuals[order[:third]], residuals[order[-third:]]
        low, high = sorted(float(end @ end) for end in ends)
        if high > _UNEVEN**2 * low and fdtr(third - 1, third - 1, low / high) < _RARE / 2:
            return True
    return False


def _of_chi_square(total: float, dof: int) -> list[str]:
    from scipy.special import chdtr, chdtrc

    said = f"Chi-square is {total:.4g} for {dof:,} degrees of freedom"
    if chdtrc(dof, total) < _RARE:
        return [
            f"{said}: the model does not describe the data, or sigma is too small. The errors are"
            " too small as well."
        ]
    if chdtr(dof, total) < _RARE:
        return [f"{said}: sigma seems too large, and so do the errors."]
    return []


def _of_counts(residuals: Array, data: Data, dof: int) -> list[str]:
    """Test Pearson's statistic, whose variance is larger where few counts are expected."""
    counts = data.flat(data.y)
    is_impossible = (counts > 0) & (counts - residuals <= _NONE_EXPECTED)
    if is_impossible.any():
        rows = data.used(np.indices(data.y.shape)[0]).ravel()[is_impossible]
        return [
            f"The model expects no count in row {', '.join(map(str, rows[:5]))}, counted from 0,"
            " and there is one. So the likelihood is 0, and fun, aic and bic mean nothing. Add a"
            " background to the model, or leave the row out."
        ]
    means = np.maximum(counts - residuals, 0.05)
    total = float((residuals**2 / means).sum())
    expected = float(dof)
    deviation = math.sqrt((2 + 1 / means).sum())
    notes = []
    if total > expected + _RARE_DEVIATIONS * deviation + 3 * deviation**2 / expected:
        notes.append(
            f"The counts scatter {math.sqrt(total / dof):.2g} times as much as Poisson's law"
            " allows: the model does not describe them, or they have further noise. The errors are"
            " too small."
        )
    if (counts % 1).any():
        notes.append("Some counts are not whole numbers. The errors hold only for raw counts.")
    return notes


def _of_f_scale(residuals: Array, scale: float) -> list[str]:
    spread = robust_scatter(residuals)
    sizes = np.abs(residuals)
    said = f"f_scale = {scale:.3g} does not suit residuals whose spread is {spread:.2g}"
    remedy = f"Set it to about {2 * spread:.2g}."
    if scale < _F_SCALES[0] * spread:
        return [f"{said}: most count as outliers, and the errors are unreliable. {remedy}"]
    if (
        scale > _F_SCALES[1] * spread > 0
        and ((sizes > _OUTLIER * spread) & (sizes < 2 * scale)).any()
    ):
        return [f"{said}: the outliers are hardly discounted. {remedy}"]
    return []
