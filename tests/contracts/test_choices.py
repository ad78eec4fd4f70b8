"""`Choice` and `Integer(log=True)`."""

import csv
import json
import pickle
import sys

import numpy as np
import pytest
from helpers import ALL_METHODS, Spy, same_run
from hypothesis import given
from hypothesis import strategies as st
from problems.choice import SIZES, problem

import valleys
from valleys import Choice, Integer
from valleys.problem.points import as_points
from valleys.problem.space import Space

BOX = {
    "wood": Choice(["oak", "pine", None]),
    "size": Choice([0.1, 0.25, 0.5], ordered=True),
    "depth": (0, 3),
}


def cost(wood, size, depth):
    return (
        {"oak": 2, "pine": 1, None: 0}[wood] + abs(size - 0.25) + (depth - (2 if wood else 1)) ** 2
    )


def test_names_get_the_option_and_x_its_index(tmp_path):
    options = {"budget": 200, "seed": 0, "x0": {"wood": "pine", "size": 0.5, "depth": 0}}
    result = valleys.minimize(cost, BOX, journal=tmp_path / "run.jsonl", **options)
    assert result.params == {"wood": None, "size": 0.25, "depth": pytest.approx(1)}
    assert (result.x[:2].tolist(), result.history[0, 1]) == ([2, 1], 5.25)
    assert "wood=None, size=0.25" in str(pickle.loads(pickle.dumps(result)))
    assert json.loads(json.dumps(result.to_dict()))["params"]["wood"] is None
    assert len(result.plot().axes) == 2
    assert same_run(
        result, valleys.minimize(np.vectorize(cost, [float]), BOX, vectorized=True, **options)
    )
    assert same_run(result, valleys.minimize(cost, BOX, journal=tmp_path / "run.jsonl", **options))
    with pytest.raises(ValueError, match="different problem"):
        valleys.minimize(
            cost, BOX | {"wood": Choice(["pine", "oak", None])}, journal=tmp_path / "run.jsonl"
        )


@pytest.mark.parametrize("name", ["interacting", "many and moving", "rotating valley"])
def test_options_that_interact_move_the_optimum_or_are_many(name):
    value, (counts, dim) = problem(name, 1), SIZES[name]
    box, size = [Choice(range(count)) for count in counts] + [(-5, 5)] * dim, len(counts)
    options = {"budget": 500 * len(box), "target": 1e-6, "seed": 0}
    assert (
        valleys.minimize(lambda x: value(x[:size].astype(int), x[size:]), box, **options).stop
        == "target"
    )


@pytest.mark.parametrize("batch_size", [1, 4])
def test_no_option_is_a_neighbour_of_another(batch_size):
    spy = Spy(lambda x: (x[0] != 20) + np.sum(np.cos(9 * x[1:]) + x[1:] ** 2))
    valleys.minimize(
        spy, [Choice(range(41)), (-3, 3), (-3, 3)], budget=20_000, batch_size=batch_size, seed=0
    )
    others = spy.points[spy.points[:, 0] != 20, 0]
    assert np.mean(np.abs(others - 20) <= 3) < 0.25  # by chance, 0.15


def test_a_small_space_of_choices_is_exhausted():
    spy = Spy(lambda x: x[0] * x[1] % 5)
    result = valleys.minimize(spy, [Choice(["a", "b", "c", "d"]), Integer(1, 9, log=True)], seed=0)
    assert (result.stop, result.nfev, len(np.unique(spy.points, axis=0))) == ("exhausted", 37, 36)
    assert spy.points[-1].tolist() == result.x.tolist()


@pytest.mark.parametrize("method", [name for name in ALL_METHODS if name != "auto"])
def test_other_methods_take_ordered_choices_only(method):
    with pytest.raises(ValueError, match="cannot search unordered choices"):
        valleys.minimize(cost, BOX, method=method)
    ordered = valleys.minimize(
        lambda size: cost(None, size, 1), {"size": BOX["size"]}, method=method
    )
    assert ordered.params == {"size": 0.25}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Choice([]), "no options"),
        (lambda: Choice("oak"), "no list"),
        (lambda: Choice({"a", "b"}), "no list"),
        (lambda: Choice([1, 2, 1]), "twice"),
        (lambda: Space([Integer(0, 9, log=True)]), "not positive"),
        (
            lambda: as_points(Space(BOX), "x0", {"wood": "ash", "size": 0.1, "depth": 1}),
            "give one of",
        ),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()


@given(st.integers(1, 50), st.integers(1, 10**6), st.booleans(), st.floats(0, 1))
def test_the_lattice_and_the_space_agree(low, extent, log, along):
    space = Space([Integer(low, low + extent, log)])
    index = space.lattice.index(np.array([[along]]))
    assert space.decode(space.lattice.place(index)) == low + index
    assert abs(space.decode(np.array([[along]])) - low - index) <= 1


def test_log_integers_are_sampled_evenly_over_their_magnitudes():
    spy = Spy(lambda x: 0)
    valleys.minimize(
        spy, [Integer(8, 8192, log=True), (0, 1)], budget=100, method="spsrdemms", seed=0
    )
    assert 100 < np.median(spy.points[:, 0]) < 600
    assert not (spy.points[:, 0] % 1).any()


def test_in_a_problem_file_a_command_and_tables(cli, tmp_path):
    script = "import sys; print((sys.argv[1] != '=red oak; ls') + abs(int(sys.argv[2]) - 64))"
    command = json.dumps([sys.executable, "-S", "-c", script, "{wood}", "{n}"])
    variables = 'wood = { choice = ["pine", "=red oak; ls"] }\n'
    variables += "n = { low = 62, high = 65, integer = true, log = true }"
    (tmp_path / "p.toml").write_text(f"command = {command}\n[variables]\n{variables}")
    cli("minimize", "p.toml", "--csv=best.csv")
    assert [*csv.reader((tmp_path / "best.csv").read_text().splitlines())][1][:3] == [
        "'=red oak; ls",
        "64",
        "0.0",
    ]
    again = json.loads(cli("minimize", "p.toml", "--known=best.csv", "--budget=1", "--json")[0])
    assert again["params"] == {"wood": "=red oak; ls", "n": 64}


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("discrete", [valleys.Choice([0, 1, 2]), valleys.Integer(0, 2)])
def test_a_slow_simulator_is_not_asked_twice_for_one_design(discrete, asynchronous):
    designs = []

    def simulate(x):
        designs.append(x.tobytes())
        return valleys.Outcome(np.sum((x - 1) ** 2), [x @ x - 2])

    box = [(-2, 3), (-2, 3), discrete]
    result = valleys.minimize(simulate, box, budget=300, seed=0, asynchronous=asynchronous)
    assert (len(set(designs[:-1])), len(designs), result.nfev) == (299, 300, 300)
    assert result.fun == pytest.approx(2 * (1 - 0.5**0.5) ** 2, abs=1e-6)
