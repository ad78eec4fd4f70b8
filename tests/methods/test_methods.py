"""What particular methods promise: the paper's claims, the specifications, and known optima."""

import itertools
import runpy
import time
import tracemalloc
from pathlib import Path

import lennard_jones
import numpy as np
import pytest
from helpers import Spy, rastrigin, sphere
from problems import enso, thurber

import valleys
from valleys.methods import KbpLafCmaes
from valleys.methods.paper.basins import dips

EXAMPLES = Path(__file__).parents[2] / "examples"


def trace(fun, bounds, **options):
    spy = Spy(fun)
    valleys.minimize(spy, bounds, vectorized=True, seed=2, **options)
    return spy.points


@pytest.mark.parametrize("method", ["kbp-laf-cmaes", "laf", "laf-cma-es", "cma-es"])
def test_only_comparisons_of_f_matter(method):
    options = {"budget": 1500, "method": method}  # short of any stopping tolerance
    plain = trace(rastrigin, [(-5, 5)] * 8, **options)
    assert np.array_equal(
        plain, trace(lambda x: np.log1p(rastrigin(x)) ** 3 - 7, [(-5, 5)] * 8, **options)
    )


def test_shifting_and_scaling_the_box_changes_nothing():
    options = {"budget": 1500, "method": "kbp-laf-cmaes"}
    moved = trace(lambda x: rastrigin((x - 100) / 8), [(60, 140)] * 8, **options)
    assert (moved - 100) / 8 == pytest.approx(trace(rastrigin, [(-5, 5)] * 8, **options), abs=1e-12)


@pytest.mark.parametrize("method", ["cma-es", "kbp-laf-cmaes"])
def test_convergence_on_the_sphere_is_linear(method):
    result = valleys.minimize(
        sphere, [(-5, 5)] * 10, budget=30_000, method=method, seed=0, target=1e-24
    )
    counts, values = result.history[result.history[:, 1] < 1e-6].T
    assert result.stop == "target"
    assert np.corrcoef(counts, np.log(values))[0, 1] < -0.99


def test_basin_sizes_are_in_the_users_units():
    def waves(x):
        return np.cos(2 * np.pi * x[:, 0] / 3) + 0 * x[:, 1]

    options = {"budget": 20_000, "vectorized": True, "seed": 0}
    result = valleys.minimize(waves, [(0, 60), (1, 1)], method="kbp-laf-cmaes", **options)
    assert result.basin_sizes == pytest.approx([3, 0], abs=0.07)
    assert valleys.minimize(waves, [(0, 60), (1, 1)], method="laf", **options).basin_sizes is None


def test_a_plateau_is_one_minimum():
    assert dips(np.array([0, 3, 1, 1, 1, 4, 4, 2, 5, 5, 0.0])).tolist() == [3, 7]


def batches(method, fun=rastrigin, dim=10, budget=100_000):
    """Each batch of points with its phase."""
    spy, phases = Spy(fun), []
    options = {"budget": budget, "method": method, "vectorized": True, "seed": 2}
    valleys.minimize(spy, [(-5, 5)] * dim, callback=lambda at: phases.append(at.phase), **options)
    return list(zip(phases, spy.calls, strict=True))


def is_sample(rows):
    """Whether it is a generation, and not a probe along a line or a finite difference."""
    return len(rows) >= 8 and len(np.unique(rows[:, 0])) > len(rows) // 2


def in_phase(wanted, **settings):
    return [rows for phase, rows in batches(KbpLafCmaes(**settings)) if phase == wanted]


def test_the_perturbation_fires_often_and_its_size_follows_pert_fac():
    small, large = in_phase("kbp", pert_fac=0.01), in_phase("kbp", pert_fac=0.02)
    assert sum(len(rows) == 10 for rows in small) >= 5
    # Up to the first perturbation the runs agree, so it is the same step at twice the length.
    assert 0 < np.abs(large[0] - small[0]).max() < 0.01


def test_without_kbp_nothing_is_perturbed_in_any_pass():
    runs = [batches(KbpLafCmaes(kbp=False, pert_fac=size)) for size in (0.5, 2)]
    phases = [phase for phase, _ in itertools.groupby(phase for phase, _ in runs[0])]
    assert "kbp" not in phases
    assert phases.count("pr-cma-es") > 1
    assert np.array_equal(*(np.vstack([rows for _, rows in run]) for run in runs))


def test_without_lr_no_batch_steps_along_one_coordinate():
    def steps(lr):
        moved = [
            np.ptp(rows, axis=0) > 0 for rows in in_phase("lr-cma-es", lr=lr) if len(rows) == 8
        ]
        return sum(axes.sum() == 1 for axes in moved)

    assert steps(lr=True) >= 10
    assert steps(lr=False) == 0


def test_without_pr_the_population_keeps_its_default_size():
    shrinking, constant = (
        [len(rows) for rows in in_phase("pr-cma-es", pr=pr)[:-1] if is_sample(rows)]
        for pr in (True, False)
    )
    assert (shrinking[0], set(constant)) == (40, {10})
    assert len(set(shrinking)) > 5


def test_a_small_budget_leaves_the_followers_time_to_catch_up():
    phases = [phase for phase, _ in batches("kbp-laf-cmaes", budget=10_000)]
    stretches = [len(list(same)) for phase, same in itertools.groupby(phases) if phase == "laf"]
    assert len(stretches) > 1
    assert min(stretches[:-1]) >= 25


@pytest.mark.parametrize(
    ("method", "populations"), [("ipop-cma-es", [8, 16, 32, 64]), ("restart-cma-es", [8])]
)
def test_restarts_spend_the_budget_and_only_ipop_doubles(method, populations):
    found = batches(method, dim=5, budget=40_000)
    sizes = [len(rows) for _, rows in found]
    generations = [len(rows) for _, rows in found[:-1] if is_sample(rows)]
    assert list(dict.fromkeys(generations))[:4] == populations
    wide = [len(rows) >= 8 and np.ptp(rows, axis=0).min() > 1 for _, rows in found]
    narrow = [len(rows) >= 8 and np.ptp(rows, axis=0).max() < 1e-6 for _, rows in found]
    widths = [
        is_wide for is_wide, is_narrow in zip(wide, narrow, strict=True) if is_wide or is_narrow
    ]
    assert sum(is_wide for is_wide, _ in itertools.groupby(widths)) >= 4
    assert sum(sizes) == 40_000


def test_spsrdemms_halves_its_population_on_schedule():
    spy = Spy(rastrigin)
    valleys.minimize(spy, [(-5, 5)] * 10, budget=1e5, method="spsrdemms", vectorized=True, seed=0)
    sizes = [len(batch) for batch in spy.calls]
    # The main part of each generation is one batch, six short of the population.
    assert [sum(sizes[: sizes.index(size - 6)]) for size in (50, 25, 13)] == [
        25_200,
        37_700,
        50_200,
    ]


@pytest.mark.parametrize("fit", [enso, thurber])
def test_the_papers_method_reaches_nists_certified_values(fit):
    goal = fit.CERTIFIED_RSS * (1 + 1e-6)
    options = {"budget": 1e4 * len(fit.BOUNDS), "method": "kbp-laf-cmaes", "target": goal}
    runs = (
        valleys.minimize(fit.rss, fit.BOUNDS, vectorized=True, seed=s, **options) for s in range(5)
    )
    assert any(run.stop == "target" for run in runs)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("enso", enso.CERTIFIED_RSS),
        ("lennard_jones", lennard_jones.LOWEST_ENERGY),
    ],
)
def test_examples_reach_the_known_optimum(name, value, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out.split("fun")[1].split()[0].rstrip(",")
    assert float(printed) == pytest.approx(value, rel=1e-6)


def test_a_smooth_bowl_needs_no_budget_and_few_evaluations():
    result = valleys.minimize(sphere, [(-5, 5)] * 5, seed=0)
    assert result.nfev < 5000
    assert result.fun < 1e-20


@pytest.mark.parametrize(("function", "dim"), [(2, 30), (3, 10), (5, 10)])
@pytest.mark.parametrize("seed", range(3))
def test_one_awkward_valley_is_not_mistaken_for_many(function, dim, seed):
    problem, phases = valleys.suites.cec2013(function, dim), []
    options = {"budget": 1e4 * dim, "target": problem.f_opt + 1e-8, "vectorized": True}
    result = valleys.minimize(problem, seed=seed, callback=phases.append, **options)
    assert result.stop == "target"
    costs = np.diff([now.nfev for now in phases], prepend=0)
    assert costs[[now.phase == "basin-hopping" for now in phases]].sum() <= 0.06 * 1e4 * dim


def test_a_plateau_is_not_mistaken_for_one_valley():
    phases, options = set(), {"budget": 20_000, "seed": 0}
    valleys.minimize(lambda x: 1, [(0, 1)] * 5, callback=lambda p: phases.add(p.phase), **options)
    assert {"large-population", "evolution"} <= phases


def test_a_time_limit_alone_uses_the_time():
    started = time.monotonic()
    assert valleys.minimize(sphere, [(-5, 5)] * 2, time_limit=1).stop == "time_limit"
    assert time.monotonic() - started >= 1


def test_a_time_limit_does_not_wait_for_the_end_of_a_batch():
    result = valleys.minimize(
        lambda x: time.sleep(0.1) or 1.0, [(0, 1)], time_limit=0.3, method="spsrdemms"
    )
    assert 1 <= result.nfev <= 4


def test_an_unreachable_target_still_ends():
    result = valleys.minimize(rastrigin, [(-5, 5)], target=-1, vectorized=True, seed=0)
    assert result.stop == "converged"


def peak_bytes(*arguments, **options):
    tracemalloc.start()
    try:
        return valleys.minimize(*arguments, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("method", "dim"), [("auto", 1000), ("cma-es", 320)])
def test_many_variables(method, dim):
    weights = 1e6 ** np.linspace(0, 1, dim)
    options = {"budget": 1000 * dim, "target": 1e-8, "vectorized": True, "seed": 0}
    result, peak = peak_bytes(
        lambda x: (x - 1) ** 2 @ weights, [(-5, 5)] * dim, method=method, **options
    )
    assert result.stop == "target"
    assert peak < 300e6


def test_memory_does_not_follow_the_budget_even_if_every_point_improves():
    calls = [0]

    def falling(rows):
        calls[0] += len(rows)
        return -np.arange(calls[0] - len(rows), calls[0], dtype=float)

    options = {"method": "laf", "vectorized": True, "seed": 0}
    valleys.minimize(falling, [(0, 1)] * 100, budget=1000, **options)
    peaks = [peak_bytes(falling, [(0, 1)] * 100, budget=n, **options)[1] for n in (1.4e5, 4e5)]
    assert peaks[1] < 1.5 * peaks[0]
