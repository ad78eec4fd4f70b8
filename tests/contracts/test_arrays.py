"""`Array` and `Stepped`, with the other options."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import valleys
from valleys import Array, Choice, Integer, Periodic, Stepped
from valleys.problem.space import Space

WANTED = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
NAMED = {"grid": Array((0, 9), (3, 2)), "angle": (0, 60)}
SITES = np.random.default_rng(3).uniform(0, 1, (40, 2))


def loss(grid, angle):
    return np.sum((grid - WANTED) ** 2, axis=(-2, -1)) + (angle - 30) ** 2


def slopes(grid, angle):
    return {"grid": 2 * (grid - WANTED), "angle": 2 * (angle - 30)}


def missed(sensors):
    distances = ((SITES[:, None] - sensors) ** 2).sum(2)
    return np.prod(1 - 0.9 * np.exp(-distances / 0.05), 1).mean()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"vectorized": True},
        {"jac": slopes},
        {"jac": slopes, "vectorized": True},
        {"x0": {"grid": np.ones((3, 2)), "angle": 5}, "sigma0": {"grid": 2, "angle": 9}},
        {"constraints": lambda grid, angle: grid[0] - 8},
        {"workers": ThreadPoolExecutor(3)},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_name_may_stand_for_an_array(options):
    found = valleys.minimize(loss, NAMED, budget=3000, seed=0, **options)
    assert found.params["grid"] == pytest.approx(WANTED, abs=1e-3)
    assert found.x.shape == (7,)
    assert np.shape(json.loads(json.dumps(found.to_dict()))["params"]["grid"]) == (3, 2)


def test_tables_and_plots_keep_the_names(tmp_path):
    journal = tmp_path / "run.jsonl"
    first = valleys.minimize(loss, NAMED, budget=1200, seed=0, journal=journal)
    assert valleys.read_journal(journal).columns[4] == "grid[1][1]"
    assert first.plot().axes[1].get_xticklabels()[3].get_text() == "grid[1][1]"
    assert valleys.minimize(loss, NAMED, budget=1, known=journal).fun <= first.fun


def test_all_of_the_bounds_may_be_one_array():
    def with_slopes(x):
        return np.sum((x - WANTED) ** 2), 2 * (x - WANTED)

    box = Array([(0, 9), (1, 7)], (3, 2))
    rules = {"corner": lambda x: x[2, 1] - 5}
    found = valleys.minimize(
        with_slopes, box, jac=True, x0=np.ones((3, 2)), constraints=rules, budget=300, seed=0
    )
    assert found.x == pytest.approx([1, 2, 3, 4, 5, 5], abs=1e-4)
    assert "corner binds" in str(found)


def test_each_kind_of_entry_reaches_the_objective_as_its_own_type():
    seen = []
    box = {
        "counts": Array(Integer(0, 3), 2),
        "woods": Array(Choice(["oak", "elm"]), 2),
        "mixed": [(0, 1), Periodic(0, 360)],
        "gauges": Array(Stepped(0.1, 0.35, 0.1), 2),
    }
    valleys.minimize(lambda **given: seen.append(given) or 1.0, box, budget=30, seed=0)
    assert seen[0]["counts"].dtype == int
    assert {wood for one in seen for wood in one["woods"]} == {"oak", "elm"}
    assert {gauge for one in seen for gauge in one["gauges"]} == {0.1, 0.2, 0.3}


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (lambda: Array((0, 1), 0), "shape=0"),
        (lambda: Array((0, 1), (2, 1.5)), "shape=1.5"),
        (lambda: Array((0, 1), 10**12), "limit on dimension"),
        (lambda: Array([(0, 1)] * 3, (4, 2)), "3 entries for the shape"),
        (lambda: [Array((0, 1), 2)], "name the entries"),
        (lambda: {"a": Array((1, 0), 2)}, "reversed"),
        (lambda: {"a": Array((0, 1), 2), "a[0]": (0, 1)}, "rename"),
        (lambda: [Stepped(0, 1, 0)], "step=0"),
        (lambda: [Stepped(0, 1, 3)], "smaller step"),
        (lambda: ([0, 0, 0], [1, 2, 3]), "transpose"),
        (lambda: ([-5, -5], [5, 5]), "transpose"),
    ],
)
def test_bad_bounds_are_refused_with_a_remedy(bounds, message):
    with pytest.raises((TypeError, ValueError), match=message):
        valleys.minimize(pytest.fail, bounds())


@given(st.integers(-999, 999), st.integers(1, 50), st.integers(1, 40), st.integers(0, 3))
def test_a_stepped_variable_takes_exactly_the_typed_decimals(low, step, count, places):
    values = [float(f"{low + k * step}e-{places}") for k in range(count + 1)]
    space = Space([Stepped(values[0], values[-1], float(f"{step}e-{places}"))])
    cells = (np.arange(count + 1)[:, None] + 0.5) / (count + 1)
    assert space.decode(cells).ravel().tolist() == values
    assert space.encode(np.array(values)[:, None]) == pytest.approx(cells)


def test_stepped_amounts_meet_a_total_and_resume(tmp_path):
    box = [Stepped(0, 1, 0.05)] * 4
    options = {"constraints": LinearConstraint(np.ones(4), 1, 1), "journal": tmp_path / "j"}

    def cost(x):
        return np.sum((x - [0.11, 0.19, 0.32, 0.39]) ** 2)

    valleys.minimize(cost, box, budget=20, seed=0, **options)
    assert valleys.minimize(cost, box, budget=900, **options).x.tolist() == [0.1, 0.2, 0.3, 0.4]
    with pytest.raises(ValueError, match=r"the nearest is 0\.1"):
        valleys.minimize(cost, box, x0=[0.11, 0, 0, 0])


@pytest.mark.parametrize("search", [valleys.minimize, valleys.find_optima])
def test_interchangeable_items_list_each_design_once(search):
    options = {"gap": 0.03} if search is valleys.find_optima else {}
    box = Array((0, 1), (4, 2), interchangeable=True)
    found = search(missed, box, budget=15_000, seed=0, **options)
    depths = [round(one.fun, 6) for one in found.optima]
    assert len(set(depths)) == len(depths) > bool(options)


def test_items_are_matched_across_a_seam():
    lattice = Space(Array(Periodic(0, 1), 3, interchangeable=True)).lattice
    matched = lattice.matched(np.array([0.3, 0.6, 0.99]), np.array([0.01, 0.31, 0.61]))
    assert matched.tolist() == [0.99, 0.3, 0.6]


def test_ask_and_tell_by_name():
    box = {"wood": Choice(["oak", "elm"]), "depths": Array((0, 9), 2)}
    optimizer = valleys.Optimizer(box, budget=120, seed=0)
    while not optimizer.done:
        asked = optimizer.ask(named=True)
        values = [(one["wood"] == "oak") + np.sum((one["depths"] - 4) ** 2) for one in asked]
        optimizer.tell(asked, values)
    assert (optimizer.result.params["wood"], optimizer.result.nfev) == ("elm", 120)
    with pytest.raises(TypeError, match="journal"):
        pickle.dumps(optimizer)
    with pytest.raises(ValueError, match="mapping"):
        valleys.Optimizer([(0, 1)]).ask(named=True)


def test_fits_and_campaigns():
    found = valleys.least_squares(lambda a: np.repeat(a, 2) - [1, 2, 4, 5], {"a": Array((0, 9), 2)})
    assert found.params["a"] == pytest.approx([1.5, 4.5])
    assert found.intervals()["a[1]"][0] < 4.5
    assert found.derive(lambda a: a.sum())[0] == pytest.approx(6)
    assert "a[1]" in str(found)
    rows = valleys.suggest({"t": Array(Stepped(10, 90, 5), 2)}, None, n=5, seed=0)
    assert list(rows) == ["t[0]", "t[1]"]
    assert not (rows % 5).any(axis=None)


def test_a_problem_file_counts_them(cli, tmp_path):
    (tmp_path / "run.sh").write_text(
        "awk -v a=$1 -v b=$2 '{ print (a - 1) ^ 2 + (b - 2) ^ 2 + ($1 - b) ^ 2 }' deck.in\n"
    )
    (tmp_path / "deck.in").write_text("{t[1]}\n")
    (tmp_path / "p.toml").write_text(
        'command = ["sh", "run.sh", "{t}"]\ntemplates = ["deck.in"]\nkeep = "best"\n'
        "x0 = { t = [0, 0] }\n[variables]\nt = { low = 0, high = 3, step = 1, count = 2 }\n"
    )
    assert "t = 0 0" in cli("minimize", "p.toml", "--check")[0]
    assert "t=[1, 2]" in cli("minimize", "p.toml", "--csv", "o.csv", "--journal", "j.jsonl")[0]
    assert (tmp_path / "o.csv").read_text().startswith("t[0],t[1],fun,is_global\n1,2,0")
    assert len(list((tmp_path / "p.runs").iterdir())) == 1
    assert "t[1] = 2" in cli("report", "j.jsonl")[0]
    cli("suggest", "p.toml", "sheet.csv", "-n", 3)
    assert (tmp_path / "sheet.csv").read_text("utf-8-sig").startswith("t[0],t[1],fun\n0,0")
