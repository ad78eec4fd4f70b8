"""What a run says of its answer, where it looks first, and when it stops."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der

import valleys


def rastrigin(x):
    return np.sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * (x - 1)) + 10) + (x[0] - 1) * (x[1] - 1)


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def test_agreement_is_counted_and_printed():
    found = valleys.maximize(lambda x: 3 - x @ x, [(-1, 2)] * 3, budget=3000, seed=0)
    evidence = found.evidence
    assert evidence.is_strong
    assert 0 < evidence.last_gain < 300
    line = f"Reached by {evidence.hits} of {evidence.searches} independent searches; last gain"
    assert line in str(found)
    assert "larger budget" not in str(found)
    assert "global" not in str(found)
    assert found.to_dict()["evidence"]["hits"] == evidence.hits


def test_weak_evidence_asks_for_a_larger_budget():
    found = valleys.minimize(rastrigin, [(-5, 5)] * 12, budget=2500, seed=0)
    assert not found.evidence.is_strong
    assert "A larger budget may pay" in str(found)


@pytest.mark.parametrize(
    ("fun", "box", "lowest", "options"),
    [
        (lambda x: 5 + rosen(x), [(-2, 2)] * 3, 5, {}),
        (lambda x: 5 + rosen(x), [(-2, 2)] * 3, 5, {"jac": rosen_der}),
        (lambda x: 1 + np.sum(x**2 * [1, 10, 100]), [(-3, 5)] * 3, 1, {}),
        (lambda x: x @ x, [(-3, 5)] * 2, 0.5, {"constraints": lambda x: 1 - x.sum()}),
        (camel, [(-3, 3), (-2, 2)], -1.0316285, {}),
    ],
)
def test_ftol_ends_a_run_sooner_and_within_that_share(fun, box, lowest, options):
    hasty = valleys.minimize(fun, box, ftol=1e-3, seed=0, **options)
    assert hasty.fun - lowest <= 1e-3 * abs(lowest)
    assert hasty.nfev <= valleys.minimize(fun, box, seed=0, **options).nfev / 5
    assert hasty.stop == "converged"


@pytest.mark.parametrize("seed", range(8))
def test_a_search_that_ftol_has_ended_is_not_listed_as_another_valley(seed):
    options = {"x0": np.full(6, 0.5), "sigma0": 0.2, "ftol": 1e-3, "seed": seed}
    found = valleys.minimize(lambda x: 1 + np.sum((x - 0.3) ** 2), [(0, 1)] * 6, **options)
    assert len(found.optima) == 1


def needle(x):
    return 0.01 * x @ x - 5 * np.exp(-np.sum((x - 7) ** 2) / 0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "cma-es"},
        {"method": "laf"},
        {"batch_size": 4},
        {"batch_size": 4, "asynchronous": True},
        {"constraints": lambda x: x[0] - 9},
        {"bounds": None},
    ],
    ids=lambda options: "-".join(options),
)
def test_sigma0_looks_near_the_start_first(options):
    seen = []
    options = {"bounds": [(-10, 10)] * 4, "x0": [7.1] * 4, "budget": 2000, "seed": 0} | options
    found = valleys.minimize(lambda x: seen.append(x) or needle(x), sigma0=0.05, **options)
    assert np.abs(np.array(seen[:9]) - 7.1).max() < 0.3
    assert found.fun < -3
    assert found.nfev == len(seen) <= 2000


def test_the_whole_box_follows_the_first_look(tmp_path):
    options = {"x0": [-1.7, 0.8], "sigma0": [0.01, 0.001], "journal": tmp_path / "j", "seed": 0}
    box = [(-3, 3), (-2, 2)]
    valleys.minimize(camel, box, budget=1000, callback=lambda now: now.nfev > 30, **options)
    resumed = valleys.minimize(camel, box, budget=1000, **options)
    whole = valleys.minimize(camel, box, budget=1000, **options | {"journal": None})
    assert resumed.fun == whole.fun == pytest.approx(-1.0316285)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma0": 1}, "give x0 too"),
        ({"sigma0": 0, "x0": [0, 0]}, "above 0"),
        ({"sigma0": [1, 2, 3], "x0": [0, 0]}, "one for each"),
        ({"sigma0": {"a": 1}, "x0": [0, 0]}, "lacks b"),
        ({"sigma0": {"a": 1, "bb": 1}, "x0": [0, 0]}, "Did you mean 'b'"),
        ({"ftol": -1}, "from 0 to below 1"),
        ({"ftol": 5}, "from 0 to below 1"),
    ],
)
def test_bad_values_are_refused_before_any_evaluation(options, message):
    with pytest.raises(ValueError, match=message):
        valleys.minimize(pytest.fail, {"a": (0, 1), "b": (0, 1)}, **options)


def test_the_summary_names_bounds_and_constraints_and_shows_every_number(tmp_path):
    box = {"depth": valleys.Array((0, 1), 20), "lift": (0, 5)}
    targets = np.linspace(-0.1, 1.01, 20)
    rules = {
        "mass": LinearConstraint(np.eye(21)[20], 2, np.inf),
        "loads": lambda depth, lift: {"tip": depth[5] - 0.1, "root": lift - 9},
    }
    found = valleys.minimize(
        lambda depth, lift: np.sum((depth - targets) ** 2) + lift,
        box,
        constraints=rules,
        budget=1500,
        seed=0,
        journal=tmp_path / "j",
    )
    text = str(found)
    assert "depth[0], depth[1] at the lower bound; depth[19] at the upper bound" in text
    assert "mass binds" in text
    assert "loads.tip binds" in text
    assert "loads.root holds" in text
    assert "..." not in text
    assert len(valleys.read_journal(tmp_path / "j")) == 1500


def test_progress_tells_an_infeasible_best(capsys):
    seen = []
    options = {"constraints": lambda x: 2 - x[0], "callback": seen.append, "progress": True}
    found = valleys.minimize(sum, [(-1, 1)] * 2, budget=500, seed=0, **options)
    assert seen[-1].violation == found.violation == pytest.approx(1)
    assert "infeasible by 1" in capsys.readouterr().err
