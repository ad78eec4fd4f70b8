"""Each rule that ends a CMA-ES run, on a function where it alone must act."""

import numpy as np
import pytest
from helpers import drive, fresh_run

from valleys.search.cma import stopping
from valleys.search.cma.converge import converge
from valleys.search.cma.stopping import Ending
from valleys.search.cma.strategy import Strategy

LIMIT = 20_000


def bowl(x):
    return np.sum((x - 0.3) ** 2, axis=1)


def noise(size):
    rng = np.random.default_rng(0)
    return lambda x: 1 + size * rng.random(len(x))


def ended(rule, fun, run=None):
    run = run or fresh_run(3)
    strategy = Strategy(run, np.full(3, 0.6), 0.2)
    return drive(run, converge(run, strategy, [rule] if rule else [], LIMIT), fun), strategy, run


def test_without_a_rule_a_run_spends_its_allowance():
    ending, _, run = ended(None, noise(1))
    assert (ending, run.used // 10) == (Ending.SPENT, LIMIT // 10)


def test_collapsed_waits_for_the_resolution_of_the_cube():
    ending, strategy, run = ended(stopping.collapsed, bowl)
    assert ending is Ending.NEW_VALLEY
    assert run.archive.points == pytest.approx(np.full((1, 3), 0.3), abs=1e-13)
    assert 1e-16 < strategy.deviation < 2e-15


def test_flat_ends_at_rounding_or_at_the_precision_given():
    exact, rough = (ended(stopping.flat(p), lambda x: 5 + bowl(x))[1].best.f - 5 for p in (0, 1e-4))
    assert exact < 1e-14
    assert 1e-12 < rough < 1e-4


def test_flat_ends_a_run_that_sees_nothing_finite_and_files_nothing():
    ending, _, run = ended(stopping.flat(), lambda x: np.full(len(x), np.inf))
    assert (ending, len(run.archive.values)) == (Ending.STALLED, 0)
    assert run.used < 200


def test_hopeless_abandons_only_a_run_that_cannot_match_its_rival():
    ending, strategy, _ = ended(stopping.hopeless(incumbent=-1, cutoff=0.01), bowl)
    assert ending is Ending.ABANDONED
    assert 1e-9 < strategy.best.f < 0.01
    ending, strategy, _ = ended(stopping.hopeless(incumbent=1e-3, cutoff=0.01), bowl)
    assert ending is not Ending.ABANDONED
    assert strategy.best.f < 1e-20
    assert ended(stopping.hopeless(1e-3, 0.01, aim=-1), bowl)[0] is Ending.ABANDONED


@pytest.mark.parametrize(("place", "depth", "homes"), [(0.3, 0, 1), (0.8, -1, 0), (0.3, 1, 0)])
def test_homing_needs_a_better_archived_point_within_reach(place, depth, homes):
    run = fresh_run(3)
    run.archive.add(np.full(3, place), depth, [])
    assert (ended(stopping.homing(), bowl, run)[0] is Ending.OLD_VALLEY) == homes


def test_stagnant_ends_a_run_on_noise_sooner_if_hasty_and_never_if_it_may_not_stall():
    slow, quick = (ended(stopping.Stagnant(hasty), noise(1)) for hasty in (False, True))
    assert slow[0] is quick[0] is Ending.STALLED
    assert quick[2].used < slow[2].used
    assert ended(stopping.Stagnant(may_stall=False), noise(1))[0] is Ending.SPENT
    assert ended(stopping.Stagnant(may_stall=False), noise(1e-15))[0] is Ending.NEW_VALLEY
