"""Levenberg–Marquardt descents that advance together, so that one batch serves them all.

The arithmetic is in `kernels`. Linear parameters are solved for at every trial, by `projection`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local import kernels
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.local.projection import LOW, project
from valleys.search.protocol import Search

# Of the cost: the gain in sight at which a descent has arrived. A fine one is within a thousandth
# of a standard error of the bottom, even with ten thousand points.
ROUGH = 1e-6
FINE = 1e-10
EXACT = 1e-13


class DescentEnd(NamedTuple):
    trial: Trial  # its residuals are only predicted, if linear parameters were solved for
    converged: bool
    column_norms: Array  # of each parameter on the residuals, per unit; NaN where unknown
    tag: object = None


class Descents:
    """Up to `width` descents in lockstep.

    If `projected`, they solve for the linear parameters. With a `frame` (an origin and rows of
    directions), they move along those rows and not along the parameters. A `box` is narrower than
    the evaluator's.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        width: int,
        projected: bool = True,
        frame: tuple[Array, Array] | None = None,
        box: Array | None = None,
    ) -> None:
        self._evaluator = evaluator
        self._frame = frame
        self._weighted = evaluator.loss.weighted
        self.projection = projection = evaluator.projection if projected else evaluator.plain
        self._axes = evaluator.nonlinear(evaluator.free, projection)
        self._box = evaluator.box
        if box is not None:
            self._box = box
            values = np.vstack([projection.values[:LOW], box[:, projection.linear]])
            self.projection = projection = replace(projection, values=values)
        if frame:
            self._axes = np.arange(len(frame[1]))
            self._box = np.outer([-np.inf, np.inf], np.ones(len(frame[1])))
        size = self._box.shape[1]
        moved = len(self._axes)
        count = evaluator.count
        self._numbers = np.zeros((width, kernels.NUMBERS))
        self._vectors = np.zeros((width, kernels.VECTORS, size))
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
        self._eager = evaluator.eager and not (len(projection.linear) or self._weighted)
        self._tags: dict[int, object] = {}  # of the rows in use
        self._free = list(range(width))

    def __len__(self) -> int:
        return len(self._tags)

    def start(
        self, here: Trial, tolerance: float, iterations: int = 40, tag: object = None
    ) -> None:
        """Add a descent from `here`. Its end will carry the `tag`."""
        row = self._free.pop()
        projected = len(self.projection.linear) > 0
        numbers = self._numbers[row]
        vectors = self._vectors[row]
        self._tags[row] = tag
        known = not projected and here.merit < math.inf
        numbers[:] = math.inf
        vectors[:] = 0
        numbers[kernels.STATE] = kernels.DIFFERENCING if known else kernels.TRYING
        numbers[kernels.COST] = here.cost if known else math.inf
        numbers[kernels.TOLERANCE] = tolerance
        numbers[kernels.ITERATIONS] = iterations
        vectors[kernels.X] = self._trials[row] = 0 if self._frame else here.x
        if not self._frame:
            vectors[kernels.LOG, : len(self._axes)] = self._evaluator.log[self._axes]
        vectors[kernels.NORMS] = -1
        self._residuals[0, row] = here.residuals
        if self._weighted:
            self._weights[row] = self._evaluator.loss.weights(here.residuals)

    def advance(
        self, incumbent: float = math.inf, reserve: float = -math.inf
    ) -> Search[list[DescentEnd]]:
        """Iterate until a descent ends, and return the ends.

        All end once the run has only `reserve` evaluations left.
        """
        evaluator = self._evaluator
        projection = self.projection.arrays
        numbers = self._numbers
        context = np.array(
            [
                evaluator.noise,
                evaluator.signal,
                evaluator.floor,
                incumbent,
                self._eager,
                evaluator.jitter,
            ]
        )
        state = numbers, self._vectors, self._trials, self._axes, self._box, context
        firsts = self._firsts
        tried = self._residuals[1]
        weights = self._weights
        loss = evaluator.loss
        trial_rows = firsts[0], projection, weights if self._weighted else weights[:0]
        outputs = (self._trials, tried, self._bases[1])
        found = tried
        ended = 0
        while not ended:
            if count := kernels.ask(*state, projection, self._points, firsts):
                found = yield from evaluator.residuals(self._placed(self._points[:count]))
            project(found, *trial_rows, *outputs)
            costs = loss.total(tried)
            ended = kernels.advance(
                *state, found, firsts, costs, self._residuals, weights, *self._algebra
            )
            if self._weighted:
                weights[:] = loss.weights(self._residuals[0])
            if evaluator.run.left <= reserve:
                break
        rows = [
            row
            for row in self._tags
            if numbers[row, kernels.STATE] >= kernels.CONVERGED or not ended
        ]
        return [self._end(row) for row in rows]

    def _placed(self, points: Array) -> Array:
        """Return the parameters that rows of the frame's coordinates stand for."""
        if self._frame is None:
            return points
        return (self._frame[0] + np.einsum("kj,ji->ki", points, self._frame[1])).clip(
            *self._evaluator.box
        )

    def _end(self, row: int) -> DescentEnd:
        numbers = self._numbers[row]
        vectors = self._vectors[row]
        converged = bool(numbers[kernels.STATE] == kernels.CONVERGED)
        numbers[kernels.STATE] = kernels.FREE
        x = self._placed(vectors[None, kernels.X].copy())[0]
        column_norms = np.full(len(x), np.nan)
        if self._frame is None:
            norms = vectors[kernels.NORMS, : len(self._axes)]
            column_norms[self._axes] = np.where(norms < 0, np.nan, norms)
        self._free.append(row)
        trial = Trial(x, self._residuals[0, row].copy(), numbers.item(kernels.COST))
        return DescentEnd(trial, converged, column_norms, self._tags.pop(row))


def descend(
    evaluator: Evaluator,
    here: Trial,
    tolerance: float,
    incumbent: float = math.inf,
    iterations: int = 40,
    projected: bool = True,
    frame: Array | None = None,
    reserve: float = -math.inf,
) -> Search[DescentEnd]:
    """Make one descent, and return its end, which has been evaluated."""
    descents = Descents(
        evaluator, 1, projected and frame is None, None if frame is None else (here.x, frame)
    )
    descents.start(here, tolerance, iterations)
    (end,) = yield from descents.advance(incumbent, reserve)
    if end.trial.cost == math.inf or (here.merit < math.inf and (end.trial.x == here.x).all()):
        return end._replace(trial=here)
    return end._replace(trial=(yield from evaluator.at(end.trial.x)))
