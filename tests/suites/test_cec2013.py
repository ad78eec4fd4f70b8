import pickle
from pathlib import Path

import numpy as np
import pytest

from valleys.suites import cec2013

GOLDEN = np.load(Path(__file__).parents[1] / "data" / "golden.npz")
FUNCTIONS = range(1, 29)


@pytest.mark.parametrize("dim", [2, 10, 30, 50, 100])
def test_golden_values(dim):
    values = np.array([cec2013(n, dim)(GOLDEN[f"x_D{dim}"]) for n in FUNCTIONS])
    wrong = ~(np.abs(values - GOLDEN[f"f_D{dim}"]) <= GOLDEN[f"tol_D{dim}"])
    assert [(n + 1, GOLDEN["labels"][j]) for n, j in np.argwhere(wrong)] == []


@pytest.mark.parametrize("dim", [2, 5, *range(10, 101, 10)])
def test_optimum_in_every_dimension(dim):
    for n in FUNCTIONS:
        problem = cec2013(n, dim)
        assert problem.f_opt == GOLDEN["f_opt"][n - 1]
        assert abs(problem(problem.x_opt) - problem.f_opt) <= 1e-9


def test_f8_plateau_has_no_holes():
    problem, rng = cec2013(8, 30), np.random.default_rng(0)
    assert problem(rng.uniform(-100, 100, (100_000, 30))).min() - problem.f_opt > 20.5
    problem = cec2013(8, 100)  # at its corners the cosine's argument passes 1e32
    assert problem(rng.choice([-100.0, 100.0], (20_000, 100))).min() - problem.f_opt > 20.5


def test_a_point_has_the_same_value_alone_and_in_any_batch():
    points = np.random.default_rng(1).uniform(-100, 100, (150, 30))
    for n in FUNCTIONS:
        problem = cec2013(n, 30)
        assert problem(points).tolist() == [problem(x) for x in points]


def test_problems_pickle_and_leave_their_argument_alone():
    x = np.ones(10)
    assert pickle.loads(pickle.dumps(cec2013(24, 10)))(x) == cec2013(24, 10)(x)
    assert (x == 1).all()


@pytest.mark.parametrize(("function", "dim", "cause"), [(29, 10, "function=29"), (1, 7, "dim=7")])
def test_unknown_problem(function, dim, cause):
    with pytest.raises(ValueError, match=cause):
        cec2013(function, dim)


def test_wrong_length():
    with pytest.raises(ValueError, match="give 10 numbers"):
        cec2013(1, 10)(np.zeros(9))
