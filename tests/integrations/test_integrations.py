"""Against the real libraries."""

import pickle
import sys
import time

import cocoex
import ioh
import numpy as np
import optuna
import pytest
from scipy import optimize

import valleys
from valleys.integrations import OptunaSampler, scipy_method

optuna.logging.set_verbosity(optuna.logging.ERROR)


def test_scipy_minimize_with_its_constraints_and_callbacks():
    seen = []
    result = optimize.minimize(
        lambda x, scale: scale * optimize.rosen(x),
        [0, 0],
        args=(2,),
        method=scipy_method,
        bounds=optimize.Bounds(-2, 2),
        constraints={"type": "ineq", "fun": lambda x: 1 - x @ x},
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        options={"maxfev": 2000, "seed": 0},
    )
    assert result.x == pytest.approx([0.78642, 0.61770], abs=1e-4)
    assert (result.success, result.nfev, result.nit, result.fun) == (
        True,
        2000,
        len(seen),
        seen[-1],
    )


def test_a_scipy_callback_of_the_plain_form_can_stop():
    def stop(x):
        raise StopIteration

    options = {"method": scipy_method, "callback": stop}
    assert optimize.minimize(optimize.rosen, [0, 0], bounds=[(-2, 2)] * 2, **options).nfev == 1


def through_scipy(x0=(0, 0, 0), bounds=((0, 1),), options=None, **arguments):
    return optimize.minimize(
        lambda x: np.sum((x - [0.1, 0.5, 0.9]) ** 2),
        x0,
        bounds=bounds,
        method=scipy_method,
        options={"budget": 200, "seed": 0, **(options or {})},
        **arguments,
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bounds", [[(0, 1)], optimize.Bounds(0, 1), np.array([[0, 1]] * 3)])
@pytest.mark.parametrize("x0", [(0, 0, 0), (-4, 0.5, 7)])
def test_scipys_bounds_are_broadcast_and_a_start_outside_is_moved_in(bounds, x0):
    result = through_scipy(x0, bounds)
    assert result.x == pytest.approx([0.1, 0.5, 0.9], abs=1e-6)
    assert (result.success, result.status) == (True, 0)


def test_bounds_that_do_not_match_the_start_are_refused():
    with pytest.raises(ValueError, match="2 pairs and x0 3 numbers"):
        through_scipy(bounds=[(0, 1)] * 2)


def test_ignored_options_get_scipys_warnings():
    with pytest.warns(optimize.OptimizeWarning, match="maxiter, gtol, tol") as caught:
        assert through_scipy(options={"maxiter": 5, "gtol": 1e-3}, tol=1e-6).success
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="jac"):
        assert through_scipy(jac=lambda x: x).success
    assert through_scipy(options={"budget": None, "maxfun": 33}).nfev == 33


@pytest.mark.parametrize("budget", [1, 200])
def test_a_stopped_or_infeasible_run_is_no_success(budget):
    def stop(intermediate_result):
        raise StopIteration

    ours = through_scipy(callback=stop, options={"budget": budget})
    theirs = optimize.minimize(optimize.rosen, [0, 0], callback=stop, method="L-BFGS-B")
    assert all(ours[key] == theirs[key] for key in ("success", "status", "message"))
    impossible = through_scipy(constraints={"type": "ineq", "fun": lambda x: x[0] - 2})
    assert (impossible.success, impossible.status, round(impossible.maxcv, 2)) == (False, 1, 1)


def objective(trial):
    x, rate = trial.suggest_float("x", -5, 5), trial.suggest_float("rate", 1e-6, 1, log=True)
    even, colour = trial.suggest_int("even", 0, 20, step=2), trial.suggest_categorical("c", "ab")
    time.sleep(0.001)
    if x > 4:
        raise optuna.TrialPruned
    if x < -4:
        raise ArithmeticError(colour)
    return -((x - 1) ** 2) - (np.log10(rate) + 3) ** 2 - (even - 6) ** 2


@pytest.mark.parametrize("jobs", [1, 2])
def test_optuna_with_failed_pruned_and_enqueued_trials(jobs):
    sampler = OptunaSampler(budget=120, seed=0, batch_size=jobs)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    for x in (0, 4.5, -4.5):
        study.enqueue_trial({"x": x})
    study.optimize(objective, n_trials=120, n_jobs=jobs, catch=ArithmeticError)
    assert {trial.state.name for trial in study.trials} == {"COMPLETE", "PRUNED", "FAIL"}
    assert study.best_value > -0.05
    study.sampler = pickle.loads(pickle.dumps(sampler))
    study.optimize(objective, n_trials=20, catch=ArithmeticError)
    assert len(study.trials) == 140


def test_optuna_when_every_point_has_been_tried():
    study = optuna.create_study(sampler=OptunaSampler(seed=0))
    study.optimize(lambda trial: abs(trial.suggest_int("n", 0, 3) - 2), n_trials=12)
    assert study.best_params == {"n": 2}


def test_ioh_and_coco_problems_are_objectives_as_they_are():
    problem = ioh.get_problem(8, 1, 3)
    assert valleys.minimize(problem, budget=2000, seed=0).fun - problem.optimum.y < 1e-8
    assert problem.state.evaluations == 2000
    suite = cocoex.Suite("bbob", "", "dimensions:2 function_indices:1 instance_indices:1")
    valleys.minimize(coco := suite[0], budget=300, seed=0)
    assert coco.final_target_hit


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[optuna\]'"):
        valleys.integrations.OptunaSampler  # noqa: B018


def test_a_sampler_forgets_a_study_of_the_same_name():
    sampler = OptunaSampler(budget=40, seed=0)
    for centre in (1, -3):
        study = optuna.create_study(study_name="tuning", sampler=sampler)
        study.optimize(
            lambda t, c=centre: sum((t.suggest_float(n, -5, 5) - c) ** 2 for n in "xyz"), 40
        )
        assert study.best_value < 1e-3


@pytest.mark.parametrize(
    "kind", [{"low": 0, "high": 2**63 - 1}, {"low": 1, "high": 2**62, "log": True}]
)
def test_optuna_searches_a_whole_range_of_any_width(kind):
    study = optuna.create_study(sampler=OptunaSampler(budget=25, seed=0))
    study.optimize(lambda trial: (trial.suggest_int("n", **kind) / 2**60 - 1) ** 2, n_trials=25)
    assert study.best_value < 0.1
