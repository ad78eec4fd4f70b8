"""What a few evaluations tell of a model: how exact it is, and which parameters enter linearly."""

from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local.projection import PROBE, REST, Projection
from valleys.fitting.local.surface import ROUNDING, Surface, Trial
from valleys.search.axes import shifted
from valleys.search.protocol import Search

_PART = 0.4  # of the way to a probe, where the residuals must lie on the line
_FELT = 100  # times the doubt: a smaller change cannot show a bend
_STRAIGHT = 1e-11  # of the values compared; the rounding of a long formula stays below it
_HUGE = 2.0**60  # so that even a term of tiny shape shows above the rounding of the data
# Of each parameter. The first passes several steps of single precision.
_NOISE_STEP = 3e-6
_SHORTER_STEPS = (1e-10, 1e-14)
_LONGER_STEPS = (1e-4, 3e-3)
_LEVELLED = 0.146  # of the second differences' estimate: less is still the function's curvature
_SINGLE = 1e-6  # the most noise that single precision explains
_FOLLOWED = 0.03  # of a step's change; rounding a parameter to single precision leaves less
_NOISIEST = 1e-3
_CALM = 1e-4  # of the signal: a line that changes the residuals by less was not too long
# Uneven, or rounded parameters could fall on an exact line.
_PLACES = np.array([0, 1, 1.83, 3.14, 4.05])


def _difference(order: int) -> Array:
    """Weights of length 1 that cancel the polynomials below this order."""
    weights = np.linalg.qr(np.vander(_PLACES[: order + 1], increasing=True))[0][:, -1]
    return np.pad(weights, (0, len(_PLACES) - len(weights)))


_DIFFERENCES = np.array([*map(_difference, (1, 2, 4))])


class _Line(NamedTuple):
    noise: float
    stairs: bool  # most residuals stand still between points, as those of few printed digits do
    followed: bool
    moving: np.ndarray  # which residuals change at every step
    jitters: Array  # the noise of each, if the line was calm


def measure_residual_noise(surface: Surface, here: Trial) -> Search[None]:
    """Fourth differences along a short line leave only the noise."""
    direction = np.zeros(len(here.x))
    inwards = np.where(here.x - surface.low < surface.high - here.x, 1, -1) * np.abs(here.x)
    direction[surface.free] = inwards[surface.free] * surface.run.rng.uniform(
        0.5, 1, len(surface.free)
    )
    size = max(surface.signal, float(np.linalg.norm(here.residuals)))

    def along(step: float) -> Search[_Line]:
        points = (here.x + step * _PLACES[1:, None] * direction).clip(*surface.box)
        # The points' own rounding counts as noise too, which it is to any difference.
        line = np.concatenate([here.residuals[None], (yield from surface.residuals(points))])
        changes = np.einsum("kj,ji->ki", _DIFFERENCES, line - line[0])
        moves = np.diff(line, axis=0) != 0
        first, second, fourth = np.sqrt(np.einsum("ki,ki->k", changes, changes)).tolist()
        noise = min(_NOISIEST, fourth / size if fourth > _LEVELLED * second else 0)
        stairs = 2 * moves.all(axis=0).sum() <= moves.any(axis=0).sum()
        followed = noise < _SINGLE or fourth < _FOLLOWED * first
        jitters = changes[2] / size * (first < _CALM * size)
        return _Line(noise, bool(stairs), followed, moves.all(axis=0), jitters)

    line = yield from along(_NOISE_STEP)
    noise = line.noise
    jitters = line.jitters
    if line.stairs:
        for step in _LONGER_STEPS:
            if not (line := (yield from along(step))).stairs:
                noise = line.noise
                break
    else:  # unless it is followed, it may be a curve so sensitive that this step is too long
        for step in _SHORTER_STEPS:
            if line.followed or (line := (yield from along(step))).stairs:
                break
            # One curve of several may have few digits, whose rounding so short a step cannot see.
            noise = min(noise, max(line.noise, float(np.linalg.norm(jitters[~line.moving]))))
    surface.noise = max(noise, ROUNDING)


class Linearity:
    """Finds the parameters in which the residuals are jointly linear.

    A place where a term has died out says nothing of its parameters, so those stay `undecided`.
    """

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self.undecided = surface.free
        self._witnesses: list[Trial] = []  # places that the linear ones must explain

    def reconsider(self) -> None:
        """At a wild place, rounding can make a linear parameter look bent."""
        self.undecided = self._surface.nonlinear(self._surface.free)
        self._witnesses = []

    def examine(self, here: Trial) -> Search[None]:
        surface = self._surface
        axes = self.undecided
        steps = (self._mild_probes(here.x) - here.x)[axes]
        both = shifted(here.x, np.tile(axes, 2), np.append(steps, _PART * steps)).clip(*surface.box)
        ends, middles = np.split((yield from surface.residuals(both)) - here.residuals, 2)
        changes, bends = (np.linalg.norm(rows, axis=1) for rows in (ends, middles - _PART * ends))
        decided = []
        doubt = _doubt(surface, here.residuals)
        for axis, change, bend in zip(axes.tolist(), changes, bends, strict=True):
            if not bend <= doubt + _STRAIGHT * change:
                decided.append(axis)
            elif change > _FELT * doubt:
                decided.append(axis)
                yield from self._admit(axis, here)
        self.undecided = np.array([axis for axis in self.undecided if axis not in decided], np.intp)

    def _mild_probes(self, x: Array) -> Array:
        """A wild value could make a model's solver crawl, so the first test stays near x."""
        low = self._surface.low
        high = self._surface.high
        rest = np.zeros(len(x)).clip(low, high)
        away = (rest + np.where(high > rest, 1.0, -1.0)).clip(low, high)
        return np.where(x == rest, away, (x + rest) / 2)

    def _admit(self, axis: int, here: Trial) -> Search[None]:
        """Add a parameter to the linear ones, if they then still predict the residuals."""
        surface = self._surface
        rest = min(max(0.0, surface.low[axis]), surface.high[axis])
        above = surface.high[axis] - rest
        below = rest - surface.low[axis]
        reach = _HUGE * max(1.0, abs(here.x[axis]))
        probe = rest + min(above, reach) if above >= below else rest - min(below, reach)
        old = surface.projection
        new = Projection.of(
            np.append(old.linear, axis), np.append(old.values[PROBE], probe), *surface.box
        )
        places = [here, *(place for place in self._witnesses[-1:] if place is not here)]
        for place in places:
            if not (yield from self._explains(new, place)):
                return
        if surface.projection is old:  # or another lane has come first
            surface.projection = new
            surface.seeks_constants = True
            self._witnesses = places[::-1]

    def _explains(self, projection: Projection, here: Trial) -> Search[bool]:
        surface = self._surface
        rests, probes = projection.values[[REST, PROBE]]
        found = yield from surface.residuals(projection.probes(here.x[None]))
        amounts = (here.x[projection.linear] - rests) / (probes - rests)
        predicted = found[0] + np.einsum("j,ji->i", amounts, found[1:] - found[0])
        return bool(np.linalg.norm(predicted - here.residuals) <= _doubt(surface, here.residuals))


def _doubt(surface: Surface, residuals: Array) -> float:
    return max(_STRAIGHT, 30 * surface.noise) * float(surface.signal + np.linalg.norm(residuals))
