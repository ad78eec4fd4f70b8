"""A number's unit is part of it, and a program's word that it failed outranks the number."""

import io
import json
import pickle
import shutil

import pytest

from valleys.problem.objective import SetupError
from valleys.programs.command import Command
from valleys.programs.failures import admitted_failure
from valleys.programs.logs import LogText
from valleys.programs.outputs import Output

TIMED = """BEGIN { t = 0.2 + (x - 1) ^ 2
  if (t < 1) printf "elapsed: %.3fms\\n", 1000 * t; else printf "elapsed: %.6fs\\n", t }"""


def read_in_turn(folder, *lines, copied=False, **keys):
    outputs = [
        Output("t", after="t", **keys),
        Output("cost", after="cost", record="high" not in keys),
    ]
    program = Command(["echo", "cost = 1;", "{line}"], folder, ["line"], None, outputs=outputs)
    program = pickle.loads(pickle.dumps(program)) if copied else program
    return [program(line=line).outputs["t"] for line in lines]


@pytest.mark.filterwarnings("ignore:t is printed in several units")
@pytest.mark.parametrize(
    ("lines", "keys", "numbers"),
    [
        (["t = 200 MPa", "t = 1500 MPa"], {"high": 250}, [200, 1500]),
        (["t = 200ms", "t = 1.2s", "t = 0", "t = 2 min"], {}, [200, 1200, 0, 120_000]),
        (["t (s) = 1.2", "t (ms) = 200"], {}, [1.2, 0.2]),
        (["t = 850ms", "t = 1.2"], {"unit": "s"}, [0.85, 1.2]),
        (["t = 850m", "t = 1.2", "t = 3 mV"], {"unit": "V"}, [0.85, 1.2, 0.003]),
        (["t = 850m", "t = 1.2km"], {"unit": "m"}, [850, 1200]),
        (["t = 300K"], {"unit": "K"}, [300]),
        (["t = 4.7K"], {"unit": "1"}, [4700]),
    ],
)
def test_an_output_is_kept_in_one_unit(tmp_path, lines, keys, numbers):
    assert read_in_turn(tmp_path, *lines, **keys) == numbers


@pytest.mark.parametrize(
    ("lines", "keys", "question"),
    [
        (["t = 850m"], {}, "may be a unit or a power of ten"),
        (["t = 850mV", "t = 1.2"], {}, "in no unit .* and in mV before"),
        (["t = 850ms", "t = 1.2s"], {"high": 900}, "which unit it and its limits have"),
        (["t = 850ms"], {"copied": True}, 'unit = "ms"'),
        (["t = 3 kg"], {"unit": "s"}, "cannot be converted"),
    ],
)
def test_where_the_unit_is_open_the_user_is_asked(tmp_path, lines, keys, question):
    with pytest.raises(SetupError, match=question):
        read_in_turn(tmp_path, *lines, **keys)


@pytest.mark.parametrize(("start", "least"), [(1.5, 200), (4, 0.2)])
def test_a_resumed_run_keeps_its_unit(cli, tmp_path, start, least):
    (tmp_path / "timed.awk").write_text(TIMED)
    (tmp_path / "p.toml").write_text(
        f'command = ["awk", "-v", "x={{x}}", "-f", "timed.awk"]\nx0 = [{start}]\nseed = 0\n'
        'journal = "j.jsonl"\n[variables]\nx = [-2, 4]\n[outputs]\ntime = { after = "elapsed" }\n'
    )
    for budget in (1, 3, 5, 40):
        result = json.loads(cli("minimize", "p.toml", f"--budget={budget}", "--json")[0])
    assert result["fun"] == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize(
    ("line", "has_failed"),
    [
        ("tran simulation(s) aborted", True),
        ("--> FOAM FATAL ERROR:", True),
        (" Error termination via Lnk1e", True),
        ("0 runs failed", False),
        ("jobs failed: 0", False),
        ("non-fatal error in the mesh", False),
        ("solver diverged, retrying with a smaller step", False),
        ("fatal: not a git repository", False),
    ],
)
def test_a_programs_own_word(line, has_failed):
    assert bool(admitted_failure(LogText(io.BytesIO(line.encode())))) == has_failed


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice on the PATH")
def test_an_aborted_simulation_has_failed_and_check_shows_why(cli, tmp_path):
    (tmp_path / "p.toml").write_text(
        'command = ["ngspice", "-b", "deck.cir"]\ntemplates = ["deck.cir"]\n'
        '[variables]\nR = [500, 1500]\n[outputs]\npeak = { after = "peak" }\n'
    )
    deck = (
        "Charging\nV1 in 0 PULSE(0 1 0 1n 1n 1 2)\nR1 in out {R}\nC1 out 0 1n\n%s"
        ".control\ntran 10n 10u\nmeas tran peak MAX v(out)\nquit\n.endc\n.end\n"
    )
    (tmp_path / "deck.cir").write_text(deck % "")
    assert "    from: peak = 9.9" in cli("minimize", "p.toml", "--check")[0]
    chatter = "B1 x 0 V = time > 0.5u ? (v(x) > 0.5 ? 0 : 1) : 0\nR2 x 0 1k\n"
    (tmp_path / "deck.cir").write_text(deck % chatter)
    assert "simulation(s) aborted" in cli("minimize", "p.toml", "--check", code=1)[0]
    (tmp_path / "deck.cir").write_text(deck % ".param R=1k\nR2 out 0 {2*R}\n")
    assert "write .param R={R}" in cli("minimize", "p.toml", "--check", code=2)[1]
