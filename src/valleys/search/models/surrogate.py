"""Two ways for a quadratic model to steer CMA-ES. Each is a `generation` for `converge`."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.search.cma.strategy import Strategy
from valleys.search.models.quadratic import Quadratic
from valleys.search.protocol import Point, Search, Stream, best_of
from valleys.search.run import Run

_LARGEST_DIMENSION = 60  # that a model is worth its arithmetic for
_TRUSTED = 0.85  # Kendall's τ between the model and the latest values (Hansen, 2019)
_TESTED = 15  # the fewest values that τ is taken over
_USEFUL = 0.7  # the τ from which a sample is picked among many, and not among few
# Per sample; and per generation.
_CANDIDATES = (4, 64)
_MOST_CANDIDATES = 2000


def can_model(run: Run) -> bool:
    """Tell whether a quadratic model can serve this problem."""
    return run.dim <= _LARGEST_DIMENSION and not run.constrained


class Ranking:
    """For one worker: the model ranks the samples, so that few need evaluating."""

    def __init__(self, run: Run, strategy: Strategy) -> None:
        self._run = run
        self._strategy = strategy
        self._model = Quadratic(strategy)
        self._lowest: Array | None = None

    def __call__(self) -> Search[tuple[Array, Point]]:
        """Evaluate the most promising points, more each time, until the model ranks well."""
        model = self._model
        points = self._strategy.sample()
        if self._lowest is not None:
            self._strategy.inject(points, self._lowest)
        count = len(points)
        done = 0
        refitted = False
        wanted = 1 + len(points[0]) // 14
        values = np.full(count, math.inf)
        order = model(points).argsort(kind="stable") if model.fitted else np.arange(count)
        while done < count:
            chosen = order[done : done + self._run.widen(wanted if model.fitted else count)]
            values[chosen] = yield points[chosen]
            done = done + len(chosen)
            finite = chosen[values[chosen] < math.inf][::-1]
            refitted |= model.add(points[finite], values[finite])
            wanted = math.ceil(done / 2) if len(finite) == len(chosen) else count
            if wanted < count and model.fitted and model.agreement(max(_TESTED, done)) >= _TRUSTED:
                break
        self._lowest = model.lowest() if refitted and model.fitted else None
        best = best_of(points, values)
        if done >= count:
            return values, best
        predicted = model(points)
        return (predicted - predicted.min()) * model.unit + best.f, best


class Steering:
    """For several workers: CMA-ES that never waits, and learns from whichever samples are back.

    Each sample is the best of several by the model, and after each fit its minimum is tried. With a
    model, the strategy should have no active weights, which picked samples mislead. If `hasty`, the
    model also shapes the covariance: a gain on smooth functions, at a risk on the others.
    """

    def __init__(self, run: Run, strategy: Strategy, hasty: bool = False, modelled: bool = True):
        self._run = run
        self._strategy = strategy
        self._hasty = hasty
        self._model = Quadratic(strategy) if modelled and can_model(run) else None
        self._ready: list[tuple[Array, Array]] = []
        self._lowest: tuple[Array, Array] | None = None
        self._candidates = 1
        self.stream = Stream(self._draw)
        # Of the last generation.
        self.points = np.empty((0, run.dim))
        self.values = np.empty(0)

    def __call__(self) -> Search[tuple[Array, Point]]:
        """Wait for one generation's worth of results, and return them as `converge` wants."""
        self._ready = []
        self._strategy.follow_schedule()
        if self._model and len(self.values):
            self._consult(self._model)
        self.points, samples, self.values = yield from self.stream.next(self._strategy.population)
        self._strategy.adopt(samples)
        return self.values, best_of(self.points, self.values)

    def drop_the_model(self) -> None:
        self._model = None

    def _consult(self, model: Quadratic) -> None:
        """Refit the model, and decide by its accuracy how many candidates each sample gets."""
        finite = self.values < self._run.infeasible
        refitted = model.add(self.points[finite], self.values[finite])
        self._candidates = 1
        if not model.fitted:
            return
        useful = finite.all() and model.agreement(_TESTED) > _USEFUL
        if finite.all():  # the model knows nothing of where points fail
            self._candidates = min(_CANDIDATES[bool(useful)], 1 + _MOST_CANDIDATES // len(finite))
        if refitted:
            lowest = model.lowest()
            self._lowest = lowest, self._strategy.sample_at(lowest)
            if useful and self._hasty:
                model.round_off()

    def _draw(self) -> tuple[Array, Array]:
        """Return the next point for a worker, with the sample that it stands for."""
        if self._lowest:
            lowest = self._lowest
            self._lowest = None
            return lowest
        if not self._ready:
            count = self._strategy.population
            samples, points = self._strategy.draw(count * self._candidates)
            if self._model and self._candidates > 1:
                best = self._model(points).reshape(-1, count).argmin(axis=0)
                rows = best * count + np.arange(count)
                samples = samples[rows]
                points = points[rows]
            self._ready = list(zip(points, samples, strict=True))
        return self._ready.pop()
