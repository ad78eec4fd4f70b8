"""Keeps the guesses for a model that integrates an equation away from absurd rates.

At a rate far above what the data resolve, an explicit solver takes minutes for one call, and no
call may be broken off. So such a search goes outward in steps: guesses stay within a factor of the
start or of the best fit, and the factor grows only while the search is stuck.
"""

import types
from collections.abc import Callable
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.problem.dependencies import dependencies

_INTEGRATORS = {"solve_ivp", "odeint", "ode", "complex_ode", "solve_bvp", "diffeqsolve", "lsoda"}
_MOST_LOOKED_AT = 2000  # objects that the model depends on
_FIRST_FACTOR = 10.0
_GROWTH = 1.2  # of the factor, in each round that is stuck
_LARGEST_FACTOR = 100.0


def integrates(function: Callable[..., Any]) -> bool:
    """Tell whether a function's own code, or the user's code that it calls, names an ODE solver."""
    for _, item in zip(range(_MOST_LOOKED_AT), dependencies(function), strict=False):
        if isinstance(item, types.CodeType) and _INTEGRATORS.intersection(item.co_names):
            return True
    return False


class Reach:
    """The largest size that a guess of each parameter may have.

    Parameters
    ----------
    box
        The bounds, shape (2, p). A parameter with both is the user's to limit.
    start
        NaN where there is none.
    usual
        The size that stands in for a missing start, such as a rate that the data resolve.
    """

    def __init__(self, box: Array, start: Array, usual: float) -> None:
        self._is_bounded = np.isfinite(box).all(axis=0)
        self._sizes = np.where(np.abs(start) > 0, np.abs(start), usual)
        self._least = np.abs(np.zeros(len(start)).clip(*box))

    def around(self, best: Array | None, stuck_rounds: int) -> Array:
        factor = min(_FIRST_FACTOR * _GROWTH ** min(stuck_rounds, 100), _LARGEST_FACTOR)
        sizes = np.maximum(self._sizes, self._least)
        reach = factor * sizes
        if best is not None:  # A best fit that has itself run off must not drag the limit along.
            reach = np.maximum(reach, np.minimum(3 * np.abs(best), _LARGEST_FACTOR * sizes))
        return np.where(self._is_bounded, np.inf, reach)
