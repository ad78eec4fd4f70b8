"""`valleys minimize` and `valleys optima`, as real processes."""

import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import valleys
from valleys.files.functions import UserFunction
from valleys.programs.command import Command, CommandError

EXAMPLE = Path(__file__).parents[2] / "examples" / "external" / "problem.toml"
MODEL = """
import pathlib, time
def loss(x):
    print("chatter")
    return (x[0] - 1) ** 2 + (x[1] - 20) ** 2
def broken(x):
    return 1 / 0 if x[0] > 0.9 else x[0]
def slow(x):
    with open("calls", "a") as file:
        file.write("x")
    time.sleep(0.02)
    return x[0]
def wells(**variables):
    return sum((value**2 - 1) ** 2 for value in variables.values())
"""
FAMILY = """
import pathlib, subprocess, sys, time
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(200)"])
pathlib.Path(f"{child.pid}.pid").touch()
time.sleep(200)
"""


@pytest.fixture(autouse=True)
def model(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)


def program(script, folder, *arguments, timeout=None):
    return Command([sys.executable, "-c", script, *arguments, "{x}"], folder, ["x"], timeout)


def all_dead(folder):
    states = [Path(f"/proc/{file.stem}/stat") for file in folder.glob("*.pid")]
    return states and all(not state.exists() or " Z " in state.read_text() for state in states)


def test_a_benchmark_gives_the_result_of_the_library(cli):
    out, err = cli("minimize", "cec2013:12", "--dim", 5, "--budget", "2e3", "--seed", 3, "--json")
    problem = valleys.suites.cec2013(12, 5)
    assert json.loads(out) == valleys.minimize(problem, budget=2000, seed=3).to_dict()
    assert err == ""


@pytest.mark.parametrize("source", [["model.py:loss"], ["model:loss", "--workers=2"]])
def test_a_python_function_whose_prints_stay_out_of_the_result(cli, source):
    out, err = cli(
        "minimize", *source, "--bounds=-5:5,10:200", "--budget=150", "--json", "--progress"
    )
    assert json.loads(out)["x"] == pytest.approx([1, 20], abs=1e-3)
    assert "chatter" in err
    assert "150 evaluations" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("cec2013:12", "--dim"),
        ("model.py:los --bounds=0:1", "Did you mean 'loss'"),
        ("absent.py:loss --bounds=0:1", "no file"),
        ("absent:loss --bounds=0:1", "no module"),
        ("model.py:loss --bounds=0-1", "--bounds=0-1"),
        ("model.py:loss --bounds=0:1'000", "not understood"),
        ("model.py:loss --bounds=0:1,0:1 --dim 3", "--dim is 3"),
        ("model.py:loss --bounds=0:1 --method cmaes", "Did you mean 'cma-es'"),
        ("model.py:loss --bounds=0:1 --plot absent/x.png", "--plot"),
        ("model.py:loss --bounds=0:1 --journal absent/x", "journal="),
        ("absent.toml", "absent.toml cannot be read"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(cli, arguments, cause):
    out, err = cli("minimize", *arguments.split(), code=2)
    assert cause in err
    assert (out, "Traceback" in err) == ("", False)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_in_the_objective_shows_its_own_traceback_and_the_result(cli, workers):
    out, err = cli(
        "minimize", "model.py:broken", "--bounds=0:1", "--workers", workers, "--seed=0", code=1
    )
    assert 'model.py", line 7, in broken' in err
    assert "while evaluating fun at x = [" in err
    assert "evaluation/" not in err
    assert "An error ended the run" in out


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_prints_the_best_so_far(cli, tmp_path, wait_until, workers):
    process = cli.start("minimize", "model.py:slow", "--bounds=0:1", "--json", "--workers", workers)
    wait_until(lambda: (tmp_path / "calls").exists() and (tmp_path / "calls").stat().st_size > 5)
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, result["stop"], result["success"]) == (130, "interrupted", True)


def test_optima_as_a_table_that_known_reads_back(cli, tmp_path):
    variables = '[variables]\n"=SUM(A1)" = [-2, 2]\nb = {low = -2, high = 2}'
    (tmp_path / "p.toml").write_text(f'objective = "model.py:wells"\nbudget = 3000\n{variables}')
    assert (
        "4 at the best value found"
        in cli("optima", "p.toml", "--seed=0", "--csv=o.csv", "--plot=o.svg")[0]
    )
    header, *rows = csv.reader((tmp_path / "o.csv").read_text().splitlines())
    assert (header, len(rows)) == (["'=SUM(A1)", "b", "fun", "is_global"], 4)
    assert (tmp_path / "o.svg").stat().st_size
    result = json.loads(cli("minimize", "p.toml", "--known=o.csv", "--budget=1", "--json")[0])
    assert result["fun"] == float(rows[0][2])


def test_the_external_example(cli):
    result = json.loads(cli("minimize", EXAMPLE, "--workers=2", "--seed=0", "--json")[0])
    assert (result["params"]["stages"], result["nfev"]) == (4, 150)
    assert result["fun"] == pytest.approx(6.3431, abs=1e-3)


@pytest.mark.parametrize(
    ("printed", "value"),
    [(r"log\n 1.5D+02 \n\n", 150), ("-1.25-100", -1.25e-100), ("Infinity", float("inf"))],
)
def test_the_last_line_is_the_value(tmp_path, printed, value):
    assert program(f"print('{printed}')", tmp_path)(x=0.0) == value


def test_arguments_are_exact_and_meet_no_shell_and_scratch_is_private(tmp_path):
    script = (
        "import os, sys; print(0);"
        "print(*sys.argv[1:4], os.listdir(sys.argv[3]), sep='\\n', file=open('seen', 'w'))"
    )
    program(script, tmp_path, "{x}", "$(touch hacked); {{x}}", "{workdir}")(x=0.1 + 0.2)
    value, text, workdir, listing = (tmp_path / "seen").read_text().splitlines()
    assert (value, text, listing) == ("0.30000000000000004", "$(touch hacked); {x}", "[]")
    assert not Path(workdir).exists()


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("import sys; sys.exit('mesh ' + 'collapsed')", r"(?s)status 1.*mesh collapsed.*-c "),
        ("print('1,234')", "'1,234' on stdout"),
        ("print('300 150.0000')", "'300 150.0000' on stdout"),
        ("print('300\\u202f150')", "on stdout"),
        ('print("1\'234")', "on stdout"),
        ("print('150.25-300')", "on stdout"),
        ("print('7' + ' ' * 70_000 + '5')", "on stdout"),
        ("pass", "'' on stdout"),
    ],
)
def test_a_failure_shows_the_command_and_its_stderr(tmp_path, script, cause):
    with pytest.raises(CommandError, match=cause):
        program(script, tmp_path)(x=0.0)


def test_a_timeout_ends_the_whole_process_group(tmp_path, wait_until):
    with pytest.raises(CommandError, match="timeout"):
        program(FAMILY.replace("{child.pid}", "{{child.pid}}"), tmp_path, timeout=2)(x=0.0)
    wait_until(lambda: all_dead(tmp_path))


@pytest.mark.parametrize(
    ("workers", "how"),
    [
        (1, signal.SIGINT),
        (2, signal.SIGINT),
        (2, signal.SIGTERM),
        (1, signal.SIGHUP),
        (2, signal.SIGHUP),
    ],
)
def test_ctrl_c_ends_every_process_group(cli, tmp_path, wait_until, workers, how):
    (tmp_path / "family.py").write_text(FAMILY)
    command = json.dumps([sys.executable, "family.py", "{x}"])
    (tmp_path / "p.toml").write_text(f"command = {command}\n[variables]\nx = [0, 1]")
    process = cli.start("minimize", "p.toml", "--workers", workers)
    wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == workers)
    process.send_signal(how)
    assert "interrupted" in process.communicate(timeout=60)[0]
    assert process.returncode == 130
    wait_until(lambda: all_dead(tmp_path))


def test_under_nohup_a_hang_up_changes_nothing(tmp_path, wait_until):
    arguments = [
        "minimize",
        "model.py:slow",
        "--bounds=0:1",
        "--budget",
        "60",
        "--workers",
        "2",
        "--json",
    ]
    command = ["nohup", sys.executable, "-m", "valleys", *arguments]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen(command, **options) as process:
        wait_until((tmp_path / "calls").exists)
        os.killpg(process.pid, signal.SIGHUP)
        assert json.loads(process.communicate(timeout=60)[0])["nfev"] == 60
    assert (tmp_path / "calls").stat().st_size == 60


def test_output_that_compiled_code_has_buffered_stays_off_stdout(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    (tmp_path / "native.py").write_text("""import atexit, ctypes
libc = ctypes.CDLL(None)
libc.fdopen.restype = ctypes.c_void_p
own = ctypes.c_void_p(libc.fdopen(1, b"w"))
atexit.register(libc.fputs, b"unit 6 closed", own)  # as Fortran does, on its way out
def loss(x):
    libc.puts(b"solver converged")
    return x @ x""")
    out, err = cli.cold("minimize", "native.py:loss", "--bounds=0:1", "--budget=5", "--json")
    assert json.loads(out)["nfev"] == err.count("solver converged") == 5
    assert "unit 6 closed" in err


def test_a_model_file_is_loaded_once_under_its_own_name(cli, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "tank.py").write_text("""import multiprocessing, numba
last = {}
@numba.njit(cache=True)
def square(x):
    return x * x
def part(x):
    return square(x)
def loss(x):
    last["x"] = x
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return square(x) + pool.apply(part, [x])
def limit(x):
    return last["x"] - 2""")
    keys = 'objective = "parts/tank.py:loss"\nconstraints = ["parts/tank.py:limit"]\nbudget = 1'
    (tmp_path / "p.toml").write_text(f"{keys}\n[variables]\nx = [0, 1]")
    cli("minimize", "p.toml")
    plain = [sys.executable, "-c", "import tank; print(tank.square(3.0))"]
    assert subprocess.check_output(plain, cwd=tmp_path / "parts") == b"9.0\n"


def test_a_model_file_does_not_displace_a_module_of_the_same_name(tmp_path):
    (tmp_path / "json.py").write_text("def loss(x):\n    return 4")
    assert UserFunction("json.py:loss", tmp_path)(0) == 4
    assert sys.modules["json"] is json
