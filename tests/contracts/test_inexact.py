"""Few evaluations, values of limited precision, and random values."""

import zlib

import numpy as np
import pytest
from helpers import ALL_METHODS, Spy, drive, fresh_run, himmelblau, rastrigin, same_run, sphere
from problems.classic import branin, rosenbrock

import valleys
from valleys.search.models.local_model import LocalModel, Variances
from valleys.search.noise import measure_noise
from valleys.search.protocol import Point

BRANIN_BOX, BRANIN_BEST = [(-5, 11), (1, 15)], 0.397887357729738


def test_the_models_derivatives_are_those_of_its_mean():
    rng = np.random.default_rng(0)
    points, at = rng.normal(size=(25, 3)), rng.normal(size=3)
    model = LocalModel(points, np.sin(points).sum(axis=1), rng.normal(size=(3, 3)), Variances())
    steps, (gradient, hessian) = 1e-4 * np.eye(3), model.derivatives(at)
    assert (model.mean(at + steps) - model.mean(at - steps)) / 2e-4 == pytest.approx(
        gradient, abs=1e-5
    )
    bends = [
        (model.derivatives(at + step)[0] - model.derivatives(at - step)[0]) / 2e-4 for step in steps
    ]
    assert np.array(bends) == pytest.approx(hessian, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_fifty_evaluations_solve_branin(seed):
    assert valleys.minimize(branin, BRANIN_BOX, budget=50, seed=seed).fun - BRANIN_BEST < 1e-6


def test_the_model_builds_on_known_points():
    points = np.random.default_rng(0).uniform(-5, 5, (30, 4))
    options = {"bounds": [(-5, 5)] * 4, "budget": 4, "seed": 0}
    informed = valleys.minimize(sphere, known=(points, [*map(sphere, points)]), **options)
    assert informed.fun < 1e-3 < 0.1 < valleys.minimize(sphere, **options).fun


def test_the_model_survives_failures_and_fills_batches():
    spy = Spy(lambda rows: [np.nan if x[0] > 3.5 or x[1] > 9 else branin(x) for x in rows])
    box = [(-5, 11), (1, 15)]
    result = valleys.minimize(spy, box, budget=120, batch_size=4, vectorized=True, seed=0)
    assert result.fun - BRANIN_BEST < 1e-3
    assert {len(batch) for batch in spy.calls} == {4}


def jitter(x):
    return zlib.crc32(x.tobytes()) / 2**31 - 1


SPOILERS = {
    "jitter": lambda f, x: f(x) * (1 + 1e-6 * jitter(x)),
    "six digits": lambda f, x: float(f"{f(x):.6g}"),
    "float32": lambda f, x: float(f(x.astype(np.float32))),
}


@pytest.mark.parametrize(
    ("fun", "noise"),
    [
        (lambda x: 1 + sphere(x), 0),
        (lambda x: np.abs(x - 0.5).sum(), 0),
        (lambda x: 1 + sphere(x) + 1e-7 * jitter(x), 6e-8),
        (lambda x: round(1 + sphere(x), 6), 3e-7),
    ],
)
def test_the_noise_is_measured_to_its_order_of_magnitude(fun, noise):
    run, x = fresh_run(3), np.full(3, 0.5)
    drive(run, measure_noise(run, Point(x, fun(x))), lambda rows: [*map(fun, rows)])
    assert noise / 5 <= run.archive.precision.noise(fun(x)) <= noise * 5
    assert not run.archive.precision.random


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_descents_size_their_differences_by_the_precision(spoil):
    def error(seed):
        found = valleys.minimize(
            lambda x: spoil(rosenbrock, x), [(-2, 3)] * 10, budget=1000, seed=seed
        )
        assert "random" not in found.message
        return rosenbrock(found.x)

    assert np.median([*map(error, range(5))]) < 1e-3


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_limited_precision_does_not_split_a_valley(spoil):
    found = valleys.find_optima(
        lambda x: spoil(lambda y: himmelblau(y) + 100, x), [(-6, 6)] * 2, budget=10_000, seed=0
    )
    assert len(found.optima) == 4


def noisy_sphere(seed=0):
    rng = np.random.default_rng(seed)
    return Spy(lambda x: sphere(x) + rng.normal())


@pytest.mark.parametrize("budget", [100, 2000])
def test_without_the_flag_random_values_are_pointed_out(budget):
    assert (
        "noisy=True"
        in valleys.minimize(noisy_sphere(), [(-5, 5)] * 3, budget=budget, seed=0).message
    )
    exact = valleys.minimize(sphere, [(-5, 5)] * 3, budget=budget, seed=0)
    assert ("noisy" in exact.message, exact.fun_error) == (False, None)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("budget", [1, 3, 10, 600])
def test_fun_is_the_mean_of_fresh_evaluations_at_x(method, budget):
    values = []
    spy = Spy(lambda x, fun=noisy_sphere(): values.append(fun(x)) or values[-1])  # noqa: B008
    found = valleys.maximize(
        lambda x: -spy(x), [(-5, 5)] * 3, budget=budget, method=method, noisy=True, seed=0
    )
    count = min(
        next((k for k, x in enumerate(spy.points[::-1]) if (x != found.x).any()), budget), 20
    )
    assert (found.nfev, len(values), found.success) == (budget, budget, True)
    if budget == 600:
        means = [np.mean(values[-fresh:]) for fresh in range(20, 30)]
        fresh = 20 + means.index(pytest.approx(-found.fun))
        assert count == 20
        assert found.fun_error == pytest.approx(np.std(values[-fresh:], ddof=1) / fresh**0.5)


def test_more_budget_buys_a_better_point():
    gaps = [
        np.median(
            [
                sphere(
                    valleys.minimize(noisy_sphere(s), [(-5, 5)] * 3, budget=b, noisy=True, seed=s).x
                )
                for s in range(5)
            ]
        )
        for b in (300, 10_000)
    ]
    assert gaps[1] < min(0.02, gaps[0] / 4)


def test_a_noisy_run_does_not_end_on_a_ridge_when_it_has_seen_a_far_lower_point():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        spy = Spy(lambda x, rng=rng: rastrigin(x) + 0.1 * rng.normal())
        found = valleys.minimize(spy, [(-4, 6)] * 2, budget=200, noisy=True, seed=seed)
        assert rastrigin(found.x) < min(map(rastrigin, spy.calls)) + 0.5


def test_noisy_integers_are_repeated_constraints_hold_and_resume_is_exact(tmp_path):
    box, spy = [valleys.Integer(-3, 3)] * 2, noisy_sphere()
    options = {"budget": 800, "noisy": True, "seed": 0, "journal": tmp_path / "run.jsonl"}
    options["constraints"] = lambda x: 1 - x[0]
    found = valleys.minimize(spy, box, **options)
    assert (found.x.tolist(), len(spy.calls), found.success) == ([1, 0], 800, True)
    assert same_run(found, valleys.minimize(spy, box, **options)) and len(spy.calls) == 800
