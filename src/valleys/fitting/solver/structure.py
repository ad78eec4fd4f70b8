"""Measures how exact a model is, and which of its parameters enter linearly.

The noise comes from high differences along a short line (Moré and Wild, 2011). A parameter is
linear if the residuals at three of its values lie on a line.
"""

from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local.evaluator import ROUNDING, Evaluator, Trial
from valleys.fitting.local.projection import PROBE, REST, Projection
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
    """Return weights of length 1 that cancel the polynomials below this order."""
    weights = np.linalg.qr(np.vander(_PLACES[: order + 1], increasing=True))[0][:, -1]
    return np.pad(weights, (0, len(_PLACES) - len(weights)))


_DIFFERENCES = np.array([*map(_difference, (1, 2, 4))])


class _Line(NamedTuple):
    noise: float
    stairs: bool  # most residuals stand still between points, as those of few printed digits do
    followed: bool
    moving: np.ndarray  # which residuals change at every step
    jitters: Array  # the noise of each, if the line was calm


def measure_residual_noise(evaluator: Evaluator, here: Trial) -> Search[None]:
    """Set the evaluator's noise from fourth differences along a short line."""
    direction = np.zeros(len(here.x))
    inwards = np.where(here.x - evaluator.low < evaluator.high - here.x, 1, -1) * np.abs(here.x)
    direction[evaluator.free] = inwards[evaluator.free] * evaluator.run.rng.uniform(
        0.5, 1, len(evaluator.free)
    )
    size = max(evaluator.signal, float(np.linalg.norm(here.residuals)))

    def along(step: float) -> Search[_Line]:
        points = (here.x + step * _PLACES[1:, None] * direction).clip(*evaluator.box)
        # The points' own rounding counts as noise too, which it is to any difference.
        line = np.concatenate([here.residuals[None], (yield from evaluator.residuals(points))])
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
            unseen = float(np.linalg.norm(jitters[~line.moving]))
            noise = min(noise, max(line.noise, unseen))
    evaluator.noise = max(noise, ROUNDING)


class Linearity:
    """Finds the parameters in which the residuals are jointly linear.

    A place where a term has died out says nothing of its parameters, so those stay `undecided`.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.undecided = evaluator.free
        self._witnesses: list[Trial] = []  # places that the linear ones must explain

    def reconsider(self) -> None:
        """Test the nonlinear parameters anew, since rounding can make a linear one look bent."""
        self.undecided = self._evaluator.nonlinear(self._evaluator.free)
        self._witnesses = []

    def examine(self, here: Trial) -> Search[None]:
        """Decide on each undecided parameter that has an effect at this point."""
        evaluator = self._evaluator
        axes = self.undecided
        steps = (self._mild_probes(here.x) - here.x)[axes]
        both = shifted(here.x, np.tile(axes, 2), np.append(steps, _PART * steps)).clip(
            *evaluator.box
        )
        ends, middles = np.split((yield from evaluator.residuals(both)) - here.residuals, 2)
        changes, bends = (np.linalg.norm(rows, axis=1) for rows in (ends, middles - _PART * ends))
        uncertainty = _uncertainty(evaluator, here.residuals)
        is_bent = ~(bends <= uncertainty + _STRAIGHT * changes)
        is_straight = ~is_bent & (changes > _FELT * uncertainty)
        self.undecided = axes[~(is_bent | is_straight)]
        if is_straight.any():
            yield from self._admit(axes[is_straight].tolist(), here)

    def _mild_probes(self, x: Array) -> Array:
        """Return values near x, since a wild one could make a model's solver crawl."""
        low = self._evaluator.low
        high = self._evaluator.high
        rest = np.zeros(len(x)).clip(low, high)
        away = (rest + np.where(high > rest, 1.0, -1.0)).clip(low, high)
        return np.where(x == rest, away, (x + rest) / 2)

    def _admit(self, candidates: list[int], here: Trial) -> Search[None]:
        """Add as many of the candidates to the linear parameters as are jointly linear with them.

        A factor, such as a mixing ratio, is linear alone and bars all the heights that it
        multiplies. So if several are refused, they are tried first in a second selection.
        """
        evaluator = self._evaluator
        old = evaluator.projection
        places = [here, *(place for place in self._witnesses[-1:] if place is not here)]
        new = yield from self._extended(old, candidates, places)
        refused = [axis for axis in candidates if axis not in new.linear]
        if len(refused) > 1:
            other = yield from self._extended(
                evaluator.plain, refused + new.linear.tolist(), places
            )
            if len(other.linear) > len(new.linear):
                new = other
        if new is not old and evaluator.projection is old:  # or another lane has come first
            evaluator.projection = new
            evaluator.seeks_constants = True
            self._witnesses = places[::-1]

    def _extended(
        self, projection: Projection, candidates: list[int], places: list[Trial]
    ) -> Search[Projection]:
        """Add each candidate in turn, if the probes then still predict the places' residuals."""
        for axis in candidates:
            probes = np.append(projection.values[PROBE], self._far_probe(axis, places[0].x))
            wider = Projection.of(np.append(projection.linear, axis), probes, *self._evaluator.box)
            for place in places:
                if not (yield from self._explains(wider, place)):
                    break
            else:
                projection = wider
        return projection

    def _far_probe(self, axis: int, x: Array) -> float:
        """Return a value far from rest, on the side that has more room."""
        low, high = self._evaluator.box[:, axis].tolist()
        rest = min(max(0.0, low), high)
        reach = _HUGE * max(1.0, abs(x[axis]))
        if high - rest >= rest - low:
            return float(min(rest + reach, high))
        return float(max(rest - reach, low))

    def _explains(self, projection: Projection, here: Trial) -> Search[bool]:
        """Tell whether the projection's probes predict the residuals at this point."""
        evaluator = self._evaluator
        rests, probes = projection.values[[REST, PROBE]]
        found = yield from evaluator.residuals(projection.probes(here.x[None]))
        amounts = (here.x[projection.linear] - rests) / (probes - rests)
        predicted = found[0] + np.einsum("j,ji->i", amounts, found[1:] - found[0])
        return bool(
            np.linalg.norm(predicted - here.residuals) <= _uncertainty(evaluator, here.residuals)
        )


def _uncertainty(evaluator: Evaluator, residuals: Array) -> float:
    """Return how far rounding and noise may move these residuals."""
    return max(_STRAIGHT, 30 * evaluator.noise) * float(
        evaluator.signal + np.linalg.norm(residuals)
    )
