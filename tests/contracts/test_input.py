"""Bad input fails before any evaluation, with a message that names the cause."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from helpers import Spy, same_run, sphere
from scipy.optimize import Bounds, LinearConstraint

import valleys
from valleys import Integer, Log

BOX = [(0, 1)] * 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"bounds\[1\]=\(3, 2\) is reversed"),
        ({"bounds": [Log(1, np.inf)]}, "infinite"),
        ({"bounds": [(np.inf, np.inf)]}, "infinite"),
        ({"bounds": [(np.nan, 1)]}, "NaN"),
        ({"bounds": [(0, "1")]}, "not two numbers"),
        ({"bounds": (0, 1)}, "wrong shape"),
        ({"bounds": np.zeros((2, 3))}, "wrong shape"),
        ({"bounds": []}, "empty"),
        ({"bounds": None}, "bounds is missing"),
        ({"bounds": 5}, "bounds=5"),
        ({"bounds": [(0, 1)] * 2001}, "limit on dimension is 2000"),
        ({"bounds": {"rate": Log(0, 1)}}, r"bounds\['rate'\]=Log\(0, 1\) is not positive"),
        ({"bounds": [Integer(0.5, 3)]}, "not whole"),
        ({"bounds": {1: (0, 1)}}, "strings"),
        *(({"budget": bad}, "budget=") for bad in (0, -1, 2.5, np.nan, np.inf, "9", True)),
        ({"time_limit": 0}, "time_limit=0"),
        ({"target": np.nan}, "target=nan"),
        ({"seed": -1}, "seed=-1"),
        ({"x0": [0.5, 2]}, "x0 is outside the bounds: x1 = 2"),
        ({"x0": [0.5, np.nan]}, "x0 has no number for x1"),
        ({"x0": [0.5] * 3}, "x0 has shape"),
        ({"bounds": [Integer(0, 3)], "x0": [1.5]}, "whole number"),
        ({"known": ([[0, 0]], [1, 2])}, "known has the values"),
        ({"known": [1, 2, 3]}, "pair"),
        ({"method": "cmaes"}, "Did you mean 'cma-es'"),
        ({"method": valleys.methods.Laf}, "settings object"),
        ({"workers": 0}, "workers=0"),
        ({"batch_size": 0}, "batch_size=0"),
        ({"on_error": "ignore"}, "on_error 'ignore'"),
        ({"callback": 3}, "callback=3"),
        ({"constraints": [{"type": "ineq"}]}, r"constraints\[0\]"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0, 1)}, "2 columns"),
        ({"tolerance": -1}, "tolerance=-1"),
        ({"journal": 3}, "journal=3"),
    ],
)
def test_bad_arguments(arguments, cause):
    spy = Spy(sphere)
    with pytest.raises((ValueError, TypeError), match=cause):
        valleys.minimize(spy, **{"bounds": BOX, **arguments})
    assert not spy.calls


def test_a_misspelt_argument_and_bad_settings():
    with pytest.raises(TypeError, match="Did you mean 'budget'"):
        valleys.maximize(sphere, BOX, budgett=5)
    with pytest.raises(ValueError, match="main_evals=2"):
        valleys.methods.KbpLafCmaes(main_evals=2)
    with pytest.raises(ValueError, match="gap=-1"):
        valleys.find_optima(sphere, BOX, gap=-1)


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize("returned", [None, "1.5", 1j, [1, 2], np.zeros(0), {}, [1, [2]]])
def test_a_wrong_return_is_named(returned, on_error):
    with pytest.raises((TypeError, ValueError), match=r"fun returned .* one real number"):
        valleys.minimize(lambda x: returned, BOX, budget=5, on_error=on_error)


@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: x, lambda x: x.reshape(2, -1)[:, ::2]])
def test_a_wrong_vectorized_shape_is_named(fun):
    with pytest.raises(ValueError, match="one for each point"):
        valleys.minimize(fun, BOX, budget=50, vectorized=True)


@pytest.mark.parametrize(
    "returned", [2, np.float32(2), np.int8(2), [2], np.full((1, 1), 2), Fraction(2), Decimal(2)]
)
def test_any_real_scalar_is_a_value(returned):
    assert valleys.minimize(lambda x: returned, BOX, budget=3).fun == 2


@pytest.mark.parametrize(
    "bounds", [np.array(BOX), Bounds([0, 0], 1), zip([0, 0], [1, 1], strict=True)]
)
def test_every_form_of_bounds(bounds):
    assert same_run(*(valleys.minimize(sphere, b, budget=1e2, seed=0) for b in (bounds, BOX)))


def test_args_and_a_generator_as_seed():
    def run(seed):
        return valleys.minimize(lambda x, c: sphere(x - c), BOX, args=(0.2,), budget=300, seed=seed)

    result = run(np.random.default_rng(4))
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-6)
    assert same_run(result, run(np.random.default_rng(4)))
    assert same_run(result, run(result.seed))


class Symbolic:
    def __init__(self, value):
        self.value = value

    def __float__(self):
        return float(self.value)


class Tracked:
    """Like a tensor that tracks gradients: it will not become an array until it is detached."""

    def __init__(self, values):
        self.values = np.asarray(values)

    def __array__(self, *_, **__):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad")

    def detach(self):
        return self.values


@pytest.mark.parametrize("wrap", [Symbolic, Tracked, lambda value: [Tracked(value)]])
def test_whatever_float_takes_is_a_value(wrap):
    options = {"budget": 16, "seed": 0}
    plain = valleys.minimize(sphere, BOX, constraints=lambda x: x[0] - 0.2, **options)
    options["constraints"] = lambda x: wrap(x[0] - 0.2)
    assert same_run(plain, valleys.minimize(lambda x: wrap(sphere(x)), BOX, **options))
    for rows in (lambda x: [wrap(sphere(row)) for row in x], lambda x: Tracked([*map(sphere, x)])):
        assert same_run(plain, valleys.minimize(rows, BOX, vectorized=True, **options))


@pytest.mark.parametrize("returned", [b"1", np.complex128(1), np.array(["1"], object), Tracked(1j)])
def test_text_and_complex_numbers_stay_refused_in_any_wrapping(returned):
    with pytest.raises(TypeError, match="one real number"):
        valleys.minimize(lambda x: returned, BOX, budget=5)


@pytest.mark.parametrize("given", [{"x0": [0.5] * 3}, {"known": (np.eye(3), [9, 9, 9])}])
def test_scalar_bounds_hold_for_every_variable_of_the_given_points(given):
    result = valleys.minimize(sphere, Bounds(0, 1), budget=100, seed=0, **given)
    assert result.x == pytest.approx([0.3] * 3, abs=1e-5)
