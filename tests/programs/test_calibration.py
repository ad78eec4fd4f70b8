"""`valleys fit PROBLEM.toml`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from valleys.programs.curves import CurveError, Wanted, curve_at

EXAMPLE = Path(__file__).parents[2] / "examples" / "calibration"
SOLVER = """#!/bin/sh
awk -v a="$1" -v k="$2" 'BEGIN { print "step time level"
  for (t = 0; t <= (k > 5 ? 2 : 4.001); t += 0.02)
    printf "%d %.6g %.6g\\n", n++, t, a * exp(-k * t) }'
"""
PROBLEM = """command = ["./solve", "{a}", "{k}"]
keep = "best"
x0 = { a = 1, k = 6 }
[variables]
a = [0.1, 10]
k = { low = 0.01, high = 20, log = true }
[outputs]
level = { column = 3, along = 2, data = "measured.csv" }
"""


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_ngspice_is_calibrated_on_two_curves(cli, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path / "case")
    arguments = "fit", "case/problem.toml", "--json", "--budget=300", "--journal=run.jsonl"
    found = json.loads(cli(*arguments, "--seed=1", "--workers=2", "--plot", "fit.png")[0])
    for name, true in {"R": 12, "L": 220, "C": 2.2, "leak": 8}.items():
        assert abs(found["params"][name] - true) < 3 * found["errors"][name] < 0.15 * true
    assert not found["notes"] and (tmp_path / "fit.png").stat().st_size > 10_000
    (tmp_path / "case" / "gain.csv").write_text("1e5,0,1\n2e5,1,1\n")
    assert "different problem" in cli(*arguments, code=2)[1]


@pytest.fixture
def decay(tmp_path):
    (tmp_path / "solve").write_text(SOLVER)
    (tmp_path / "solve").chmod(0o755)
    (tmp_path / "p.toml").write_text(PROBLEM)
    times = np.linspace(0.03, 4, 50)
    measured = 3 * np.exp(-0.8 * times) + np.random.default_rng(0).normal(0, 0.02, 50)
    np.savetxt(tmp_path / "measured.csv", np.column_stack([times, measured]), delimiter=",")
    return times, measured


def test_six_digits_give_the_errors_of_an_exact_model(cli, tmp_path, decay):
    from scipy.optimize import curve_fit

    values, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), *decay)
    assert "it covers 0 to 1.98" in cli("fit", "p.toml", "--check", code=1)[0]
    assert "50 rows of measured.csv" in cli("fit", "p.toml", "--check", "--start", "k=1")[0]
    found = json.loads(cli("fit", "p.toml", "--json", "--seed", 0, "--covariance", "classical")[0])
    errors = np.sqrt(covariance.diagonal())
    assert (abs(found["x"] - values) < 0.05 * errors).all()
    assert found["failures"] > 0 and found["nfev"] < 400
    assert [*found["errors"].values()] == pytest.approx(errors, 0.01)
    (kept,) = (tmp_path / "p.runs").iterdir()
    assert json.loads((kept / "evaluation.json").read_text())["variables"] == found["params"]
    assert f"({found['failures']} failed)" in cli("fit", "p.toml", "--seed", 0)[0]
    assert "run valleys fit" in cli("minimize", "p.toml", code=2)[1]


def test_a_misfit_gets_its_note(cli, tmp_path, decay):
    np.savetxt(tmp_path / "measured.csv", np.column_stack([decay[0], decay[1] + 0.3]))
    assert "pattern" in cli("fit", "p.toml", "--local", "--start", "k=1")[0]


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n1 2\n1 2\n2 4\n",
        "t,v\n2,4\n1,2\n0,0\n",
        "Run 7\n3 nodes\nt;v\n0,0;0\n1,0;2\n\x0c\nt;v\n1,999995;4\nTotal time 0.3\n",
        "Index time v(out)\n---\n0 0 0\n\x0c\nIndex time v(out)\n---\n1 2 4\n",
        "0 0\n# restart 2\nWarning: small step\n2 4\n",
        "0.0D+00 0.0D+00\n2.0D+00 4.0D+00\n",
    ],
)
def test_a_curve_is_found_in_a_log(text):
    assert curve_at(np.array([0.5, 2]), text, Wanted(), Wanted()) == pytest.approx([1, 4], 1e-4)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("0 0\n1.99 4\n", "never extrapolated"),
        ("0.6 0\n2 4\n", "never extrapolated"),
        ("0 0\n1 ****\n2 4\n", "line 2 of its table cannot be read"),
        ("0 0\n1.000********\n2 4\n", "line 2 of its table cannot be read"),
        ("0 0\nN/A N/A\n2 4\n", "line 2 of its table cannot be read"),
        ("0 0\n1\n1.5 3\n2 4\n", "line 2 of its table cannot be read"),
        ("0 0\n2 4\n3.000********\n", "line 3 of its table cannot be read"),
        ("Index time v(a) v(b)\n0 0 0 0\n1 2 4 5\n", "give column and along"),
        ("0 0\n1 nan\n2 4\n", "no finite number at 1"),
        ("0 0\n2 4\n0 0\n2 5\n", "turns back"),
        ("diverged\n", "no rows"),
    ],
)
def test_a_broken_curve_is_a_failure(text, why):
    with pytest.raises(CurveError, match=why):
        curve_at(np.array([0.5, 2]), text, Wanted(), Wanted())
