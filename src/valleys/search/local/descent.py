"""Chooses the local solver that suits a problem. Discrete variables stay as they are.

With constraints it is SQP, with the user's gradient L-BFGS, and otherwise BFGS on differences.
"""

import math

from valleys.search.local.limited_memory import limited_memory
from valleys.search.local.quasi_newton import quasi_newton
from valleys.search.local.sqp import sqp
from valleys.search.local.status import Descent, DescentLimits, Status
from valleys.search.protocol import Point, Search
from valleys.search.run import Run


def descend(
    run: Run,
    start: Point,
    until: float,
    goal: float = -math.inf,
    reach: float = 0.2,
    incumbent: float = math.inf,
    always_dense: bool = False,
) -> Search[Descent]:
    """Go downhill from an evaluated point.

    Parameters
    ----------
    run
        The run.
    start
        The point and its merit.
    until
        The value of `run.used` at which the descent ends.
    goal
        A merit that is low enough.
    reach
        The longest first step, as a share of the box.
    incumbent
        The descent is abandoned once it gains too little ever to pass this merit.
    always_dense
        BFGS keeps its whole Hessian, however many variables there are.
    """
    if start.f <= goal:
        return Descent(start, Status.REACHED_GOAL)
    if run.lattice.all_steps or start.f == math.inf:
        return Descent(start, Status.STALLED)
    limits = DescentLimits(until, goal, reach, incumbent, always_dense)
    if run.has_gradient and not run.constrained:
        return (yield from limited_memory(run, start, limits))
    solver = sqp if run.constrained else quasi_newton
    descent = yield from solver(run, start, limits)
    if descent.converged:
        run.archive.confirm(descent.point.f)
    return descent
