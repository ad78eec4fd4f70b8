"""Whether the residuals look as the errors assume. Each test errs on one good fit in a thousand."""

import math
from collections.abc import Mapping

import numpy as np

from valleys._arrays import Array
from valleys.fitting.data import Data
from valleys.fitting.inference.propagation import robust_scatter
from valleys.fitting.problem import Manner
from valleys.fitting.solver.rulers import orders_along

_RARE = 1e-3
_RARE_DEVIATIONS = 3.1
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
UNEVEN = (
    "The scatter differs across the data, which the errors do not allow for. Give a sigma"
    ' that follows it, or loss="poisson" for counts.'
)


def misfit_notes(residuals: Array, dof: int, data: Data | None, manner: Manner) -> list[str]:
    """`residuals` are the data less the model, weighted by sigma alone."""
    loss = manner.loss
    notes: list[str] = []
    if dof <= 0 or (data and math.sqrt(residuals @ residuals) < _EXACT * data.signal()):
        return notes
    standard = residuals * loss.weights(residuals) ** (2 if loss.robust else 1)
    if loss.robust:
        notes += _of_f_scale(residuals, loss.scale)
    elif loss.name == "poisson" and data:
        notes += _of_counts(residuals, data.used(data.y).ravel(), dof)
    elif manner.absolute_sigma:
        notes += _of_chi_square(float(standard @ standard), dof)
    fitted = max(len(residuals) - dof, 0)
    return notes + pattern_notes(standard, fitted, data, loss.weighted) if data else notes


def pattern_notes(residuals: Array, fitted: int, data: Data, reweighted: bool) -> list[str]:
    if len(residuals) < _FEWEST:
        return []
    orders = orders_along(*data.layout())
    if any(_has_pattern(residuals[order], fitted) for order in orders):
        return [PATTERN]
    return [UNEVEN] * (not reweighted and _is_uneven(residuals, data, orders))


def scatter_notes(parts: Mapping[str, Array]) -> list[str]:
    """Of several curves in one fit, whose errors take all residuals to scatter alike."""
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
    """Neighbours are alike, or some stretches lie to one side. Fitting makes them less alike."""
    count = len(ordered)
    total = float(ordered @ ordered) + 1e-300
    likeness = ordered[1:] @ ordered[:-1] / total + min(fitted, count / 4) / count
    if likeness * math.sqrt(count + 2) > _RARE_DEVIATIONS:
        return True
    if (parts := min(_STRETCHES, count // _PER_STRETCH)) < 3:
        return False
    from scipy.special import fdtrc

    firsts = np.arange(parts + 1) * count // parts
    between = float((np.add.reduceat(ordered, firsts[:-1]) ** 2 / np.diff(firsts)).sum())
    ratio = between / parts / (max(total - between, 1e-300) / (count - parts))
    return bool(fdtrc(parts, count - parts, ratio) < _RARE)


def _is_uneven(residuals: Array, data: Data, orders: list[np.ndarray]) -> bool:
    """The thirds at the two ends are compared: of the curve's height, and of each x."""
    from scipy.special import fdtr

    third = len(residuals) // 3
    heights = np.abs(data.flat(data.y) - data.unweighted_flat(residuals))
    for order in (heights.argsort(), *orders):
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


def _of_counts(residuals: Array, counts: Array, dof: int) -> list[str]:
    """Pearson's statistic, whose variance is larger where few counts are expected."""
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
