"""Under noise, a success is one that the means bear out."""

import numpy as np
import pytest

import valleys


def true_yield(x):
    return 1 - np.exp(-x[0] * x[1])


@pytest.mark.parametrize("budget", [120, 3000])
@pytest.mark.parametrize("seed", range(2))
def test_a_noisy_constraint_holds_in_the_mean(budget, seed):
    rng = np.random.default_rng(seed)

    def trial(x):
        shortfall = 0.9 - true_yield(x) + rng.normal(0, 0.01)
        return valleys.Outcome(x.sum() + rng.normal(0, 0.05), [shortfall])

    found = valleys.minimize(trial, [(0, 5)] * 2, budget=budget, noisy=True, seed=seed)
    (mean,), (error,) = found.constraints, found.constraint_errors
    assert found.success and true_yield(found.x) > 0.9 and found.x.sum() < 3.5
    assert 0 < 2 * error <= -mean and abs(mean - (0.9 - true_yield(found.x))) < 4 * error


def test_lucky_draws_do_not_make_an_impossible_constraint_hold():
    rng = np.random.default_rng(0)
    found = valleys.minimize(
        lambda x: valleys.Outcome(x @ x, [0.5 + rng.normal()]),
        [(-1, 1)] * 2,
        budget=2000,
        noisy=True,
        seed=0,
    )
    assert not found.success and found.constraints[0] > 0


def test_a_raised_budget_builds_on_the_answer(tmp_path):
    rng = np.random.default_rng(0)
    first, second = (
        valleys.minimize(
            lambda x: np.sum((x - 1) ** 2) + rng.normal(0, 0.3),
            [(-5, 5)] * 3,
            budget=budget,
            noisy=True,
            seed=0,
            journal=tmp_path / "run.jsonl",
        )
        for budget in (1000, 1060)
    )
    assert second.x.tolist() == first.x.tolist() and second.fun_error < first.fun_error


def test_a_variable_without_limits_is_followed_and_an_endless_fall_is_no_success():
    rng, options = np.random.default_rng(0), {"x0": [1, 1], "noisy": True, "seed": 0}
    far = valleys.minimize(
        lambda x: np.sum((x - 300) ** 2) + rng.normal(0, 0.1), budget=3000, **options
    )
    assert far.success and far.x == pytest.approx([300, 300], abs=2)
    assert not valleys.minimize(
        lambda x: x.sum() + rng.normal(0, 0.1), budget=1000, **options
    ).success
