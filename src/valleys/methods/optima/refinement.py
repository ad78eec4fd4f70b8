"""Refines a point to the minimum of its valley, and archives that only if it truly is one."""

import enum
import math

import numpy as np

from valleys._arrays import Array
from valleys.methods.optima.newton import MOST_VARIABLES, PROBE, can_prove, measure_curvature, prove
from valleys.search.cma.converge import Generation, converge
from valleys.search.cma.stopping import Ending, Rule, Stagnant, collapsed, flat, homing, hopeless
from valleys.search.cma.strategy import Strategy
from valleys.search.hill_valley import admit
from valleys.search.local.descent import descend
from valleys.search.local.differences import LONGEST_PROBE
from valleys.search.local.quasi_newton import quasi_newton
from valleys.search.local.status import DescentLimits, Status
from valleys.search.protocol import Point, Search, best_of
from valleys.search.run import Run
from valleys.search.starts import log_uniform, strategy_at

_HANDOVER = 1e-4  # of the objective's scale: a promised gain from which Newton's step finishes
_LAST_STEP = 1e-3  # of the box
_HOMING = 0.3  # of a step: the model's minimum is this near to a known one
_NARROW = 0.03  # a ratio of curvatures at which noise stalls a descent short of the bottom
_PRECISION = 1e-4  # of the archive's resolution
_CUTOFF = 0.1  # more impatient than `auto`: here there are many places to try


class Minimum(enum.Enum):
    """What a refinement has come to."""

    NEW = enum.auto()
    KNOWN = enum.auto()
    SHALLOW = enum.auto()  # outside the gap
    ROUGH = enum.auto()


class Refinement:
    def __init__(self, run: Run, gap: float) -> None:
        self._run = run
        self._gap = gap
        self._proved: set[int] = set()  # labels in the archive

    def by_evolution(
        self, start: Array, sigma: float, growth: float = 1, incumbent: float = -math.inf
    ) -> Search[tuple[Point, Ending]]:
        """Run CMA-ES, until it cannot come within the gap or pass its incumbent."""
        run = self._run
        wanted = run.level(self._gap)
        strategy = strategy_at(run, start, sigma, log_uniform(run, 1, growth))
        rules: list[Rule] = [
            collapsed,
            flat(_PRECISION * run.archive.resolution(run.best.f), hasty=True),
            hopeless(max(incumbent, wanted), _CUTOFF, aim=wanted),
            homing(narrow=sigma / 8),
            Stagnant(hasty=True),
        ]
        held = _keeping_options(run, strategy) if run.lattice.unordered.any() else None
        ending = yield from converge(run, strategy, rules, run.after(0.25), held)
        return strategy.best, ending

    def by_descent(self, here: Point, reach: float) -> Search[Minimum]:
        """Descend, and finish by Newton's steps or, where noise stalls it, by CMA-ES."""
        run = self._run
        if can_prove(run) and here.f < math.inf and not run.has_gradient:
            early_stop = _EarlyStop(run)
            limits = DescentLimits(run.after(0.5), reach=reach)
            here, _ = yield from quasi_newton(run, here, limits, early_stop)
            if early_stop.known is not None:
                return self._revisit(run.archive.neighbours(early_stop.known, 1)[0], here)
            if minimum := (yield from self.by_proof(here)):
                return minimum
        here, smooth = yield from _settle(run, here, reach)
        if not smooth:
            return Minimum.ROUGH
        if here.f > run.level(self._gap):
            return Minimum.SHALLOW
        if (yield from _may_have_stalled(run, here)):
            _, ending = yield from self.by_evolution(here.x, _LAST_STEP)
            return Minimum.NEW if ending is Ending.NEW_VALLEY else Minimum.KNOWN
        return Minimum.NEW if (yield from admit(run, here)) else Minimum.KNOWN

    def by_proof(self, near: Point) -> Search[Minimum | None]:
        """File the minimum that a point is near to, if Newton's steps can prove it one."""
        run = self._run
        archive = self._run.archive
        if not can_prove(run):
            return None
        here, proved = yield from prove(run, near)
        if not proved:
            return None
        if here.f > run.level(self._gap):
            return Minimum.SHALLOW
        archive.isolated = True
        nearest = archive.neighbours(here.x, 1)
        if nearest and run.lattice.distance(archive.point_near(nearest[0], here.x), here.x) < PROBE:
            return self._revisit(nearest[0], here)
        if self._proved.issuperset(archive.labels[nearest].tolist()):
            archive.add(*here, [])
        elif not (yield from admit(run, here)):  # its neighbour may be a ledge of this valley
            return Minimum.KNOWN
        self._proved.add(int(archive.labels[-1]))
        return Minimum.NEW

    def _revisit(self, index: int, here: Point) -> Minimum:
        """Note a return to an archived valley, which may have left the gap meanwhile."""
        run = self._run
        run.archive.revisit(index, *here)
        return (
            Minimum.KNOWN if run.archive.values[index] <= run.level(self._gap) else Minimum.SHALLOW
        )


class _EarlyStop:
    """Ends a descent that is nearly there, or that is heading for a known minimum."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.known: Array | None = None

    def __call__(self, here: Point, step: Array, gain: float) -> bool:
        archive = self._run.archive
        length = float(np.linalg.norm(step))
        for index in archive.neighbours(here.x + step, 1):
            miss = self._run.lattice.distance(archive.points[index], here.x + step)
            drop = here.f - archive.values[index]
            if miss <= _HOMING * length and gain / 2 <= drop <= 2 * gain:
                self.known = archive.points[index].copy()
                return True
        return length < _LAST_STEP and gain < _HANDOVER * archive.scale(self._run.best.f)


def _settle(run: Run, here: Point, reach: float) -> Search[tuple[Point, bool]]:
    """Descend to full precision, and step the integers for as long as that gains.

    Returns the end, and whether it is a true minimum.
    """
    while True:
        here, status = yield from descend(run, here, run.after(0.25), reach=reach)
        smooth = status is Status.CONVERGED
        steps = run.lattice.steps(here.x)
        if not len(steps) or (stepped := best_of(steps, (yield steps))).f >= here.f:
            return Point(run.lattice.snap(here.x), here.f), smooth or bool(run.lattice.all_steps)
        here = stepped


def _may_have_stalled(run: Run, here: Point) -> Search[bool]:
    """Tell whether a valley is so narrow that noise may have stopped a descent in it."""
    archive = run.archive
    axes = np.flatnonzero(run.lattice.grain == 0)
    noise = archive.precision.noise(here.f)
    scale = archive.scale(run.best.f)
    differenced = not (run.constrained or run.has_gradient)
    if not (differenced and 2 <= len(axes) <= MOST_VARIABLES and noise and scale):
        return False
    shape = yield from measure_curvature(
        run, here, axes, min((noise / scale) ** (1 / 3), LONGEST_PROBE)
    )
    flattest, steepest = shape.extreme_curvatures()
    return flattest < _NARROW * steepest


def _keeping_options(run: Run, strategy: Strategy) -> Generation:
    """Return a generation that holds the unordered choices, whose valleys are separate."""
    held = run.lattice.unordered
    options = run.lattice.snap(strategy.best.x)

    def generation() -> Search[tuple[Array, Point]]:
        points = np.where(held, options, strategy.sample())
        values = yield points
        return values, best_of(points, values)

    return generation
