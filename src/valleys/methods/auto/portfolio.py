"""The main plan of `auto`: a short opening, and searches that share the rest of the budget.

Each search has a weight, which follows from what is known so far, and works in blocks. All take
their first block in the order of this table. From then on the one that is furthest behind its
weight goes next, and a gain raises its share for a while (`search/portfolio.py`). A search with the
weight 0, or with nothing to do, is passed over.
"""

from valleys.methods.auto import (
    breeding,
    coordinates,
    descents,
    discrete,
    evolution,
    groups,
    modelling,
    relocation,
    ridges,
    runs,
    survey,
    sweep,
    weights,
)
from valleys.methods.auto import features as when
from valleys.methods.auto.stages import Plan, Stage, Turn, of_budget, of_rest
from valleys.search.protocol import Phase

MAIN = Plan(
    "main",
    opening=(
        Stage(Phase.MODEL, when.every_evaluation_counts, of_rest(1), modelling.search_by_model),
        Stage(Phase.SAMPLE, when.always, of_rest(1), descents.first_look),
        Stage(Phase.DESCENT, when.always, descents.first_allowance, descents.first_descents),
        Stage(
            Phase.DISCRETE_SEARCH, when.constrained_in_steps, of_rest(1), discrete.meet_constraints
        ),
        Stage(Phase.SURVEY, when.may_hide_a_well, of_rest(0.6), survey.survey),
        Stage(Phase.GROUPS, when.may_be_a_sum, of_rest(0.9), groups.search_apart),
    ),
    turns=(
        Turn(Phase.RELOCATION, weights.relocation, of_rest(0.9), relocation.keep_relocating),
        Turn(Phase.RESTART, weights.restarts, of_budget(0.2), descents.keep_restarting),
        Turn(Phase.EVOLUTION, weights.evolution, of_rest(1), evolution.evolve_and_settle),
        Turn(Phase.CMA_ES, weights.cma_es, of_rest(1), runs.probe_or_resume),
        Turn(Phase.COORDINATES, weights.coordinates, of_budget(0.05), coordinates.search),
        Turn(Phase.DESCENT, weights.descent, of_budget(0.08), descents.go_on),
        Turn(Phase.RIDGE, when.may_lie_among_ripples, of_budget(0.05), ridges.cross_ridges),
        Turn(Phase.SWEEP, weights.sweep, of_budget(0.9), sweep.sweep_and_settle),
        Turn(Phase.BASIN_HOPPING, weights.hopping, of_rest(0.5), descents.hop_basins),
        Turn(Phase.LARGE_POPULATION, weights.large_population, of_rest(1), runs.go_wide),
        Turn(Phase.BREEDING, weights.breeding, of_budget(0.1), breeding.breed),
        Turn(Phase.LOCAL_RESTART, weights.local_restarts, of_budget(0.05), runs.restart_locally),
        Turn(Phase.SURVEY, weights.survey, of_rest(0.4), survey.survey),
        Turn(Phase.KICK, weights.kicks, of_budget(0.1), runs.kick),
        Turn(Phase.DISCRETE_SEARCH, weights.switches, of_budget(0.05), discrete.switch),
    ),
    reserve=descents.to_finish,
    ending=(Stage(Phase.POLISH, when.always, of_rest(1), descents.polish),),
)
