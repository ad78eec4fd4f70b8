"""All that a search may know: the dimension, the budget, a generator and the values so far."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from valleys._arrays import Array
from valleys.problem.gradients import Gradients
from valleys.problem.lattice import Lattice
from valleys.problem.linear import Linear
from valleys.problem.records import Records
from valleys.search.answer import Answer
from valleys.search.archive import Archive
from valleys.search.merits import INFEASIBLE
from valleys.search.models.history import History

T = TypeVar("T")

# Yields C-contiguous rows in the unit cube. The values sent back are never NaN: a failed point is
# +inf, and an infeasible one is at least `run.infeasible` and grows with its violation.
# A search that needs more than these merits asks through `observe`.
Search: TypeAlias = Generator[Any, Any, T]
_MOST_COORDINATES = 1_000_000  # in a population, which bounds the memory


class Point(NamedTuple):
    x: Array
    f: float


@dataclass(slots=True)
class Inquiry:
    """Points whose reply is to be their `Records`."""

    points: Array
    natural: bool = False  # they are in the user's units, which resolve more than the cube can
    to_the_end: bool = False  # the reply is wanted even if it ends the round

    def __len__(self) -> int:
        return len(self.points)


@dataclass(slots=True)
class Run:
    """The gate keeps `used` and `best` up to date, and ends a search at `budget`."""

    lattice: Lattice
    rng: np.random.Generator
    dim: int = field(init=False)
    batch_size: int = 1  # how many points one search should offer at once
    constrained: bool = False
    tolerance: float | None = None  # as the user has given it
    archive: Archive = field(init=False)
    budget: int = 0  # of this round
    used: int = 0  # of this round
    earlier: int = 0  # evaluations of the rounds before it
    best: Point = field(default_factory=lambda: Point(np.empty(0), math.inf))
    history: History = field(init=False)  # the starts, the known points, and what models add
    linear: Linear | None = None
    gradients: Gradients | None = None
    likely: Array = field(init=False)  # the corners of where a random start belongs
    nonlinear_equalities: bool = False
    adapts: bool = False  # the search can take in constraints that show while it runs
    asynchronous: bool = False
    workers: int = 1  # how many points can be evaluated at once
    phase: str = "start"
    answer: Answer | None = None
    basin_sizes: Array | None = None
    whole: "Run | None" = None  # of which this is the search of some variables
    confirmed: float = math.inf  # the lowest smooth minimum that the values alone have shown
    looks_unimodal: bool = False  # a method's claim that more rounds are unlikely to pay

    def __post_init__(self) -> None:
        self.dim = len(self.lattice.counts)
        self.likely = np.outer([0.0, 1.0], np.ones(self.dim))
        self.history = History(self.dim)
        self.archive = Archive(self.lattice, self.tolerance)

    @property
    def left(self) -> int:
        return self.budget - self.used

    @property
    def has_best(self) -> bool:
        return self.best.f < math.inf

    @property
    def has_gradient(self) -> bool:
        return self.gradients is not None and self.gradients.trust.fault is None

    @property
    def follows_a_gradient(self) -> bool:
        """Along every axis."""
        return self.has_gradient and not self.lattice.has_steps

    @property
    def likely_sides(self) -> Array:
        return self.likely[1] - self.likely[0]

    @property
    def largest_population(self) -> int:
        return _MOST_COORDINATES // self.dim

    def after(self, share: float) -> int:
        """What `used` will be once a further `share` of the budget is spent."""
        return min(self.budget, self.used + math.ceil(share * self.budget))

    @property
    def infeasible(self) -> float:
        """The least merit of a point of no use. Without constraints, any value may occur."""
        return INFEASIBLE if self.constrained else math.inf

    def widen(self, count: int) -> int:
        """`count`, rounded up to keep every worker busy."""
        return -(-count // self.batch_size) * self.batch_size

    def level(self, gap: float = 0.0) -> float:
        """The highest value that counts as within `gap` of the best."""
        return self.best.f + gap + self.archive.tolerance(self.best.f)

    def achieved(self, gap: float | None) -> tuple[float, int]:
        """The best value, and how many valleys lie within `gap` of it, if those are wanted."""
        best = self.best.f
        archive = self.archive
        if gap is None:
            return best, 0
        wanted = archive.values <= self.level(gap)
        return best, len(np.unique(archive.labels[wanted]))

    def gained(self, before: tuple[float, int], gap: float | None) -> bool:
        best, valleys = self.achieved(gap)
        return best < before[0] - 0.01 * self.archive.resolution(best) or valleys > before[1]

    def anywhere(self, count: int) -> Array:
        return self.likely[0] + self.likely_sides * self.rng.random((count, self.dim))

    def start(self) -> Array:
        """The best point known, or a uniform one."""
        return self.best.x if self.has_best else self.anywhere(1)[0]


def evaluate(x: Array) -> Search[Point]:
    values = yield x[None]
    return Point(x, float(values[0]))


def observe(points: Array, natural: bool = False, to_the_end: bool = False) -> Search[Records]:
    found: Records = yield Inquiry(points, natural, to_the_end)
    return found


def best_of(points: Array, values: Array) -> Point:
    index = values.argmin()
    return Point(points[index].copy(), float(values[index]))


def uniform(run: Run, count: int, with_best: bool = False) -> Search[tuple[Array, Array]]:
    """Uniform points and their values. The best point known may replace the worst of them.

    The first such sample also sets the scale against which differences of value are judged.
    """
    known = run.best
    points = run.anywhere(count)
    if run.constrained:
        seen = yield from observe(points)
        values = seen.merits
        run.archive.calibrate(
            values[values < run.infeasible], seen.values[np.isfinite(seen.values)]
        )
    else:
        values = yield points
        run.archive.calibrate(values[values < run.infeasible])
    if with_best and known.f < math.inf:
        worst = values.argmax()
        points[worst], values[worst] = known
    return points, values
