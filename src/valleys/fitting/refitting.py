"""Fits a problem again with one parameter held, for its profile."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys._warnings import suppress_foreign_warnings
from valleys.fitting.direct import Direct
from valleys.fitting.inference.profiles import Profile
from valleys.fitting.problem import Problem
from valleys.fitting.solving import search
from valleys.problem.space import Space
from valleys.problem.variables import Integer


@contextlib.contextmanager
def profile_of(problem: Problem, cost: float) -> Iterator[tuple[Profile, float]]:
    """Also gives the cost at the answer, which is that of all groups if they share parameters."""
    direct = Direct(problem, np.random.default_rng(0), None)

    def unconstrained(start: Array, axis: int) -> tuple[float, Array]:
        end = direct.descend(start, [axis])
        moves = end.trial.cost < math.inf and not np.isnan(end.effects).all()
        trial = direct.finish(end, [axis])[0] if moves else end.trial
        return trial.cost, trial.x

    def constrained(start: Array, axis: int) -> tuple[float, Array]:
        held = replace(problem, space=holding(problem.space, start, [axis]))
        held.manner = replace(problem.manner, search="local")
        found = search(held, start[None], problem.constraints | {"seed": 0, "on_error": "skip"})
        return (found.fun, found.x) if found.success else (math.inf, start)

    with suppress_foreign_warnings():
        if problem.joint:
            joint, place = problem.joint
            yield joint.profile(place), joint.cost
        else:
            yield constrained if problem.constraints.get("constraints") else unconstrained, cost


def holding(space: Space, x: Array, axes: Any) -> Space:
    """The same parameters, with these fixed where x has them."""
    bounds: list[Any] = list(space.variables)
    for axis in axes:
        value = float(x[axis])
        bounds[axis] = Integer(int(value), int(value)) if space.integer[axis] else (value, value)
    return Space(dict(zip(space.names, bounds, strict=True)) if space.names else bounds)
