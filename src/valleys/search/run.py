"""All that a search may know of its problem and of the run so far."""

import math
from dataclasses import dataclass, field

import numpy as np

from valleys._arrays import Array
from valleys.problem.gradients import Gradients
from valleys.problem.lattice import Lattice
from valleys.problem.linear import Linear
from valleys.search.answer import Answer
from valleys.search.archive import Archive
from valleys.search.merits import INFEASIBLE
from valleys.search.models.history import History
from valleys.search.protocol import Phase, Point, Search, observe

_MOST_COORDINATES = 1_000_000  # in a population, which bounds the memory
_REAL_GAIN = 0.01  # of the archive's resolution


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """A search's read-only view of the run, which the engine keeps up to date.

    Attributes
    ----------
    lattice
        The axes of the unit cube: which are discrete or periodic, and distances in it.
    rng
        The only source of random numbers for a search.
    dim
        The number of free variables, D.
    budget
        The evaluations of this round. The engine drops the search when they are used.
    used
        The evaluations of this round so far.
    earlier
        The evaluations of the rounds before it.
    best
        The best point so far. Its merit is +inf until there is one.
    archive
        The local minima found, and the scale on which values differ.
    history
        The starts, the known points, and the points that models have added.
    batch_size
        How many points one search should offer at once.
    workers
        How many points can be evaluated at once.
    asynchronous
        Values come back one by one, in any order.
    constrained
        Some points may be infeasible.
    nonlinear_equalities
        Some constraints are equalities that are not known to be linear.
    linear
        The linear constraints, if there are any.
    gradients
        The user's derivatives, if there are any.
    likely
        The corners of the box in which a random start belongs, shape (2, D).
    tolerance
        As the user has given it.
    ftol
        Gains under this share of a value are not worth evaluations. 0 if none is given.
    parent
        The run of which this is the search of some variables.

    The remaining fields are what the search has last published.
    """

    lattice: Lattice
    rng: np.random.Generator
    dim: int = field(init=False)
    budget: int = 0
    used: int = 0
    earlier: int = 0
    best: Point = field(default_factory=lambda: Point(np.empty(0), math.inf))
    archive: Archive = field(init=False)
    history: History = field(init=False)
    batch_size: int = 1
    workers: int = 1
    asynchronous: bool = False
    constrained: bool = False
    nonlinear_equalities: bool = False
    linear: Linear | None = None
    gradients: Gradients | None = None
    likely: Array = field(init=False)
    tolerance: float | None = None
    ftol: float = 0.0
    parent: "Run | None" = None
    phase: str = Phase.START
    answer: Answer | None = None
    basin_sizes: Array | None = None
    looks_unimodal: bool = False
    adapts: bool = False

    def __post_init__(self) -> None:
        dim = len(self.lattice.counts)
        object.__setattr__(self, "dim", dim)
        object.__setattr__(self, "likely", np.outer([0.0, 1.0], np.ones(dim)))
        object.__setattr__(self, "history", History(dim))
        object.__setattr__(self, "archive", Archive(self.lattice, self.tolerance, self.ftol))

    @property
    def left(self) -> int:
        """The evaluations that are left of this round."""
        return self.budget - self.used

    @property
    def has_best(self) -> bool:
        return self.best.f < math.inf

    @property
    def has_gradient(self) -> bool:
        """Whether there is a gradient that has not been found wrong."""
        return self.gradients is not None and self.gradients.trust.fault is None

    @property
    def follows_a_gradient(self) -> bool:
        """Whether there is such a gradient, and every axis is continuous."""
        return self.has_gradient and not self.lattice.has_steps

    @property
    def likely_sides(self) -> Array:
        return self.likely[1] - self.likely[0]

    @property
    def largest_population(self) -> int:
        return _MOST_COORDINATES // self.dim

    @property
    def infeasible(self) -> float:
        """The least merit of a point of no use. Without constraints, any value may occur."""
        return INFEASIBLE if self.constrained else math.inf

    def after(self, share: float) -> int:
        """Return what `used` will be once a further `share` of the budget is spent."""
        return min(self.budget, self.used + math.ceil(share * self.budget))

    def widen(self, count: int) -> int:
        """Round a number of points up to whole batches, to keep every worker busy."""
        return math.ceil(count / self.batch_size) * self.batch_size

    def level(self, gap: float = 0.0) -> float:
        """Return the highest value that counts as within `gap` of the best."""
        return self.best.f + gap + self.archive.tolerance(self.best.f)

    def achieved(self, gap: float | None) -> tuple[float, int]:
        """Return the best value, and how many valleys lie within `gap` of it, if one is given."""
        if gap is None:
            return self.best.f, 0
        is_wanted = self.archive.values <= self.level(gap)
        return self.best.f, len(np.unique(self.archive.labels[is_wanted]))

    def gained(self, before: tuple[float, int], gap: float | None) -> bool:
        """Tell whether the run has a lower value or more valleys than `achieved` gave before."""
        best, valleys = self.achieved(gap)
        least_gain = _REAL_GAIN * self.archive.resolution(best) + self.archive.negligible(best)
        return best < before[0] - least_gain or valleys > before[1]

    def random_points(self, count: int) -> Array:
        """Draw uniform points from where starts belong, shape (count, D)."""
        return self.likely[0] + self.likely_sides * self.rng.random((count, self.dim))

    def start(self) -> Array:
        """Return the best point known, or else a uniform one."""
        return self.best.x if self.has_best else self.random_points(1)[0]


def uniform(run: Run, count: int, with_best: bool = False) -> Search[tuple[Array, Array]]:
    """Evaluate `count` uniform points, and return them with their merits.

    With `with_best`, the best point known replaces the worst of them. The first such sample also
    sets the scale against which differences of value are judged.
    """
    known = run.best
    points = run.random_points(count)
    if run.constrained:
        seen = yield from observe(points)
        merits = seen.merits
        finite_values = seen.values[np.isfinite(seen.values)]
        run.archive.calibrate(merits[merits < run.infeasible], finite_values)
    else:
        merits = yield points
        run.archive.calibrate(merits[merits < run.infeasible])
    if with_best and known.f < math.inf:
        worst = merits.argmax()
        points[worst], merits[worst] = known
    return points, merits
