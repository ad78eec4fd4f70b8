"""What every local solver is given, and what it returns."""

import enum
import math
from typing import NamedTuple

from valleys.search.protocol import Point

# A descent's next step shows only a part of what is left to gain, as in a curved valley. So it ends
# at this share of a gain that `ftol` makes negligible.
FTOL_MARGIN = 0.01


class Status(enum.Enum):
    """Why a descent has ended."""

    CONVERGED = enum.auto()  # at a smooth local minimum, or a feasible KKT point
    STALLED = enum.auto()  # no step gains, as at a kink or in noise
    ABANDONED = enum.auto()  # it gains too little ever to pass the incumbent, or was called off
    REACHED_GOAL = enum.auto()
    OUT_OF_BUDGET = enum.auto()


class DescentLimits(NamedTuple):
    """When a descent is to end, and how it starts.

    Attributes
    ----------
    until
        The value of `run.used` at which it ends.
    goal
        A merit that is low enough.
    reach
        The longest first step, as a share of the box.
    incumbent
        A merit that it must be able to pass, to be worth going on.
    always_dense
        BFGS keeps its whole Hessian, however many variables there are.
    """

    until: float
    goal: float = -math.inf
    reach: float = 0.2
    incumbent: float = math.inf
    always_dense: bool = False


class Descent(NamedTuple):
    """The best point of a descent, and why it has ended."""

    point: Point
    status: Status

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED
