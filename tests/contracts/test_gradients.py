"""`jac=`, in each of its forms and beside the other options."""

import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Spy, same_run
from hypothesis import given, settings
from hypothesis import strategies as st
from problems.landscapes import cluster, landscape
from scipy import optimize

import valleys


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def ripples(x):
    z = x - 0.7
    return (z * z + 10 * (1 - np.cos(2 * np.pi * z))).sum(axis=-1), 2 * z + 20 * np.pi * np.sin(
        2 * np.pi * z
    )


def bowl(x):
    weights = np.arange(1, len(x) + 1)
    return weights @ (x - 0.3) ** 2, 2 * weights * (x - 0.3)


def test_a_long_valley_takes_fewer_calls_than_one_difference_per_step_would():
    spy = Spy(rosenbrock)
    found = valleys.minimize(spy, [(-2, 2)] * 100, jac=True, x0=np.zeros(100), target=1e-12, seed=0)
    assert found.stop == "target" and found.nfev == len(spy.calls) < 2500


def test_hopping_leaves_the_first_valleys_and_ends_at_the_very_bottom():
    found = valleys.minimize(ripples, [(-5, 5)] * 50, jac=True, budget=20_000, seed=0)
    assert found.fun < 8 and np.abs(ripples(found.x)[1]).max() < 1e-3


def test_every_form_gives_the_same_run():
    class Tensor:
        """As PyTorch's, it does not become an array while it tracks gradients."""

        def __init__(self, data):
            self.data = data

        def detach(self):
            return np.asarray(self.data)

    box, names, buffer = [(-5, 5)] * 3, "abc", np.empty(3)
    options = {"budget": 300, "seed": 1}
    first = valleys.minimize(ripples, box, jac=True, **options)

    def named(**params):
        value, slopes = ripples(np.array([params[name] for name in names]).T)
        return value, {name: slopes.T[names.index(name)] for name in "cab"}

    def in_one_buffer(x):
        value, buffer[:] = ripples(x)
        return valleys.Outcome(value, outputs={"a": x[0]}), buffer

    others = [
        valleys.minimize(
            lambda x, k: ripples(x)[0],
            box,
            args=(1,),
            jac=lambda x, k: ripples(x)[1].tolist(),
            **options,
        ),
        valleys.minimize(lambda x: [*map(Tensor, ripples(x))], box, jac=True, **options),
        valleys.minimize(ripples, box, jac=True, vectorized=True, **options),
        valleys.minimize(in_one_buffer, box, jac=True, **options),
        valleys.maximize(lambda x: (-ripples(x)[0], -ripples(x)[1]), box, jac=True, **options),
        *(
            valleys.minimize(
                named, dict(zip(names, box, strict=True)), jac=True, vectorized=v, **options
            )
            for v in (False, True)
        ),
    ]
    assert [one.x.tolist() for one in others] == [first.x.tolist()] * len(others)


def test_the_chain_rule_holds_for_every_kind_of_variable():
    def fun(rate, angle, free, fixed, count, kind):
        misses = np.log(rate / 3e-4), free - 1234, count - 2, kind == "a"
        slopes = {"rate": 2 * misses[0] / rate, "angle": np.sin(angle - 3.1), "free": 2 * misses[1]}
        return np.square(misses).sum() + 1 - np.cos(angle - 3.1), slopes | {"fixed": 7.0}

    bounds = {"rate": valleys.Log(1e-8, 10), "angle": valleys.Periodic(-np.pi, np.pi)}
    bounds |= {
        "free": (None, None),
        "fixed": (2, 2),
        "count": valleys.Integer(0, 5),
        "kind": valleys.Choice(["a", "b"]),
    }
    start = {"rate": 1, "angle": -2, "free": 1000, "fixed": 2, "count": 0, "kind": "a"}
    found = valleys.minimize(fun, bounds, jac=True, x0=start, budget=1500, seed=0)
    assert found.fun < 1e-12 and found.params["kind"] == "b"


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(2, 40))
def test_a_convex_quadratic_in_a_box_ends_where_scipy_does(seed, dim):
    rng = np.random.default_rng(seed)
    matrix, wanted = rng.normal(size=(dim + 5, dim)), rng.normal(0, 5, dim + 5)

    def fun(x):
        misses = matrix @ x - wanted
        return misses @ misses, 2 * misses @ matrix

    exact = optimize.lsq_linear(matrix, wanted, (-1, 1), "bvls")
    spy = Spy(fun)
    found = valleys.minimize(spy, [(-1, 1)] * dim, jac=True, budget=500, seed=seed)
    assert found.fun == pytest.approx(2 * exact.cost, rel=1e-8) and np.abs(spy.points).max() <= 1


SLIPS = {
    "sign": lambda x, slopes: -slopes,
    "one entry": lambda x, slopes: slopes * np.where(np.arange(len(x)) == 3, 0, 1),
    "a small term": lambda x, slopes: slopes + 0.01 * (np.arange(len(x)) == 3),
    "not a number": lambda x, slopes: slopes * np.nan,
}


@pytest.mark.parametrize("slip", SLIPS)
@pytest.mark.parametrize("constraints", [None, lambda x: x[0] - 2])
def test_a_wrong_gradient_is_shown_and_misleads_no_one(slip, constraints):
    def solve(budget):
        with pytest.warns(RuntimeWarning, match="where a difference gives") as caught:
            found = valleys.minimize(
                lambda x: bowl(x)[0],
                [(-5, 5)] * 8,
                jac=lambda x: SLIPS[slip](x, bowl(x)[1]),
                budget=budget,
                seed=0,
                constraints=constraints,
            )
        assert len(caught) == 1 and "The gradient is wrong" in found.message
        return found

    found = solve(1500)
    assert found.success and found.fun < 1e-10
    assert "x3" in found.message or slip in ("sign", "not a number")
    assert slip != "sign" or not solve(30).success


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: tuple(np.float32(part) for part in ripples(x.astype(np.float32))),
        lambda x: (float(f"{ripples(x)[0] + 100:.6g}"), ripples(x)[1]),
        lambda x: (np.abs(x - 0.7).sum(), np.sign(x - 0.7)),
        lambda x: (
            np.max(x) - 3 * np.min(x - 0.7, initial=0),
            np.eye(4)[x.argmax()] - 3 * np.eye(4)[x.argmin()] * (x.min() < 0.7),
        ),
        lambda x: (np.nan, None) if x[0] > 1 else ripples(x),
    ],
    ids=["float32", "six digits", "kinks", "uneven kinks", "failures"],
)
def test_a_true_gradient_of_an_awkward_function_gets_no_warning(fun):
    runs = [valleys.minimize(fun, [(-5, 5)] * 4, jac=True, budget=2500, seed=s) for s in range(3)]
    assert all(run.success and "gradient" not in run.message for run in runs)
    assert np.median([run.fun for run in runs]) < fun(np.full(4, 0.7))[0] + 1e-3


def test_rounded_rises_that_are_multiples_of_each_other_do_not_pass_for_a_wrong_gradient():
    # Each decade of length gives ten times the rounded rise, and so the same wrong slope.
    for slope in np.outer(10.0 ** np.arange(4), [0.996, 1.004, 2.004]).ravel():

        def ramp(x, slope=slope):
            return round(slope * x[0], 8), [slope]

        found = valleys.minimize(ramp, [(0, 1)], x0=[0], jac=True, budget=12, seed=0)
        assert "gradient" not in found.message


@pytest.mark.parametrize("given", ["object", "dictionary", "none", "wrong"])
def test_sqp_spends_no_evaluation_on_differences(given):
    def jac(x):
        return 2 * x * (3 if given == "wrong" else 1)

    ball = optimize.NonlinearConstraint(
        lambda x: x @ x, 1, 1, jac="2-point" if given == "none" else jac
    )
    ball = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": jac} if given == "dictionary" else ball
    rules = [ball, optimize.LinearConstraint(np.eye(30)[0], 0, np.inf)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = valleys.minimize(
            lambda x: (x.sum(), np.ones(30)),
            [(-2, 2)] * 30,
            jac=True,
            constraints=rules,
            budget=100,
            seed=0,
        )
    assert found.success and found.fun == pytest.approx(-(29**0.5), abs=1e-3)
    assert ["wrong jac" in str(one.message) for one in caught] == [True] * (given == "wrong")


def test_workers_and_a_resume_repeat_the_run(tmp_path):
    options = {"jac": True, "budget": 400, "seed": 0, "batch_size": 2}
    whole = valleys.minimize(ripples, [(-5, 5)] * 6, **options)
    assert same_run(whole, valleys.minimize(ripples, [(-5, 5)] * 6, workers=2, **options))
    path, spy = tmp_path / "run.jsonl", Spy(ripples)
    valleys.minimize(
        spy, [(-5, 5)] * 6, journal=path, callback=lambda now: now.nfev > 150, **options
    )
    assert same_run(whole, valleys.minimize(spy, [(-5, 5)] * 6, journal=path, **options))
    assert len(spy.calls) == 400


def test_find_optima_and_scipy_use_it():
    def wells(x):
        return ((x * x - 1) ** 2).sum(), 4 * x * (x * x - 1)

    found = valleys.find_optima(wells, [(-2, 2)] * 3, jac=True, budget=3000, seed=0)
    assert len({tuple(one.x.round(5)) for one in found.optima}) == len(found.optima) == 8
    with ThreadPoolExecutor(2) as threads:
        options = {"maxfev": 300, "seed": 0, "workers": threads}
        method = valleys.integrations.scipy_method
        assert (
            optimize.minimize(bowl, np.ones(50), jac=True, method=method, options=options).fun
            < 1e-8
        )


def test_memory_follows_the_dimension_and_not_its_square():
    valleys.minimize(ripples, [(-5, 5)] * 50, jac=True, budget=300, seed=0)
    tracemalloc.start()
    valleys.minimize(ripples, [(-5, 5)] * 2000, jac=True, budget=300, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000**2 * 8 / 8


def test_bad_input_and_a_gradient_of_no_use():
    box = [(-1, 1)] * 2
    with pytest.raises(TypeError, match="must return the pair"):
        valleys.minimize(lambda x: 1.0, box, jac=True, on_error="skip")
    with pytest.raises(ValueError, match=r"shape \(3,\); it must have the shape \(2,\)"):
        valleys.minimize(lambda x: (1.0, np.ones(3)), box, jac=True)
    with pytest.raises(ValueError, match=r"give exactly \['a', 'b'\]"):
        valleys.minimize(lambda a, b: (1.0, {"a": 1}), {"a": (0, 1), "b": (0, 1)}, jac=True)
    with pytest.raises(TypeError, match="jac='2-point'"):
        valleys.minimize(sum, box, jac="2-point")
    for options in ({"method": "cma-es"}, {"noisy": True}):
        with pytest.warns(RuntimeWarning, match="jac is not used"):
            assert valleys.minimize(bowl, box, jac=True, budget=600, seed=0, **options).fun < 1e-2


def test_open_ranges_are_not_scaled_by_where_a_start_happens_to_lie():
    start, weights = np.random.default_rng(0).standard_normal(300), np.linspace(1, 9, 300)

    def bowl(x):
        return weights @ (x - 1) ** 2, 2 * weights * (x - 1)

    assert valleys.minimize(bowl, x0=start, jac=True, budget=300, target=1e-8, seed=0).fun <= 1e-8


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (valleys.minimize, {}),
        (valleys.minimize, {"batch_size": 4, "budget": 16_000}),
        (valleys.find_optima, {"budget": 16_000}),
    ],
)
def test_crossover_solves_a_sum_in_fewer_calls_than_a_hop_for_each_variable(call, options):
    options = {"budget": 8000, "seed": 0, "target": 0.5} | options
    assert call(ripples, [(-5, 5)] * 500, jac=True, **options).fun < 5


def test_crossover_keeps_the_bounds_survives_failures_and_resumes(tmp_path):
    def brittle(x):
        return (np.nan, None) if x[0] > 3 else ripples(x)

    box = [(-5, 5)] * 30 + [valleys.Log(0.01, 0.5)] * 15 + [valleys.Periodic(-4.3, 5.7)] * 15
    options, spy = {"jac": True, "budget": 2500, "seed": 0}, Spy(brittle)
    whole = valleys.minimize(brittle, box, **options)
    options["journal"] = tmp_path / "run.jsonl"
    valleys.minimize(spy, box, callback=lambda now: now.phase == "regions", **options)
    assert same_run(whole, valleys.minimize(spy, box, **options)) and whole.failures
    assert len(spy.calls) == 2500 and np.array(spy.calls)[:, 30:45].max() <= 0.5


def test_find_optima_lists_the_low_minima_of_a_cluster():
    atoms = cluster(13, 2)
    # At a quarter of this budget, one seed in five misses a minimum, and rounding decides which.
    found = valleys.find_optima(atoms.pair, atoms.bounds, jac=True, gap=3, budget=80_000, seed=0)
    # The icosahedron, and the three ways to move one of its atoms to a face (Doye et al., 1999).
    lowest = {-44.327, -41.472, -41.445, -41.394}
    assert {round(one.fun, 3) for one in found.optima} == lowest


def test_annealing_orders_a_sheet_of_double_wells(monkeypatch):
    monkeypatch.setattr("valleys.search.hopping.neighbours._MOST", 0)
    problem, seen = landscape("Double wells", 0), {}

    def note(now):
        seen.setdefault(now.phase, now.fun)

    found = valleys.minimize(
        problem.pair, problem.bounds, jac=True, budget=8000, seed=0, callback=note
    )
    assert found.fun < seen["anneal"] - 10


def test_a_shake_that_cannot_be_made_does_not_hold_up_the_run(monkeypatch):
    def never(*arguments):
        yield from ()

    monkeypatch.setattr("valleys.search.hopping.perturbations.Heating.apply", never)
    monkeypatch.setattr("valleys.search.hopping.tuning.PERTURB_MEMORY", 0.1)
    assert valleys.minimize(ripples, [(-5, 5)] * 20, jac=True, budget=3000, seed=0).nfev == 3000


@pytest.mark.parametrize("x0", [None, np.full(45, 0.7)])
def test_a_funnel_without_records_is_soon_left_unless_the_user_chose_it(monkeypatch, x0):
    monkeypatch.setattr("valleys.search.hopping.tuning.PERTURB_SIZES", (1e-3, 0.01))
    monkeypatch.setattr("valleys.search.hopping.tuning.PERTURB_FIRST", 0.01)
    monkeypatch.setattr("valleys.search.hopping.tuning.CROSS_DIMENSION", 99)
    monkeypatch.setattr("valleys.search.hopping.tuning.DYNAMICS_DIMENSION", 99)
    spy = Spy(ripples)
    valleys.minimize(spy, [(-5, 5)] * 45, jac=True, x0=x0, budget=1500, seed=0)
    restarts = np.sum(np.median(abs(np.diff(spy.calls[20:], axis=0)), axis=1) > 2)
    assert restarts >= 3 if x0 is None else restarts == 0
