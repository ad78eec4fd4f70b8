"""Which plan of `auto` serves which problem.

The main one is in `portfolio.py`. The others are for unordered choices, for a given gradient and
for several workers. A row's name is the phase that a callback sees.
"""

from valleys.methods.auto import (
    annealing,
    descents,
    discrete,
    gradient,
    modelling,
    relocation,
    ridges,
    runs,
    streams,
    survey,
    sweep,
    tuning,
    weights,
)
from valleys.methods.auto import features as when
from valleys.methods.auto.portfolio import MAIN
from valleys.methods.auto.stages import Plan, Schedule, Stage, Turn, of_budget, of_rest
from valleys.search.protocol import Phase

# With unordered choices. No row of this plan takes one option to be nearer than another.
_CHOICES = Plan(
    "choices",
    opening=(
        Stage(Phase.MODEL, when.every_evaluation_counts, of_rest(1), modelling.search_by_model),
        Stage(Phase.SAMPLE, when.always, of_rest(1), discrete.first_point),
        Stage(Phase.PRECISION, when.noise_estimate_is_cheap, of_rest(1), descents.estimate_noise),
        Stage(Phase.OPTIONS, when.always, of_rest(0.9), discrete.try_every_option),
    ),
    turns=(
        Turn(Phase.DISCRETE_SEARCH, lambda features: 3, of_budget(0.2), discrete.switch),
        Turn(Phase.ORDERED, when.rest_weight, of_budget(0.12), discrete.search_the_rest),
    ),
    reserve=of_budget(0.07),
    ending=(
        Stage(Phase.ORDERED, when.always, of_rest(1), discrete.search_the_rest),
        Stage(Phase.DISCRETE_SEARCH, when.always, of_rest(1), discrete.keep_switching),
    ),
)

# With a gradient a descent costs as little as one difference would, so hopping takes the lead.
_GRADIENT = Plan(
    "gradient",
    opening=(
        Stage(Phase.SAMPLE, when.always, of_rest(1), descents.glance),
        Stage(Phase.BASIN_HOPPING, when.always, of_budget(0.02), gradient.keep_hopping),
        Stage(Phase.RESTART, when.few_variables, descents.for_witnesses, descents.call_witnesses),
        Stage(Phase.RELOCATION, when.has_items, of_budget(0.2), relocation.keep_relocating),
        Stage(Phase.REGIONS, when.always, of_budget(0.15), gradient.look_for_regions),
        Stage(Phase.BASIN_HOPPING, when.always, of_budget(0.13), gradient.keep_hopping),
        Stage(Phase.ANNEAL, when.may_have_domains, of_rest(0.9), annealing.anneal),
        Stage(Phase.DESCENT, when.few_variables, of_budget(0.05), gradient.look_for_kinks),
        Stage(Phase.CMA_ES, when.stalls_at_kinks, of_rest(0.5), runs.probe),
        Stage(Phase.SURVEY, when.may_hide_a_well, of_rest(0.5), survey.survey),
        Stage(Phase.SWEEP, when.comparing_may_pay, of_budget(0.35), sweep.sweep_and_settle),
        Stage(Phase.LARGE_POPULATION, when.ripples_hold_descents, of_budget(0.2), runs.go_wide),
        Stage(Phase.RIDGE, when.may_lie_among_ripples, of_budget(0.05), ridges.cross_ridges),
        Stage(Phase.BASIN_HOPPING, when.always, of_rest(0.95), gradient.keep_hopping),
    ),
    turns=(),
    reserve=of_budget(1),
    ending=(Stage(Phase.POLISH, when.always, of_rest(1), gradient.finish),),
)

# With several workers, these run side by side. Descents need many steps of few points, so they are
# served first, and the runs of CMA-ES share the other workers. Allowances are on the common clock.
_LANES = (
    Plan(
        "probe-lane",
        opening=(Stage(Phase.CMA_ES, when.always, of_rest(1), streams.probe),),
        turns=(
            Turn(Phase.LARGE_POPULATION, lambda features: 2, of_rest(1), streams.grow),
            Turn(Phase.KICK, lambda features: 1, of_rest(1), streams.kick),
            Turn(Phase.LOCAL_RESTART, lambda features: 1, of_rest(1), streams.restart_locally),
        ),
        reserve=of_budget(0),
        ending=(),
    ),
    Plan(
        "descent-lane",
        opening=(
            Stage(Phase.SAMPLE, when.descents_pay, of_rest(1), descents.first_look),
            Stage(Phase.DESCENT, when.descents_pay, of_rest(1), descents.lone_descent),
            Stage(Phase.SWEEP, when.affords_a_run, of_budget(0.9), sweep.sweep_and_settle),
        ),
        turns=(
            Turn(Phase.RELOCATION, weights.relocation, of_budget(0.3), relocation.relocate),
            Turn(
                Phase.BASIN_HOPPING,
                lambda features: 3 * when.descents_pay(features),
                of_budget(0.3),
                descents.hop_once,
            ),
            Turn(
                Phase.RESTART,
                lambda features: 4 * when.constrained(features),
                of_budget(0.5),
                descents.restart,
            ),
        ),
        reserve=of_budget(0.08),
        ending=(Stage(Phase.POLISH, when.descents_pay, of_rest(1), descents.last_descent),),
    ),
    Plan(
        "switch-lane",
        opening=(
            Stage(Phase.DISCRETE_SEARCH, when.exactly_tied, of_rest(1), discrete.first_point),
        ),
        turns=(Turn(Phase.DISCRETE_SEARCH, weights.switches, of_budget(0.2), discrete.switch),),
        reserve=of_budget(0),
        ending=(),
    ),
    Plan(
        "wide-lane",
        opening=(),
        turns=(Turn(Phase.LARGE_POPULATION, when.many_workers, of_rest(1), streams.go_wide),),
        reserve=of_budget(0),
        ending=(),
    ),
)

# The first whose condition holds is followed.
SCHEDULES = (
    Schedule(when.follows_a_gradient, _GRADIENT, (_GRADIENT,), gradient.one_hop, lambda run: 1),
    Schedule(
        when.model_suits_choices,
        _CHOICES,
        (_CHOICES,),
        modelling.one_proposal,
        lambda run: run.workers,
    ),
    Schedule(when.has_choices, _CHOICES, (_CHOICES,), discrete.lone_switch, lambda run: 1),
    Schedule(
        when.model_suits_workers, MAIN, (MAIN,), modelling.one_proposal, lambda run: run.workers
    ),
    Schedule(
        when.always,
        MAIN,
        _LANES,
        streams.spare,
        lambda run: max(1, run.workers // tuning.LANE_WORKERS),
    ),
)
