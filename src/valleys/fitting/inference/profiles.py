"""Intervals by profile likelihood (Venzon and Moolgavkar, 1988; Bates and Watts, 1988, §6.1).

An end of an interval is where the least cost, with the parameter held there, has risen by the
level's quantile squared. The square root of that rise is nearly linear in the distance, so the
secant method finds the end in a few refits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.inference.covariance import Covariance
from valleys.problem.space import Space
from valleys.results.result import Optimum
from valleys.search.protocol import Search

# From a point and an axis: the least cost with that parameter held there, and where that is.
Profile = Callable[[Array, int], Search[tuple[float, Array]]]

_CLOSE = 2e-3  # of the square root of the rise
_GROWTH = 3.0  # the most that the distance grows in a step
_FAR = 1e7  # times the value, beyond which an interval is open
_TOWARDS_ZERO = 4  # the most that a step divides the value by
_NEAR_ZERO = 0.01  # of the value, from where a step may cross zero
_MOST_STEPS = 60
_BETTER = 0.01  # of the rise at one standard error


class _Sample(NamedTuple):
    distance: float  # from where the walk began
    root: float  # of the rise, as a part of what the interval allows


class Profiles:
    """The profiles around a fit's answer, which is the first of its `optima`."""

    def __init__(
        self, profile: Profile, optima: list[Optimum], covariance: Covariance, space: Space
    ) -> None:
        self._profile = profile
        self._optima = optima
        self._cost = optima[0].fun
        self._covariance = covariance
        self._space = space
        self.better: tuple[float, Array] | None = None  # than the fit itself

    def interval(self, axis: int, level: float) -> Search[tuple[float, float]]:
        """Return the limits of one parameter, around every valley that is within the level."""
        x = self._optima[0].x
        low, high = self._limits(x, axis)
        quantile = self._covariance.quantile(level)
        rise = self._covariance.rise(axis)
        if low == high or rise == 0:
            return float(x[axis]), float(x[axis])
        if not quantile * rise < math.inf:
            return low, high
        # A valley that is lower has been passed over as an alias, and a copy is the same curve.
        within = [
            self._nearest_turn(one.x, x)
            for one in self._optima[1:]
            if _BETTER * rise < one.fun - self._cost < rise * quantile**2
        ]
        ends = []
        for bound, sign in ((low, -1), (high, 1)):
            end = yield from self._end(x, axis, bound, quantile)
            farthest = max(within, key=lambda other: sign * other[axis], default=x)
            if sign * (farthest[axis] - end) > 0:
                end = yield from self._end(farthest, axis, bound, quantile)
            ends.append(end)
        return ends[0], ends[1]

    def _limits(self, x: Array, axis: int) -> tuple[float, float]:
        """Return a parameter's bounds, or half a period on each side of a periodic one's value."""
        low = float(self._space.low[axis])
        high = float(self._space.high[axis])
        if self._space.periodic[axis]:
            return float(x[axis]) - (high - low) / 2, float(x[axis]) + (high - low) / 2
        return low, high

    def _nearest_turn(self, point: Array, x: Array) -> Array:
        """Return the point with its periodic parameters within half a period of x's."""
        periodic = self._space.periodic
        periods = self._space.high[periodic] - self._space.low[periodic]
        turned = point.copy()
        turned[periodic] -= periods * np.rint((point - x)[periodic] / periods)
        return turned

    def _end(self, x: Array, axis: int, bound: float, quantile: float) -> Search[float]:
        """Walk from a minimum towards a bound, and return where the profile leaves the level."""
        factor = self._covariance.factor
        is_integer = self._space.integer[axis]
        sign = math.copysign(1, bound - x[axis])
        room = abs(bound - x[axis])
        if not room:
            return bound
        error = math.sqrt(factor[:, axis] @ factor[:, axis])
        has_error = 0 < error < math.inf and not self._covariance.unidentifiable[axis]
        # How the others follow it: at first as the covariance says, and then as they last did.
        trend = factor[:, axis] @ factor / error**2 if has_error else np.zeros(len(x))
        size = abs(x[axis]) or 1.0
        distance = quantile * error if has_error else 1e-3 * size
        if is_integer:
            distance = 1.0
        inside = _Sample(0.0, 0.0)
        outside = _Sample(math.inf, math.inf)
        base = x
        for _ in range(_MOST_STEPS):
            # Beyond zero there often lies another branch, which a long step must not leap to.
            left = size - inside.distance
            if sign * x[axis] < 0 and not is_integer and left > _NEAR_ZERO * size:
                distance = min(distance, size - left / _TOWARDS_ZERO)
            distance = min(distance, room)
            start = base + sign * (distance - inside.distance) * trend
            root, there = yield from self._root_at(
                start, base, axis, x[axis] + sign * distance, quantile
            )
            if abs(root - 1) < _CLOSE and not is_integer:
                return float(x[axis] + sign * min(distance / root, room))
            if root < 1:
                if distance >= room or distance > _FAR * max(size, error if has_error else 0):
                    return bound
                trend = np.nan_to_num((there - base) / (there[axis] - base[axis]))
                base = there
                inside = _Sample(distance, root)
            else:
                outside = _Sample(distance, root)
            if outside.distance - inside.distance <= (
                1 if is_integer else _CLOSE * inside.distance
            ):
                break
            distance = _next_distance(inside, outside)
            if is_integer:
                distance = min(max(round(distance), inside.distance + 1), outside.distance - 1)
        return float(x[axis] + sign * inside.distance) if outside.distance < math.inf else bound

    def _root_at(
        self, start: Array, base: Array, axis: int, value: float, quantile: float
    ) -> Search[tuple[float, Array]]:
        """Refit with the parameter at a value. Returns the root of the relative rise, and where.

        If the predicted start does badly, the last point inside is tried too.
        """
        rise = self._covariance.rise(axis)
        allowed = rise * quantile**2
        cost = math.inf
        there = start
        for guess in (start, base):
            guess = guess.clip(*self._space.box_past_seams())
            guess[axis] = value
            found = yield from self._profile(guess, axis)
            if found[0] < cost:
                cost, there = found
            if cost < self._cost + 2 * allowed:
                break
        lowest = self.better[0] if self.better else self._cost
        if cost < lowest - _BETTER * self._covariance.delta_chi2:
            self.better = cost, there
        return math.sqrt(max(cost - self._cost, 0) / allowed), there


def _next_distance(inside: _Sample, outside: _Sample) -> float:
    """Extrapolate until the end is bracketed, and then interpolate, both with safeguards."""
    if outside.distance == math.inf:
        ratio = 1 / max(inside.root, 1e-9)
        growth = 1.02 * ratio if inside.root > 0.97 else max(ratio, 1.3)
        return inside.distance * min(growth, _GROWTH)
    part = (1 - inside.root) / (outside.root - inside.root) if outside.root < math.inf else 0.5
    return inside.distance + (outside.distance - inside.distance) * min(max(part, 0.1), 0.97)
