"""What the searches of `auto` have learnt so far, and the conditions that its plans set on it."""

import functools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.methods.auto.minima import Minima
from valleys.search.cma.stopping import Ending
from valleys.search.cma.strategy import FULL_MODEL_LIMIT, Strategy, default_population
from valleys.search.composition import Paused
from valleys.search.hopping.hopper import Hopper
from valleys.search.local.coordinates import CoordinateSearch
from valleys.search.local.status import Descent, Status
from valleys.search.models.proposals import Proposer
from valleys.search.noise import NOISE_BUDGET
from valleys.search.protocol import Phase, Point, Search
from valleys.search.run import Run


@dataclass
class Walker:
    """A local search among the discrete variables."""

    here: Point | None = None
    failures: int = 0
    record: float = math.inf  # the run's best when it last moved
    tried: set[bytes] = field(default_factory=set)
    starts: Counter[bytes] = field(default_factory=Counter)  # of descents
    solves: int = 0  # of integer programmes

    def remember(self, setting: bytes) -> None:
        if len(self.tried) + len(self.starts) >= tuning.SWITCH_MEMORY:
            self.tried.clear()
            self.starts.clear()
        self.tried.add(setting)


@dataclass
class Features:
    """What the searches have learnt of the landscape, and those that are unfinished."""

    run: Run
    whole_plan: Callable[[Run], Search[None]]  # for a part of the problem
    start: Array | None = None  # for the first wide run
    descended: float = math.inf  # the best value after the first descents
    crossed: float = math.inf  # the value at which ridges were last crossed
    smooth_valleys: bool = False  # the first descent hit bottom, and another ended elsewhere
    one_funnel: bool = False  # two runs that saw the whole box agree, as a larger one would
    walker: Walker = field(default_factory=Walker)
    growth: float = 1  # of the population, in the latest restart that never waits
    repeated: bool = False  # a point, to see whether the values are random
    leader: Strategy | None = None  # a CMA-ES run that held the best point when its time ran out
    guide: Strategy | None = None  # the last run that learnt the shape around the best
    kinked: bool = False  # a descent on the gradient has stalled where that is not zero
    has_converged: bool = False  # A descent has reached a smooth minimum.
    has_hopped: bool = False
    has_swept: bool = False
    has_gone_wide: bool = False
    has_evolved: bool = False
    on_faces: bool = False  # The first descents have ended with many coordinates at a bound.
    is_separable: bool = False  # No two variables interact.
    is_first_descent_fresh: bool = False  # It has not started from another search's result.
    is_probe_fresh: bool = False
    has_probed: bool = False  # A run of CMA-ES has seen the whole box.
    probe: Strategy | None = None  # the latest such run, while it is unfinished
    descent: Paused[Descent] | None = None  # one that is unfinished
    last_descent: float = math.inf  # the best merit after its last block

    # Of each unfinished search: the merit that it has reached, and its latest gain per evaluation.
    progress: dict[str, tuple[float, float]] = field(default_factory=dict)
    smooth: bool = True  # until values show randomness or plateaus, which no trust region follows

    @functools.cached_property
    def minima(self) -> Minima:
        return Minima(self.run)

    @functools.cached_property
    def proposer(self) -> Proposer:
        return Proposer(self.run.lattice, self.run.rng, self.run.linear)

    @functools.cached_property
    def hopper(self) -> Hopper:
        return Hopper(self.run)

    @functools.cached_property
    def coordinates(self) -> CoordinateSearch:
        return CoordinateSearch(self.run)

    def note_progress(self, name: str, before: float, after: float, cost: int) -> None:
        """Record a block of a search that can go on."""
        gain = before - after if before < self.run.infeasible else 0.0
        self.progress[name] = after, gain / max(cost, 1)

    def promise(self, name: str) -> float:
        """Return what a search is likely to gain at its latest rate, over the most that any is."""
        horizon = min(self.run.left, tuning.HORIZON * self.run.budget)
        gains = {}
        for other, (reached, rate) in self.progress.items():
            is_relayed = other == Phase.CMA_ES and very_many_variables(self)
            goes_on_from_the_best = other == Phase.COORDINATES or is_relayed
            behind = 0 if goes_on_from_the_best else reached - self.run.best.f
            gains[other] = rate * horizon - behind
        gain = gains.get(name, 0)
        return (
            gain / max(gains.values()) if gain > self.run.archive.resolution(self.run.best.f) else 0
        )

    def note_end(self, strategy: Strategy, ending: Ending) -> None:
        """Count an independent run of CMA-ES as evidence, unless its time has run out."""
        if ending is Ending.SPENT:
            return
        archive = self.run.archive
        merit = strategy.best.f
        if ending is Ending.OLD_VALLEY and archive.arrivals:  # It need not have reached the bottom.
            merit = min(merit, archive.arrivals[-1][0])
        archive.note_end(merit)

    def note_descent(self, descent: Descent) -> None:
        """Count an independent descent as evidence, unless its time has run out."""
        if descent.status is not Status.OUT_OF_BUDGET:
            self.run.archive.note_end(descent.point.f)

    @property
    def per_variable(self) -> float:
        return self.run.budget / self.run.dim


def always(features: Features) -> bool:
    return True


def has_choices(features: Features) -> bool:
    return bool(features.run.lattice.unordered.any())


def follows_a_gradient(features: Features) -> bool:
    return features.run.follows_a_gradient


def few_variables(features: Features) -> bool:
    return features.run.dim <= tuning.COMPARING_DIMENSION


def comparing_may_pay(features: Features) -> bool:
    return rugged(features) and few_variables(features) and not features.run.looks_unimodal


def ripples_hold_descents(features: Features) -> bool:
    """Tell whether ripples stop descents in a funnel, which a population would see."""
    best = features.run.best.f
    held = features.hopper.first_bottom - best >= tuning.RIPPLES_HOLD * features.run.archive.scale(
        best
    )
    return comparing_may_pay(features) and (held or features.kinked)


def may_have_domains(features: Features) -> bool:
    """Tell whether there are so many variables that parts of them may set separately."""
    run = features.run
    return (
        run.dim >= tuning.ANNEAL_DIMENSION
        and run.has_best
        and not (run.constrained or run.looks_unimodal)
    )


def stalls_at_kinks(features: Features) -> bool:
    return features.kinked


def is_plain(run: Run) -> bool:
    """Tell whether the problem has only continuous variables and no constraints."""
    return not (run.constrained or run.lattice.has_steps)


def is_costly(run: Run) -> bool:
    """Tell whether the campaign is so short that its evaluations are worth a model."""
    few = run.earlier + run.budget <= max(tuning.MODEL_BUDGET * run.dim, tuning.BOX_MOST)
    # No model meets an equality to six digits, which SQP does in a few steps.
    tied = run.nonlinear_equalities and not run.lattice.all_steps
    return few and run.dim <= tuning.BOX_DIMENSION and not tied


def every_evaluation_counts(features: Features) -> bool:
    """Tell whether the budget is small enough for a model to choose the points."""
    run = features.run
    if run.has_gradient:  # which tells more than a model of the values could
        return False
    if not is_plain(run):
        return is_costly(run) and (run.workers == 1 or run.budget <= tuning.BOX_MOST)
    whole = run.parent or run  # a short search within a long run has a cheap objective
    short = whole.budget + whole.earlier * (whole is not run) <= tuning.MODEL_BUDGET * whole.dim
    return (
        short and features.per_variable <= tuning.MODEL_BUDGET and run.dim <= tuning.MODEL_DIMENSION
    )


def model_suits_workers(features: Features) -> bool:
    """Tell whether a model should choose the points of several workers too."""
    run = features.run
    alone = run.dim <= tuning.MODEL_ALONE or features.per_variable <= tuning.MODEL_TINY
    suits = alone and run.budget <= tuning.MODEL_EVALUATIONS
    return every_evaluation_counts(features) and (suits or not is_plain(run))


def model_suits_choices(features: Features) -> bool:
    return has_choices(features) and model_suits_workers(features)


def descents_pay(features: Features) -> bool:
    """Tell whether workers can be spared for descents, beside the steered CMA-ES."""
    run = features.run
    steered = is_plain(run) and run.dim <= tuning.STEERED_ALONE
    return many_workers(features) or affords_a_run(features) or not steered


def affords_a_run(features: Features) -> bool:
    return features.per_variable >= tuning.ONE_RUN


def many_workers(features: Features) -> bool:
    return features.run.workers >= tuning.MANY_WORKERS * default_population(features.run.dim)


def ample(features: Features) -> bool:
    return features.per_variable > tuning.AMPLE


def can_estimate_noise(features: Features) -> bool:
    return features.run.left >= NOISE_BUDGET and not features.run.archive.precision.limited


def descent_failed(features: Features) -> bool:
    """Tell whether noise that was too small to see at first may have stopped a descent."""
    run = features.run
    settled = (
        run.looks_unimodal
        or features.smooth_valleys
        or run.archive.precision.is_measured_near(run.best.f)
    )
    return run.left >= NOISE_BUDGET and not settled


def may_be_a_sum(features: Features) -> bool:
    return affords_a_run(features) and not features.run.looks_unimodal


def can_survey(features: Features) -> bool:
    run = features.run
    return is_plain(run) and run.dim <= tuning.SURVEY_DIMENSION and run.parent is None


def may_hide_a_well(features: Features) -> bool:
    return can_survey(features) and features.run.looks_unimodal


def may_lie_among_ripples(features: Features) -> bool:
    run = features.run
    is_open = run.has_best and not (
        run.looks_unimodal or descents_lead(features) or must_wait(features)
    )
    return is_plain(run) and affords_a_run(features) and is_open


def probe_ended(features: Features) -> bool:
    return ample(features) and features.leader is None


def rugged(features: Features) -> bool:
    """Tell whether large populations may pay, and the budget can afford one."""
    return affords_a_run(features) and not features.one_funnel


def descents_compete(features: Features) -> bool:
    """Tell whether the first descents have come nearly as low as any search."""
    best = features.run.best.f
    near = features.descended - best < tuning.HOPPING_NEAR * features.run.archive.scale(best)
    return near and not features.one_funnel


def descents_lead(features: Features) -> bool:
    """Tell whether CMA-ES, among many variables, has been left far behind by local searches."""
    run = features.run
    if features.probe is None or not has_little_room(features):
        return False
    return features.probe.best.f > run.level() and not features.promise(Phase.CMA_ES)


def many_smooth_valleys(features: Features) -> bool:
    return ample(features) and features.smooth_valleys and descents_compete(features)


def constrained(features: Features) -> bool:
    return features.run.constrained and not features.run.lattice.all_steps


def exactly_tied(features: Features) -> bool:
    """Tell whether linear constraints tie integers, which sampling would rarely satisfy."""
    return features.run.linear is not None and features.run.lattice.has_steps


def constrained_in_steps(features: Features) -> bool:
    """Tell whether there are both constraints and discrete variables."""
    return features.run.constrained and features.run.lattice.has_steps


def noise_estimate_is_cheap(features: Features) -> bool:
    return features.run.left >= 5 * NOISE_BUDGET


def rest_weight(features: Features) -> float:
    return float(features.per_variable >= tuning.SMALL)


def affords_restarts(features: Features) -> bool:
    """Tell whether a short run of CMA-ES gets anywhere, which many variables prevent."""
    return features.run.dim <= tuning.RESTART_DIMENSION or affords_a_run(features)


def very_many_variables(features: Features) -> bool:
    """Tell whether an evolution finds a good region much sooner than CMA-ES does."""
    return features.run.dim > FULL_MODEL_LIMIT


def has_items(features: Features) -> bool:
    """Tell whether there is a point whose interchangeable items can be moved."""
    return features.run.lattice.items is not None and features.run.has_best


def descents_finish(features: Features) -> bool:
    """Tell whether descents reach a minimum, and do not stall at kinks."""
    return features.has_converged or features.run.constrained or features.run.has_gradient


def short_runs_pay(features: Features) -> bool:
    """Tell whether short runs of CMA-ES can get anywhere, and keep up with the descents."""
    return affords_restarts(features) and not (descents_lead(features) or must_wait(features))


def has_little_room(features: Features) -> bool:
    """Tell whether there are so many variables that few searches can run to their end."""
    return features.run.dim > tuning.RESTART_DIMENSION and not ample(features)


def must_wait(features: Features) -> bool:
    """Tell whether, among many variables, unfinished searches still gain too much for a new one."""
    return has_little_room(features) and any(map(features.promise, features.progress))
