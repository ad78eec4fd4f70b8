"""What the stages have learnt so far, and the conditions that the plan sets on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from valleys._arrays import Array
from valleys.methods.auto import tuning
from valleys.search.cma.strategy import Strategy
from valleys.search.noise_probe import GAUGE_BUDGET
from valleys.search.run import Point, Run, Search


@dataclass
class Walk:
    """A local search among the discrete variables."""

    here: Point | None = None
    failures: int = 0
    record: float = math.inf  # the run's best when it last moved
    tried: set[bytes] = field(default_factory=set)

    def remember(self, setting: bytes) -> None:
        if len(self.tried) >= tuning.SWITCH_MEMORY:
            self.tried.clear()
        self.tried.add(setting)


@dataclass
class Evidence:
    run: Run
    whole_plan: Callable[[Run], Search[None]]  # for a part of the problem
    start: Array | None = None  # for the first wide run
    descended: float = math.inf  # the best value after the first descents
    smooth_valleys: bool = False  # the first descent hit bottom, and another ended elsewhere
    one_funnel: bool = False  # two runs that saw the whole box agree, as a larger one would
    walk: Walk = field(default_factory=Walk)
    repeated: bool = False  # a point, to see whether the values are random
    swept_to: float = -math.inf  # the best value after a sweep that paid
    leader: Strategy | None = None  # a CMA-ES run that held the best point when its time ran out
    guide: Strategy | None = None  # the last run that learnt the shape around the best

    @property
    def per_variable(self) -> float:
        return self.run.budget / self.run.dim


def always(known: Evidence) -> bool:
    return True


def has_choices(known: Evidence) -> bool:
    return bool(known.run.lattice.unordered.any())


def every_evaluation_counts(known: Evidence) -> bool:
    run = known.run
    plain = not (run.constrained or run.grain.any())
    return plain and known.per_variable <= tuning.MODEL_BUDGET and run.dim <= tuning.MODEL_DIMENSION


def model_suits_workers(known: Evidence) -> bool:
    """With many workers, a budget that is small for one has few steps, and other searches win."""
    run = known.run
    alone = run.dim <= tuning.MODEL_ALONE or known.per_variable <= tuning.MODEL_TINY
    return every_evaluation_counts(known) and alone and run.budget <= tuning.MODEL_EVALUATIONS


def ample(known: Evidence) -> bool:
    return known.per_variable > tuning.AMPLE


def can_gauge(known: Evidence) -> bool:
    return known.run.left >= GAUGE_BUDGET and not known.run.archive.precision.limited


def descent_failed(known: Evidence) -> bool:
    """Noise that was too small to see among the first values may matter among the low ones."""
    run = known.run
    settled = (
        run.looks_unimodal
        or known.smooth_valleys
        or run.archive.precision.is_measured_near(run.best.f)
    )
    return run.left >= GAUGE_BUDGET and not settled


def may_be_a_sum(known: Evidence) -> bool:
    return known.per_variable >= tuning.ONE_RUN and not known.run.looks_unimodal


def probe_ended(known: Evidence) -> bool:
    return ample(known) and known.leader is None


def rugged(known: Evidence) -> bool:
    """Whether large populations may pay, and the budget can afford one."""
    return known.per_variable >= tuning.ONE_RUN and not known.one_funnel


def rugged_and_ample(known: Evidence) -> bool:
    return rugged(known) and ample(known)


def rugged_and_tight(known: Evidence) -> bool:
    return rugged(known) and not ample(known)


def descents_compete(known: Evidence) -> bool:
    best = known.run.best.f
    near = known.descended - best < tuning.SLIDE_NEAR * known.run.archive.scale(best)
    return near and not known.one_funnel


def many_smooth_valleys(known: Evidence) -> bool:
    return ample(known) and known.smooth_valleys and descents_compete(known)


def moved_since_sweep(known: Evidence) -> bool:
    return rugged(known) and known.run.best.f < known.swept_to


def constrained(known: Evidence) -> bool:
    return known.run.constrained and not known.run.grain.all()


def exactly_tied(known: Evidence) -> bool:
    """Whether linear constraints tie whole numbers together, which sampling would rarely meet."""
    return known.run.linear is not None and bool(known.run.grain.any())


def constrained_in_steps(known: Evidence) -> bool:
    """Then a step of one whole number pays only after the other variables have followed it."""
    return known.run.constrained and bool(known.run.grain.any())


def loosely_tied(known: Evidence) -> bool:
    """Single steps are slow to cross a long range, so a run of CMA-ES finds the region first."""
    return constrained_in_steps(known) and not exactly_tied(known)


def switch_weight(known: Evidence) -> float:
    return (tuning.SWITCH_TIED if exactly_tied(known) else tuning.SWITCH_WEIGHT) * bool(
        known.run.grain.any()
    )


def can_afford_gauge(known: Evidence) -> bool:
    return known.run.left >= 5 * GAUGE_BUDGET


def rest_weight(known: Evidence) -> float:
    return float(known.per_variable >= tuning.SMALL)


def slide_weight(known: Evidence) -> float:
    weight = tuning.SLIDE_PAR / known.per_variable
    if known.run.constrained:
        weight *= tuning.SLIDE_CONSTRAINED
    if descents_compete(known):
        weight = max(weight, known.run.dim / tuning.SLIDE_VARIABLES)
    return min(weight, tuning.SLIDE_HEAVIEST)
