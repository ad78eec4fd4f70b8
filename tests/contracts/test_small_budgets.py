"""A few dozen evaluations go far, whatever the variables, constraints and failures."""

import math

import numpy as np
import optuna
import pytest

import valleys
from valleys.integrations import OptunaSampler

SOLVENTS = {"THF": 0.7, "DMF": 1.0, "MeCN": 0.85}
REACTION = {"heat": (40, 120), "dose": valleys.Log(0.1, 10), "solvent": valleys.Choice([*SOLVENTS])}


def reaction(heat, dose, solvent):
    distance = ((heat - 103) / 30) ** 2 + (math.log10(dose / 0.3) / 0.8) ** 2
    return 92 * SOLVENTS[solvent] * math.exp(-distance)


@pytest.mark.parametrize(
    "options", [{}, {"batch_size": 4}, {"batch_size": 4, "asynchronous": True}, {"noisy": True}]
)
def test_a_choice_with_noisy_rounded_values(options):
    def campaign(seed):
        rng = np.random.default_rng(seed)
        found = valleys.maximize(
            lambda **p: round(reaction(**p) + rng.normal(), 1),
            REACTION,
            budget=40,
            seed=seed,
            **options,
        )
        return reaction(**found.params)

    assert np.median([campaign(seed) for seed in range(3)]) > 88


def test_whole_numbers_under_a_limit_with_failures():
    def beam(width, height):
        if height > 6 * width:
            return math.nan
        return valleys.Outcome(width * height, [9000 / (width * height**2) - 1])

    sizes = [(w, h) for w in range(1, 31) for h in range(1, 61) if h <= 6 * w]
    lightest = min(w * h for w, h in sizes if w * h * h >= 9000)
    box = {"width": valleys.Integer(1, 30), "height": valleys.Integer(1, 60)}
    found = [valleys.minimize(beam, box, budget=45, seed=seed) for seed in range(3)]
    assert all(run.success for run in found)
    assert np.median([run.fun for run in found]) <= 1.05 * lightest


def test_a_constraint_on_values_of_three_digits():
    def rounded(x):
        numbers = [float(f"{n:.3g}") for n in (x.sum() + 3, x @ x - 1)]
        return valleys.Outcome(numbers[0], numbers[1:])

    found = valleys.minimize(rounded, [(-2, 3)] * 3, budget=50, seed=0)
    assert found.success and found.fun < 3 - 3**0.5 + 0.03


@pytest.mark.parametrize("budget", [40, None])
def test_the_optuna_sampler_uses_the_same_model(budget):
    def objective(trial):
        return reaction(
            trial.suggest_float("heat", 40, 120),
            trial.suggest_float("dose", 0.1, 10, log=True),
            trial.suggest_categorical("solvent", [*SOLVENTS]),
        )

    study = optuna.create_study(direction="maximize", sampler=OptunaSampler(budget=budget, seed=0))
    study.optimize(objective, n_trials=40)
    assert study.best_value > 91


def test_a_symmetric_function_is_not_taken_for_a_plateau():
    def six_digits(x):
        return float(f"{np.sum((x - 1) ** 2):.6g}")

    seen = []
    found = valleys.minimize(six_digits, [(-2, 3)] * 10, budget=1000, seed=0, callback=seen.append)
    assert found.fun < 1e-9 and max(s.nfev for s in seen if s.phase == "model") <= 60
