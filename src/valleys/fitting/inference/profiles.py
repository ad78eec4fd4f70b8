"""Intervals by profile likelihood: as far as a parameter can go while the others make up for it."""

import math
from collections.abc import Callable

import numpy as np

from valleys._arrays import Array
from valleys.fitting.inference.spread import Spread
from valleys.problem.space import Space

# From a point and an axis: the least cost with that parameter held there, and where that is.
Profile = Callable[[Array, int], tuple[float, Array]]

_CLOSE = 2e-3  # of the square root of the rise
# Of the distance in a step; and of the value, beyond which it is open.
_GROWTH = 3.0
_FAR = 1e7
# The most that a step divides the value by, down to this part.
_TOWARDS_ZERO = 4
_NEAR_ZERO = 0.01
_MOST_STEPS = 60
_BETTER = 0.01  # of the rise at one standard error


class Profiles:
    def __init__(
        self, profile: Profile, x: Array, cost: float, spread: Spread, space: Space
    ) -> None:
        self._profile = profile
        self._x = x
        self._cost = cost
        self._spread = spread
        self._space = space
        self.better: tuple[float, Array] | None = None  # than the fit itself

    def interval(self, axis: int, level: float) -> tuple[float, float]:
        low, high, value = (
            float(row[axis]) for row in (self._space.low, self._space.high, self._x)
        )
        width = self._spread.quantile(level)
        if low == high or not 0 < width * self._spread.rise < math.inf:
            return (value, value) if self._spread.rise == 0 else (low, high)
        return self._end(axis, low, width), self._end(axis, high, width)

    def _end(self, axis: int, bound: float, width: float) -> float:
        """The secant method on the root of the rise, which is nearly linear in the distance."""
        x = self._x
        roots = self._spread.roots
        whole = self._space.integer[axis]
        sign = math.copysign(1, bound - x[axis])
        most = abs(bound - x[axis])
        error = math.sqrt(roots[:, axis] @ roots[:, axis])
        known = error > 0 and not self._spread.open[axis]
        # How the others follow it: at first as the covariance says, and then as they last did.
        trend = roots[:, axis] @ roots / error**2 if known else np.zeros(len(x))
        size = abs(x[axis]) or 1.0
        distance = 1.0 if whole else width * error if known else 1e-3 * size
        inside = (0.0, 0.0)
        outside = (math.inf, math.inf)
        base = x
        for _ in range(_MOST_STEPS if most else 0):
            # Beyond zero there often lies another branch, which a long step must not leap to.
            if sign * x[axis] < 0 and not whole and (left := size - inside[0]) > _NEAR_ZERO * size:
                distance = min(distance, size - left / _TOWARDS_ZERO)
            distance = min(distance, most)
            start = (base + sign * (distance - inside[0]) * trend).clip(
                self._space.low, self._space.high
            )
            root, there = self._rise_at(start, base, axis, x[axis] + sign * distance, width)
            if abs(root - 1) < _CLOSE and not whole:
                return float(x[axis] + sign * distance / root)
            if root < 1:
                trend = (there - base) / (there[axis] - base[axis])
                base = there
                inside = distance, root
                if distance >= most or distance > _FAR * size:
                    return bound
            else:
                outside = distance, root
            if outside[0] - inside[0] <= (1 if whole else _CLOSE * inside[0]):
                break
            distance = _next_distance(inside, outside)
            distance = (
                min(max(round(distance), inside[0] + 1), outside[0] - 1) if whole else distance
            )
        return float(x[axis] + sign * inside[0]) if outside[0] < math.inf else bound

    def _rise_at(
        self, start: Array, base: Array, axis: int, value: float, width: float
    ) -> tuple[float, Array]:
        """As a part of what the interval allows. A poor prediction must not close it too early."""
        cost = math.inf
        there = start
        allowed = self._spread.rise * width**2
        for guess in (start.copy(), base.copy()):
            guess[axis] = value
            cost, there = min((cost, there), self._profile(guess, axis), key=lambda pair: pair[0])
            if cost < self._cost + 2 * allowed:
                break
        if cost < (self.better or (self._cost,))[0] - _BETTER * self._spread.rise:
            self.better = cost, there
        return math.sqrt(max(cost - self._cost, 0) / allowed), there


def _next_distance(inside: tuple[float, float], outside: tuple[float, float]) -> float:
    near, low = inside
    far, high = outside
    if far == math.inf:
        return (
            near * min(1.02 / max(low, 1e-9), _GROWTH)
            if low > 0.97
            else near * min(max(1 / max(low, 1e-9), 1.3), _GROWTH)
        )
    part = (1 - low) / (high - low) if high < math.inf else 0.5
    return near + (far - near) * min(max(part, 0.1), 0.97)
