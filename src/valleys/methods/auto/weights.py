"""The weight of each search in `auto`'s portfolio, by what is known so far.

A search gets evaluations in proportion to its weight. The numbers were chosen on BBOB, CEC2013,
CEC2006 and the design problems, by `benchmarks/quick.py` and `benchmarks/runs/ablation.py`.
"""

from valleys.methods.auto import features as when
from valleys.methods.auto import tuning
from valleys.methods.auto.features import Features
from valleys.search.protocol import Phase

_MOST_PROMISING = 30  # for the unfinished search that is likely to gain most
_ONCE = 0.01  # for a search whose first block is all that it is likely to need
_MANY_VARIABLES = 40  # from which moving one at a time can keep up with the other searches


def _by_promise(features: Features, name: str, least: float) -> float:
    return least + _MOST_PROMISING * features.promise(name)


def restarts(features: Features) -> float:
    """Weigh restarts of SQP, which follows constraints far better than a population does."""
    return 2.0 * when.constrained(features)


def cma_es(features: Features) -> float:
    """Weigh CMA-ES by its promise. Among very many variables it waits for a good start."""
    if when.very_many_variables(features) and not features.has_probed:
        waits = coordinates(features) and Phase.COORDINATES not in features.progress
        return 0 if waits else 1
    if not when.affords_restarts(features):
        return _by_promise(features, Phase.CMA_ES, 2)
    return _by_promise(features, Phase.CMA_ES, 6 if features.leader else 0.3)


def coordinates(features: Features) -> float:
    """Weigh the coordinate search by its promise, where there are many variables."""
    run = features.run
    if run.dim < _MANY_VARIABLES or run.constrained or not run.has_best:
        return 0
    return _by_promise(features, Phase.COORDINATES, 0.5)


def descent(features: Features) -> float:
    """Weigh an unfinished descent by its promise."""
    return _by_promise(features, Phase.DESCENT, 1)


def relocation(features: Features) -> float:
    """Give it most of the budget. Where descents stall at kinks, CMA-ES has its chance first."""
    if when.has_items(features) and when.descents_finish(features):
        return tuning.RELOCATION_WEIGHT
    return tuning.RELOCATION_WEIGHT_AT_KINKS * (when.has_items(features) and features.has_probed)


def sweep(features: Features) -> float:
    """Give the sweep one block."""
    return 0 if when.has_little_room(features) or features.has_swept else _ONCE


def hopping(features: Features) -> float:
    """Weigh basin hopping, which suits small budgets, constraints and smooth valleys."""
    if when.must_wait(features) or not (when.affords_restarts(features) or features.has_converged):
        return 0  # A hop would take long to come back to where other searches are still gaining.
    if when.descents_lead(features):
        return tuning.HOPPING_HEAVIEST
    weight = tuning.HOPPING_PAR / features.per_variable
    if features.run.constrained:
        weight *= tuning.HOPPING_CONSTRAINED
    if when.descents_compete(features):
        weight = max(weight, features.run.dim / tuning.HOPPING_VARIABLES)
    return min(weight, tuning.HOPPING_HEAVIEST)


def large_population(features: Features) -> float:
    """Give a large population one block, unless an evolution has taken its room."""
    has_room = when.ample(features) or not features.has_evolved
    may_pay = when.rugged(features) and when.short_runs_pay(features)
    return _ONCE if may_pay and has_room else 0


def evolution(features: Features) -> float:
    """Give it a block: first where coordinates matter singly, or after a large population."""
    if when.very_many_variables(features) and not features.has_evolved:
        return _ONCE
    is_next = when.ample(features) and features.has_gone_wide
    matter_singly = features.smooth_valleys and features.on_faces and not features.is_separable
    is_first = matter_singly and not features.has_evolved
    return _ONCE if when.rugged(features) and (is_first or is_next) else 0


def breeding(features: Features) -> float:
    """Weigh breeding by the restarts that the budget affords, since it needs dozens to pay."""
    if not when.rugged(features) or features.run.lattice.has_steps:
        return 0
    return min(
        (features.per_variable / tuning.BRED_PAR) ** tuning.BRED_POWER, tuning.BRED_HEAVIEST
    ) * when.ample(features)


def local_restarts(features: Features) -> float:
    """Weigh local restarts. Under one funnel, only they could find a better valley."""
    return (9 if features.one_funnel else 4) * when.short_runs_pay(features)


def survey(features: Features) -> float:
    """Weigh the survey more where all searches agree, since a well is then the only hope."""
    if not when.can_survey(features):
        return 0
    return 8 if features.run.looks_unimodal or features.one_funnel else 2


def kicks(features: Features) -> float:
    """Weigh runs of CMA-ES from the best point."""
    return 3.0 * when.short_runs_pay(features)


def switches(features: Features) -> float:
    """Weigh the search among discrete variables."""
    if not features.run.lattice.has_steps:
        return 0
    return tuning.SWITCH_TIED if when.exactly_tied(features) else tuning.SWITCH_WEIGHT
