"""A result does not depend on whether the kernels were in the cache."""

import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from valleys.kernels import algebra, interpreter
from valleys.kernels.compiler import kernel

RUNS = """
import sys
import numpy as np
import valleys
from valleys.kernels import algebra, compiler

compiler._Tier.patience = 0
algebra._plain_product(*np.ones((3, 1, 1)))  # which would take a minute to interpret
compiler._Tier.patience = compiler._LARGEST_INTERPRETED = float(sys.argv[1])

def rugged(x):
    return np.nan if x[0] > 4 else x @ x - 3 * np.cos(3 * x).sum() + x[0] * x[1]

def ringing(t, a, tau, w, p):
    return a * np.exp(-t / tau) * np.cos(w * t + p)

t = np.linspace(0, 10, 45)
y = ringing(t, 3, 4, 2, 1) + np.random.default_rng(0).normal(0, 0.05, 45)
mixed = [valleys.Log(0.1, 5), (None, None), valleys.Integer(-3, 3)]
for found in [
    valleys.minimize(rugged, [(-5, 5)] * 2, budget=4000, seed=0),
    valleys.minimize(rugged, [(-5, 5)] * 9, budget=400, seed=0, method="cma-es"),
    valleys.minimize(rugged, [(-5, 5)] * 9, budget=2500, seed=0),
    valleys.minimize(rugged, [valleys.Periodic(0, 3), (-5, 5)], budget=60, seed=0),
    valleys.minimize(rugged, mixed, constraints=lambda x: 1 - x[1], budget=1500, seed=0),
    valleys.fit(ringing, t, y, seed=0),
    valleys.fit(ringing, t, y, bounds={"tau": valleys.Log(1, 3)}, loss="huber", seed=0),
    valleys.least_squares(lambda x: ringing(t, *x) - y, [(0, 5)] * 4, budget=400, seed=0),
]:
    print(found.nfev, found.history.tolist(), [one.x.tolist() for one in found.optima])
"""


def test_interpreted_runs_equal_compiled_ones_and_compile_little(tmp_path):
    def printed(patience, **environment):
        command = [sys.executable, "-c", RUNS, patience]
        return subprocess.check_output(command, env=os.environ | environment)

    assert printed("inf", NUMBA_CACHE_DIR=str(tmp_path)) == printed("0")
    compiled = {path.name.split("-")[0] for path in tmp_path.rglob("*.nbc")}
    always = {"gaussian_process._matern", "gaussian_process._weighted_gaps"}
    assert compiled == {"algebra._plain_product", *always}


@given(*[st.floats(-1e150, 1e150)] * 3)
def test_the_fused_product_rounds_once(a, b, c):
    assert interpreter.fma(a, b, c) == float(Fraction(a) * Fraction(b) + Fraction(c))


@given(st.integers(0, 400))
def test_both_dot_products_sum_in_one_order(size):
    a, b = np.random.default_rng(size).normal(size=(2, size))
    assert interpreter.interpreted(algebra.dot)(a, b) == algebra.dot(a, b)


@given(st.integers(1, 20), st.integers(1, 20))
def test_both_factorisations_and_products_round_alike(size, rows):
    samples = np.random.default_rng(size).normal(size=(rows, size))
    matrix = samples.T @ samples + np.eye(size)
    upper, interpreted_upper = np.zeros((2, size, size))
    pivot = interpreter.call(algebra.cholesky, (matrix, interpreted_upper))
    assert pivot == algebra.cholesky(matrix, upper)
    assert np.array_equal(upper, interpreted_upper)
    steps = np.empty((rows, size))
    interpreter.call(algebra.product, (samples, upper, steps))
    assert np.array_equal(steps, algebra.multiply(samples, upper))


@kernel
def extremes(a, b):
    return min(a, b), max(a, b)


@given(*[st.sampled_from([np.nan, -np.inf, 1.0, 2.0])] * 2)
def test_a_nan_passes_min_and_max_alike(a, b):
    assert np.array_equal(interpreter.call(extremes, (a, b)), extremes(a, b), equal_nan=True)
