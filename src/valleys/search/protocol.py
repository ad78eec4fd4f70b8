"""How a search talks to the engine.

A search is a generator. It knows nothing of processes, files or clocks, and changes nothing of the
engine's. It yields one of four requests:

- An array of shape (n, D), with n ≥ 1 C-contiguous rows in the unit cube. It is sent their merits.
  A merit is never NaN: it is the value of a feasible point, +inf for a failure, and for an
  infeasible point a number from `run.infeasible` up that grows with the violation.
- `Evaluate`, for the points' whole `Records`.
- `Publish`, to tell the engine something. It costs no evaluation, and nothing is sent back.
- `Stream`, to keep several workers busy without waiting for any one point.

Searches compose by `yield from`.
"""

import enum
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from valleys._arrays import Array
from valleys.problem.records import Records, Want
from valleys.search.answer import Answer

T = TypeVar("T")


class Phase(enum.StrEnum):
    """The searches of the library, as a callback sees them in `Progress.phase`."""

    START = "start"
    NEARBY = "nearby"
    RELOCATION = "relocation"
    SAMPLE = "sample"
    PRECISION = "precision"
    MODEL = "model"
    DESCENT = "descent"
    RESTART = "restart"
    SURVEY = "survey"
    GROUPS = "groups"
    RIDGE = "ridge"
    SWEEP = "sweep"
    EVOLUTION = "evolution"
    COORDINATES = "coordinates"
    BREEDING = "breeding"
    KICK = "kick"
    POLISH = "polish"
    OPTIONS = "options"
    ORDERED = "ordered"
    REGIONS = "regions"
    ANNEAL = "anneal"
    ENUMERATION = "enumeration"
    MEASUREMENT = "measurement"
    RACE = "race"
    AVERAGING = "averaging"
    MARGIN = "margin"
    CENSUS = "census"
    HOPPING = "hopping"
    CROSSING = "crossing"
    SCOUTING = "scouting"
    DIGGING = "digging"
    STEPPING = "stepping"
    ROAMING = "roaming"
    GUESS = "guess"
    ERRORS = "errors"
    CMA_ES = "cma-es"
    LAF = "laf"
    BASINS = "basins"
    KBP = "kbp"
    LR_CMA_ES = "lr-cma-es"
    PR_CMA_ES = "pr-cma-es"
    EBO = "ebo"
    CMAR = "cmar"
    LOCAL_SEARCH = "local search"
    DIFFERENTIAL_EVOLUTION = "differential evolution"
    BASIN_HOPPING = "basin-hopping"
    LOCAL_RESTART = "local-restart"
    LARGE_POPULATION = "large-population"
    DISCRETE_SEARCH = "discrete-search"


class Point(NamedTuple):
    """A point of the unit cube, of shape (D,), with its merit."""

    x: Array
    f: float


@dataclass(slots=True)
class Evaluate:
    """A request for the `Records` of some points.

    Attributes
    ----------
    points
        Shape (n, D).
    in_user_units
        The points are in the user's units, which resolve more than the cube can.
    to_the_end
        The reply is wanted even if these points use up the budget.
    want
        What a fit's cost is to tell beside its residuals.
    """

    points: Array
    in_user_units: bool = False
    to_the_end: bool = False
    want: Want | None = None

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True, slots=True, kw_only=True)
class Publish:
    """What a search tells the engine. A field that is None leaves the last word on it standing.

    Attributes
    ----------
    phase
        The name under which callbacks see the next points.
    answer
        The result, where the best evaluation is not the whole of it.
    basin_sizes
        The typical width of a basin along each axis, shape (D,).
    looks_unimodal
        Further rounds are unlikely to find a deeper valley.
    adapts
        The search can take in constraints that first show while it runs.
    """

    phase: str | None = None
    answer: Answer | None = None
    basin_sizes: Array | None = None
    looks_unimodal: bool | None = None
    adapts: bool | None = None


@dataclass(eq=False)
class Stream:
    """A request for results that does not wait for any one of them.

    While a search waits on it, every free worker gets a point from `draw`. That also gives a note,
    which comes back with the point's merit.
    """

    draw: Callable[[], tuple[Array, Array]]
    arrived: list[tuple[Array, Array, float]] = field(default_factory=list)
    wanted: int = 0  # results that the search is waiting for
    out: int = 0  # points that are being evaluated

    @property
    def load(self) -> float:
        """How many of its generations are being evaluated. One that wants none takes no more."""
        return self.out / self.wanted if self.wanted else math.inf

    def next(self, count: int) -> "Search[tuple[Array, ...]]":
        """Return the points, notes and merits of the next `count` results to arrive."""
        self.wanted = count
        if len(self.arrived) < count:
            yield self
        first = self.arrived[:count]
        self.arrived = self.arrived[count:]
        return tuple(map(np.array, zip(*first, strict=True)))


PointsRequest: TypeAlias = Array | Evaluate
Request: TypeAlias = PointsRequest | Publish | Stream
Reply: TypeAlias = Array | Records
# The type of a reply depends on the request, which a generator's type cannot say.
Search: TypeAlias = Generator[Request, Any, T]


def evaluate(x: Array) -> Search[Point]:
    """Evaluate one point, of shape (D,)."""
    merits = yield x[None]
    return Point(x, float(merits[0]))


def observe(
    points: Array, in_user_units: bool = False, to_the_end: bool = False
) -> Search[Records]:
    """Evaluate rows of points, and return their values and constraints beside the merits."""
    found: Records = yield Evaluate(points, in_user_units, to_the_end)
    return found


def in_phase(phase: str, search: Search[T]) -> Search[T]:
    """Run a search under the name that callbacks are to see."""
    yield Publish(phase=phase)
    return (yield from search)


def best_of(points: Array, merits: Array) -> Point:
    """Return the row of `points` with the lowest merit."""
    index = merits.argmin()
    return Point(points[index].copy(), float(merits[index]))
