"""A periodic variable has no ends."""

import numpy as np
import pytest
from helpers import PRECISE_METHODS, Spy
from hypothesis import given
from hypothesis import strategies as st

import valleys
from valleys.problem.space import Space

ANGLE = valleys.Periodic(0, 2 * np.pi)


@pytest.mark.parametrize("at", [0, 1e-3, -0.2, 2])
@pytest.mark.parametrize("gap", [0, np.inf])
def test_one_valley_is_listed_once_wherever_the_seam_cuts_it(at, gap):
    found = valleys.find_optima(
        lambda x: -np.cos(x - at).sum(), [ANGLE] * 3, gap=gap, budget=2500, seed=0
    )
    assert len(found.optima) == 1 and found.fun == pytest.approx(-3, abs=1e-10)


def test_the_valleys_around_a_circle_are_all_found_and_no_others():
    def fun(x):
        return -np.cos(3 * x[0]) - 0.1 * np.cos(x[0] - 1) + (x[1] - 0.5) ** 2

    found = valleys.find_optima(fun, [ANGLE, (0, 1)], gap=np.inf, budget=2000, seed=0)
    assert sorted(round(one.x[0] * 3 / 2 / np.pi) % 3 for one in found.optima) == [0, 1, 2]


@pytest.mark.parametrize("method", PRECISE_METHODS)
def test_every_method_keeps_the_range_and_lists_nothing_at_the_seam(method):
    spy = Spy(lambda x: -np.cos(x + 0.1).sum(axis=-1))
    found = valleys.minimize(spy, [ANGLE] * 2, method=method, budget=4000, vectorized=True, seed=0)
    assert spy.points.min() >= 0 and spy.points.max() <= 2 * np.pi
    assert found.fun < -2 + 1e-6 and len(found.optima) == 1


@pytest.mark.parametrize(
    "options", [{}, {"constraints": lambda x: np.sin(x[0]) - 0.5}, {"batch_size": 4}]
)
@pytest.mark.parametrize("budget", [40, 500])
def test_a_search_goes_through_the_seam(options, budget):
    found = valleys.minimize(
        lambda x: -np.cos(x + 0.05).sum(),
        [ANGLE] * 2,
        x0=[0.2, 0.2 + 4 * np.pi],
        budget=budget,
        seed=0,
        **options,
    )
    assert found.fun < -2 + 1e-3 and len(found.optima) == 1


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.integers(-2, 2))
def test_whole_turns_change_neither_a_point_nor_a_distance(numbers, turns):
    space, (a, b) = Space([valleys.Periodic(-180, 180), (0, 1)]), np.reshape(numbers, (2, 2))
    turned, lattice = a + np.array([turns, 0]), space.lattice
    first, second = space.decode(np.array([a, turned]))
    assert np.cos(np.radians(first[0] - second[0])) == pytest.approx(1) and abs(first[0]) <= 180
    assert lattice.distances(turned[None], b[None]).item() == pytest.approx(
        lattice.distance(a, b), abs=1e-9
    )
    assert abs(lattice.offsets(a, b)[0]) <= 0.5 and 0 <= lattice.wrapped(a)[0] < 1


def test_a_problem_file_has_it(cli, tmp_path):
    (tmp_path / "f.py").write_text(
        "import math\ndef f(a, n):\n    return n - math.cos(math.radians(a))\n"
    )
    variables = (
        "a = {low = 0, high = 360, periodic = true}\nn = {low = 0.3, high = 0.5, step = 0.1}"
    )
    (tmp_path / "p.toml").write_text(
        f'objective = "f.py:f"\nbudget = 600\n[variables]\n{variables}'
    )
    cli("optima", "p.toml", "--seed", 0, "--csv", "optima.csv")
    (row,) = (tmp_path / "optima.csv").read_text().splitlines()[1:]
    assert row.split(",")[1] == "0.3"
