"""Several descents that advance together, so that one batch and one kernel serve them all."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local import marquardt as m
from valleys.fitting.local.projection import LOW, project
from valleys.fitting.local.surface import Surface, Trial
from valleys.search.protocol import Search

# Of the cost: the gain in sight at which a descent has arrived. A fine one is within a thousandth
# of a standard error of the bottom, even with ten thousand points.
ROUGH = 1e-6
FINE = 1e-10
EXACT = 1e-13


class End(NamedTuple):
    trial: Trial  # its residuals are only predicted, if linear parameters were solved for
    arrived: bool
    effects: Array  # of each parameter on the residuals, per unit; NaN where unknown
    tag: object = None


class Descents:
    """With a `frame`, they move along its rows from `origin`, and not along the parameters."""

    def __init__(
        self,
        surface: Surface,
        width: int,
        solving: bool = True,
        frame: tuple[Array, Array] | None = None,
        box: Array | None = None,
    ) -> None:
        self._surface = surface
        self._frame = frame
        self._weighted = surface.loss.weighted
        self.projection = projection = surface.projection if solving else surface.plain
        self._axes = surface.nonlinear(surface.free, projection)
        self._box = surface.box
        if box is not None:  # narrower than the surface's own
            self._box = box
            values = np.vstack([projection.values[:LOW], box[:, projection.linear]])
            self.projection = projection = replace(projection, values=values)
        if frame:
            self._axes = np.arange(len(frame[1]))
            self._box = np.outer([-np.inf, np.inf], np.ones(len(frame[1])))
        size = self._box.shape[1]
        moved = len(self._axes)
        count = surface.count
        self._numbers = np.zeros((width, m.NUMBERS))
        self._vectors = np.zeros((width, m.VECTORS, size))
        self._trials = np.zeros((width, size))
        self._firsts = np.empty((2, width), np.intp)
        self._points = np.empty((width * (moved + len(projection.varying)), size))
        self._residuals = np.zeros((2, width, count))
        self._weights = np.ones((width, count * self._weighted))
        self._bases = np.zeros((2, width, len(projection.linear), count))
        self._algebra = (
            np.empty((width, moved, count)),
            self._bases,
            np.empty((width, moved, moved)),
            np.empty((moved + 1, count)),
        )
        # That saves batches, and Broyden's update saves calls.
        self._eager = surface.eager and not (len(projection.linear) or self._weighted)
        self._tags: dict[int, object] = {}  # of the rows in use
        self._free = list(range(width))

    def __len__(self) -> int:
        return len(self._tags)

    def start(
        self, here: Trial, tolerance: float, iterations: int = 40, tag: object = None
    ) -> None:
        row = self._free.pop()
        solving = len(self.projection.linear) > 0
        numbers = self._numbers[row]
        vectors = self._vectors[row]
        self._tags[row] = tag
        known = not solving and here.merit < math.inf
        numbers[:] = math.inf
        vectors[:] = 0
        numbers[m.STATE] = m.DIFFERENCING if known else m.TRYING
        numbers[m.COST] = here.cost if known else math.inf
        numbers[m.TOLERANCE] = tolerance
        numbers[m.ITERATIONS] = iterations
        vectors[m.X] = self._trials[row] = 0 if self._frame else here.x
        if not self._frame:
            vectors[m.LOG, : len(self._axes)] = self._surface.log[self._axes]
        vectors[m.NORMS] = -1
        self._residuals[0, row] = here.residuals
        if self._weighted:
            self._weights[row] = self._surface.loss.weights(here.residuals)

    def advance(self, incumbent: float = math.inf, reserve: float = -math.inf) -> Search[list[End]]:
        """Until a descent ends. All do once the run has only `reserve` evaluations left."""
        surface = self._surface
        projection = self.projection.arrays
        numbers = self._numbers
        facts = np.array(
            [surface.noise, surface.signal, surface.floor, incumbent, self._eager, surface.jitter]
        )
        state = numbers, self._vectors, self._trials, self._axes, self._box, facts
        firsts = self._firsts
        tried = self._residuals[1]
        weights = self._weights
        loss = surface.loss
        trial_rows = firsts[0], projection, weights if self._weighted else weights[:0]
        outputs = (self._trials, tried, self._bases[1])
        found = tried
        ended = 0
        while not ended:
            if count := m.ask(*state, projection, self._points, firsts):
                found = yield from surface.residuals(self._placed(self._points[:count]))
            project(found, *trial_rows, *outputs)
            costs = loss.total(tried)
            ended = m.advance(
                *state, found, firsts, costs, self._residuals, weights, *self._algebra
            )
            if self._weighted:
                weights[:] = loss.weights(self._residuals[0])
            if surface.run.left <= reserve:
                break
        rows = [row for row in self._tags if numbers[row, m.STATE] >= m.ARRIVED or not ended]
        return [self._end(row) for row in rows]

    def _placed(self, points: Array) -> Array:
        if self._frame is None:
            return points
        return (self._frame[0] + np.einsum("kj,ji->ki", points, self._frame[1])).clip(
            *self._surface.box
        )

    def _end(self, row: int) -> End:
        numbers = self._numbers[row]
        vectors = self._vectors[row]
        arrived = bool(numbers[m.STATE] == m.ARRIVED)
        numbers[m.STATE] = m.FREE
        x = self._placed(vectors[None, m.X].copy())[0]
        effects = np.full(len(x), np.nan)
        if self._frame is None:
            norms = vectors[m.NORMS, : len(self._axes)]
            effects[self._axes] = np.where(norms < 0, np.nan, norms)
        self._free.append(row)
        trial = Trial(x, self._residuals[0, row].copy(), numbers.item(m.COST))
        return End(trial, arrived, effects, self._tags.pop(row))


def descend(
    surface: Surface,
    here: Trial,
    tolerance: float,
    incumbent: float = math.inf,
    iterations: int = 40,
    solving: bool = True,
    frame: Array | None = None,
) -> Search[End]:
    """One descent alone. Its end has been evaluated."""
    descents = Descents(
        surface, 1, solving and frame is None, None if frame is None else (here.x, frame)
    )
    descents.start(here, tolerance, iterations)
    (end,) = yield from descents.advance(incumbent)
    if end.trial.cost == math.inf or (here.merit < math.inf and (end.trial.x == here.x).all()):
        return end._replace(trial=here)
    return end._replace(trial=(yield from surface.at(end.trial.x)))
