"""The weight of each search in `auto`'s portfolio, by the evidence so far.

A search gets evaluations in proportion to its weight. The numbers were chosen on BBOB, CEC2013,
CEC2006 and the design problems, by `benchmarks/quick.py` and `benchmarks/runs/ablation.py`.
"""

from valleys.methods.auto import evidence as when
from valleys.methods.auto import tuning
from valleys.methods.auto.evidence import Evidence
from valleys.search.protocol import Phase

_MOST_PROMISING = 30  # for the unfinished search that is likely to gain most
_ONCE = 0.01  # for a search whose first block is all that it is likely to need
_MANY_VARIABLES = 40  # from which moving one at a time can keep up with the other searches


def _by_promise(evidence: Evidence, name: str, least: float) -> float:
    return least + _MOST_PROMISING * evidence.promise(name)


def restarts(evidence: Evidence) -> float:
    """SQP follows constraints far better than a population does."""
    return 2.0 * when.constrained(evidence)


def cma_es(evidence: Evidence) -> float:
    if when.very_many_variables(evidence) and not evidence.has_probed:
        waits = coordinates(evidence) and Phase.COORDINATES not in evidence.progress
        return 0 if waits else 1
    if not when.affords_restarts(evidence):
        return _by_promise(evidence, Phase.CMA_ES, 2)
    return _by_promise(evidence, Phase.CMA_ES, 6 if evidence.leader else 0.3)


def coordinates(evidence: Evidence) -> float:
    run = evidence.run
    if run.dim < _MANY_VARIABLES or run.constrained or not run.has_best:
        return 0
    return _by_promise(evidence, Phase.COORDINATES, 0.5)


def descent(evidence: Evidence) -> float:
    return _by_promise(evidence, Phase.DESCENT, 1)


def sweep(evidence: Evidence) -> float:
    return _ONCE if when.affords_restarts(evidence) and not evidence.has_swept else 0


def hopping(evidence: Evidence) -> float:
    """It suits small budgets, constraints, and many variables with smooth valleys."""
    others_gain = any(map(evidence.promise, evidence.progress))
    if not when.affords_restarts(evidence) and (others_gain or not evidence.has_converged):
        return 0  # A hop would take long to come back to where other searches are still gaining.
    if when.descents_lead(evidence):
        return tuning.HOPPING_HEAVIEST
    weight = tuning.HOPPING_PAR / evidence.per_variable
    if evidence.run.constrained:
        weight *= tuning.HOPPING_CONSTRAINED
    if when.descents_compete(evidence):
        weight = max(weight, evidence.run.dim / tuning.HOPPING_VARIABLES)
    return min(weight, tuning.HOPPING_HEAVIEST)


def large_population(evidence: Evidence) -> float:
    """A budget that is not ample has room for this or for an evolution."""
    has_room = when.ample(evidence) or not evidence.has_evolved
    may_pay = when.rugged(evidence) and not when.descents_lead(evidence)
    return _ONCE if may_pay and has_room else 0


def evolution(evidence: Evidence) -> float:
    """It goes first where coordinates matter singly, and else after a large population."""
    if when.very_many_variables(evidence) and not evidence.has_evolved:
        return _ONCE
    is_next = when.ample(evidence) and evidence.has_gone_wide
    matter_singly = evidence.smooth_valleys and evidence.on_faces and not evidence.is_separable
    is_first = matter_singly and not evidence.has_evolved
    return _ONCE if when.rugged(evidence) and (is_first or is_next) else 0


def breeding(evidence: Evidence) -> float:
    """It needs dozens of restarts to pay, so its weight grows with their number."""
    if not when.rugged(evidence) or evidence.run.lattice.has_steps:
        return 0
    return min((evidence.per_variable / tuning.BRED_PAR) ** 2, tuning.BRED_HEAVIEST) * when.ample(
        evidence
    )


def local_restarts(evidence: Evidence) -> float:
    """Under one funnel, a better valley can only be a small one, far away."""
    return (9 if evidence.one_funnel else 4) * when.affords_restarts(evidence)


def survey(evidence: Evidence) -> float:
    if not when.can_survey(evidence):
        return 0
    return 8 if evidence.run.looks_unimodal or evidence.one_funnel else 2


def kicks(evidence: Evidence) -> float:
    return 3.0 * when.affords_restarts(evidence)


def switches(evidence: Evidence) -> float:
    if not evidence.run.lattice.has_steps:
        return 0
    return tuning.SWITCH_TIED if when.exactly_tied(evidence) else tuning.SWITCH_WEIGHT
