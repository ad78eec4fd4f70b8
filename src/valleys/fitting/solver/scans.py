"""Parameters that have no slope, such as the place of a step or a whole number, are scanned."""

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.surface import Surface, Trial
from valleys.fitting.solver.rulers import Ruler
from valleys.search.axes import along_axes
from valleys.search.protocol import Search

_OFFSETS = np.array([*range(1, 17), 20, 26, 35, 50, 80, 150])  # data points, or whole numbers
_BOTH_WAYS = np.concatenate([_OFFSETS, -_OFFSETS])
_PASSES = 12


def flat_axes(x: Array, effects: Array, whole: np.ndarray, rulers: list[Ruler]) -> Indices:
    """Whole numbers, and those that lie among the data and do nothing when they move a little."""
    among = np.zeros(len(x), dtype=bool)
    for ruler in rulers:
        among |= (ruler.low <= x) & (x <= ruler.low + ruler.span)
    return np.flatnonzero(whole | (among & (effects == 0)))


def scan(
    surface: Surface, here: Trial, axes: Indices, whole: np.ndarray, rulers: list[Ruler]
) -> Search[Trial]:
    """Along each of the axes in turn, for as long as that gains."""
    for _ in range(_PASSES):
        before = here.cost
        for axis in axes.tolist():
            value = here.x[axis]
            along = [ruler.gaps_near(value, _BOTH_WAYS) for ruler in rulers]
            values = value + _BOTH_WAYS if whole[axis] else np.concatenate(along)
            values = np.unique(
                values[(surface.low[axis] <= values) & (values <= surface.high[axis])]
            )
            if len(values):
                found = yield from surface.screen(along_axes(here.x, axis, values), [len(values)])
                gains = found.trials[0].cost < here.cost * (1 - 1e-12)
                here = found.trials[0] if gains else here
        if here.cost == before:
            break
    return here
