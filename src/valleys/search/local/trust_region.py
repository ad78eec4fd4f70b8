"""A trust-region search on a Gaussian process of the nearest points, for costly evaluations.

Steps alternate between the model's minimum and, after a failure, a point of low confidence bound.
The radius follows the ratio of the real gain to the promised one (Conn, Scheinberg and Vicente,
2009). The metric is learnt from the model's curvature, so that a narrow valley looks round.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.search.models.history import History
from valleys.search.models.local_model import LocalModel, Variances
from valleys.search.protocol import Point
from valleys.search.run import Run

# The model. All constants were tuned on BBOB at small budgets.
_POINTS = 0.5  # times (D + 1)(D + 2), which is as many as a quadratic needs
_EXTRA = 3  # further points per variable
_UNIT = 0.7  # the quantile of their distances that is the model's unit of length
_NEWTON = 3  # iterations on the model
_CROWDED = 1e-3  # of the radius: a point this near an old one would teach nothing
_CANDIDATES = 60  # for a step to the lower confidence bound
_OPTIMISM = 2.0  # standard deviations in that bound
_LEARNING = 0.2  # the metric's learning rate, times D
_FLATTEST = 1e-2  # of the largest curvature: the least that is believed
# The radius.
_WIDEST = 0.4  # times √D
_GOOD = 0.3  # of the promised gain, from which a step is good
_GROW = 2  # times the length of a good step
_DECAY = 0.7  # the most that it shrinks after a good step
_SHRINK = 0.7  # after a failed step
_DROP = 3  # the further factor by which a short failed step may shrink it
_SHRINK_EXPLORING = 0.9  # after a failed step to the lower confidence bound
_DAMPINGS = np.append(0, np.logspace(-12, 4, 97))  # of the largest curvature


def stand_ins(merits: Array) -> Array:
    """Replace each failure by a merit somewhat above the worst, so that the model avoids it."""
    sound = merits[merits < math.inf]
    return (
        np.minimum(merits, sound.max() + 0.1 * np.ptp(sound))
        if len(sound) < len(merits)
        else merits
    )


class Region:
    """A trust region around the best point. Call `propose` and `update` in turn."""

    def __init__(self, run: Run, history: History, centre: Point, radius: float) -> None:
        self._run = run
        self._history = history
        self.centre = centre
        self.radius = radius
        self._metric = np.eye(run.dim)
        self._variances = Variances()
        self._failures = 0
        self.promised = math.inf
        self.scatter = 0.0
        self.gains: list[float] = []

    def propose(self, count: int) -> Array:
        """Return the model's lowest point in the region, and then points that may be lower."""
        dim = self._run.dim
        centre = self.centre.x
        offsets = self._run.lattice.offsets(self._history.points, centre) @ self._metric
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        nearest = distances.argsort(kind="stable")[
            : int(_POINTS * (dim + 1) * (dim + 2)) + _EXTRA * dim
        ]
        unit = max(float(np.quantile(distances[nearest], _UNIT)), 1e-14)
        back = np.linalg.inv(self._metric)
        axes = back / np.linalg.norm(back, axis=0)
        model = LocalModel(
            offsets[nearest] / unit,
            stand_ins(self._history.merits[nearest]),
            axes,
            self._variances,
        )
        self._frame = back * unit
        reach = self.radius / unit
        lowest, hessian = self._lowest(model, reach)
        here, there = model.mean(np.array([0 * lowest, lowest]))
        self.promised = model.unwarped(here) - model.unwarped(there)
        self.scatter = model.scatter
        self._length = math.sqrt(lowest @ lowest) * unit
        crowded = np.sqrt(
            ((offsets[nearest] / unit - lowest) ** 2).sum(axis=1).min()
        ) < _CROWDED * min(reach, 1)
        self._exploring = crowded or self._failures % 2 == 1
        steps = [] if self._exploring else [lowest]
        if len(steps) < count:
            steps += self._uncertain(model, lowest, reach, count - len(steps))
        self._learn_metric(hessian)
        return self._run.lattice.inside(centre + np.array(steps) @ self._frame)

    def _inside(self, steps: Array) -> Array:
        """Shorten steps, in the model's coordinates, so that they end in the cube."""
        ends = self._run.lattice.inside(self.centre.x + steps @ self._frame)
        return (ends - self.centre.x) @ np.linalg.inv(self._frame)

    def _lowest(self, model: LocalModel, reach: float) -> tuple[Array, Array]:
        """Minimise the model by Newton's method, and return the step and the Hessian there."""
        at = np.zeros(self._run.dim)
        for _ in range(_NEWTON):
            gradient, hessian = model.derivatives(at)
            target = self._step(gradient - hessian @ at, hessian, reach)
            trials = at + np.outer([1, 0.5, 0.2, 0], target - at)
            best = trials[model.mean(trials).argmin()]
            moved = math.dist(best, at)
            at = best
            if moved <= 0.01 * math.hypot(*at):
                break
        return at, hessian

    def _step(self, gradient: Array, hessian: Array, reach: float) -> Array:
        """Minimise a quadratic in the ball, holding each coordinate that passes a face."""
        x = self.centre.x
        frame = self._frame
        held = np.zeros(len(x), dtype=bool)
        base = np.zeros(len(x))
        basis = np.eye(len(x))
        while True:
            room = math.sqrt(max(reach**2 - float(base @ base), 0))
            step = base + basis @ _within_ball(
                basis.T @ (gradient + hessian @ base), basis.T @ hessian @ basis, room
            )
            end = x + step @ frame
            inside = self._run.lattice.inside(end)
            if not (outside := ~held & (end != inside)).any():
                return step
            held |= outside
            base[:] = np.linalg.lstsq(frame[:, held].T, (inside - x)[held])[0]
            if held.all():
                return base
            basis = np.linalg.svd(frame[:, held])[0][:, held.sum() :]

    def _uncertain(self, model: LocalModel, lowest: Array, reach: float, count: int) -> list[Array]:
        """Return `count` steps of low confidence bound that lie apart from each other."""
        rng = self._run.rng
        size = _CANDIDATES + 8 * count
        steps = rng.standard_normal((size, len(lowest)))
        steps *= (
            reach * rng.uniform(0.1, 1, (size, 1)) / np.linalg.norm(steps, axis=1, keepdims=True)
        )
        steps = self._inside(steps + lowest * rng.random((size, 1)))
        mean, spread = model.mean_and_spread(steps)
        chosen = []
        for _ in range(count):
            chosen.append(steps[best := int((mean - _OPTIMISM * spread).argmin())])
            spread *= np.minimum(np.linalg.norm(steps - steps[best], axis=1) / reach, 1)
            mean[best] = math.inf
        return chosen

    def _learn_metric(self, hessian: Array) -> None:
        """Stretch the metric a little along the directions of high curvature."""
        curvatures, directions = np.linalg.eigh(hessian)
        sizes = np.log(
            np.maximum(np.abs(curvatures), _FLATTEST * np.abs(curvatures).max() + 1e-300)
        )
        rate = _LEARNING / self._run.dim
        metric = self._metric @ (directions * np.exp(rate * (sizes - sizes.mean()))) @ directions.T
        if np.linalg.cond(metric) < 1e6:
            self._metric = metric

    def update(self, points: Array, merits: Array) -> None:
        """Move the centre to the best of the evaluated points, and adapt the radius."""
        gain = self.centre.f - merits.min()
        self.gains.append(max(gain, 0))
        if gain > 0:
            self.centre = Point(points[merits.argmin()], float(merits.min()))
            self._failures = 0
        if self._exploring:
            self.radius *= 1 if gain > 0 else _SHRINK_EXPLORING
        elif gain > _GOOD * self.promised:
            self.radius = max(self.radius * _DECAY, _GROW * self._length)
        elif gain <= 0:
            self.radius = max(min(self.radius, 2 * self._length), self.radius / _DROP) * _SHRINK
        self.radius = min(self.radius, _WIDEST * math.sqrt(self._run.dim))
        if gain <= 0:
            self._failures += 1


def _within_ball(gradient: Array, hessian: Array, radius: float) -> Array:
    """Solve the trust-region subproblem, by trying a grid of Levenberg dampings."""
    curvatures, directions = np.linalg.eigh(hessian)
    along = gradient @ directions
    size = max(np.abs(curvatures).max(), math.hypot(*along) / (radius + 1e-300), 1e-300)
    steps = -along / (curvatures - min(curvatures[0], 0) + size * (_DAMPINGS[:, None] + 1e-15))
    lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
    k = max(int((lengths > radius).sum()) - 1, 0)
    return directions @ steps[k] * min(1, radius / (lengths[k] + 1e-300))
