"""An output is the number that the program printed, or a failure."""

import io
import json
import math
import shutil
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from valleys.programs.logs import LogText
from valleys.programs.outputs import MissingOutputError, Output


def read(text, encoding="utf-8", stderr="", **how):
    logs = (LogText(io.BytesIO(part.encode(encoding))) for part in (text, stderr))
    return Output("mass", **how).read(*logs, Path()).number


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("mass = 1\nmass=-.5D+02kg 7", -50),
        ("mass [kg/m^2] ....... 12.5", 12.5),
        ("mass.......12.5", 12.5),
        ("mass (kg/m3): 1.25D+01", 12.5),
        ("mass (1/s) 12.5", 12.5),
        ("mass (at 300 K) = 12.5", 12.5),
        ("mass [kg m-3] 12.5", 12.5),
        ("mass 1.5E+00-2.5E+00", 1.5),
        ("mass-12.500-13.250", -12.5),
        ("The mass of the beam is 12.5.", 12.5),
        ("mass of part 2 = 12.5", 12.5),
        ("mass at step 30: 12.5", 12.5),
        ("mass after 12 iterations: 12.5", 12.5),
        ("mass: about 12.5 kg", 12.5),
        ("mass -> 12.5", 12.5),
        ("mass - 12.5", 12.5),
        ("mass = $12.5", 12.5),
        ("mass:  E(RB3LYP) =  -76.4     A.U. after 9 cycles", -76.4),
        ("mass = 12.5 FAILED the check", 12.5),
        ("mass=12,stress=3", 12),
        ("mass = 12.5, stress = 3", 12.5),
        ("mass,12,5", 12),
        ("mass = [12,5]", 12),
        ('{"mass": 12.5, "n": 3}', 12.5),
        ("mass tensor(12.5, grad_fn=<Mean>)", 12.5),
        ("mass = np.float64(12.5)", 12.5),
        ("mass = 12.5±0.1", 12.5),
        ("mass = 12.5+/-0.1", 12.5),
        ("mass = 12.5(3)", 12.5),
        ("mass = 12.5%", 12.5),
        ("mass = 12.5mm2", 12.5),
        ("mass = 12.5m/s", 12.5),
        ("mass = 12.5dB", 12.5),
        ("mass = 12.5eV", 12.5),
        ("mass = 12.", 12),
        ("mass = −12.5", -12.5),
        ("mass = 1,234.5 kg", 1234.5),
        ("mass = 1,234,567", 1234567),
        ("mass = 1'234.5", 1234.5),
        ("mass = 12,5 kg", 12.5),
        ("mass = 0,125", 0.125),
        ("mass = 1,25E+01", 12.5),
        ("mass = 4.7k", 4700),
        ("mass = 2.2u", 2.2e-6),
        ("mass = 1.2 x 10^-3", 0.0012),
        ("\x1b[1mmass\x1b[0m: \x1b[32m12.5\x1b[0m", 12.5),
        ("mass = 12.5\nmass_limit = 20\nbiomass = 3\nmass2 = 4", 12.5),
        ("mass: Infinity", math.inf),
        ("mass = 12.5\nmass limit = 20\nmass limit:\n20", 12.5),
        ("max mass = 20\nmass = 12.5", 12.5),
        ("final mass = 13\nfinal mass = 12.5", 12.5),
        ("mass = 12.5\nCircuit: mass test 2", 12.5),
        ("mass_kg = 12.5", 12.5),
        ("mass\r\n  0.1234-101\r\n", 0.1234e-101),
        ("Computed total mass:\n\n  12.5 kg", 12.5),
        ("mass =\n\n   12.5000\n", 12.5),
        ("mass\n(kg)\n------\n12.5", 12.5),
        ("mass:\n  value: 12.5", 12.5),
        ("mass stress\n12.5 200", 12.5),
        ("step  mass  stress\n7  12.5  200", 12.5),
        ("step,mass,stress\n7,12.5,200", 12.5),
        ("Time step    Total mass\n7    12.5", 12.5),
    ],
)
def test_the_number_that_belongs_to_a_label(text, number):
    assert read(text, after="mass") == number


@pytest.mark.parametrize(
    "text",
    [
        " meas ac mass when vdb(out)=-3 failed!\n\nstop = 2",
        " meas tran mass trig v(out) val=0.9 fall=1 targ v(out) val=0.1 fall=1 failed!",
        "mass                =   failed\n\nTotal analysis time (seconds) = 0.004",
        "Error: could not find mass of 3",
        "mass ******** 3",
        "weight 3",
        "mass 3\nmass unknown",
        "mass = N/A\nPeak stress = 200",
        "mass = N/A\n200",
        "mass = ---\n200",
        "mass = \nPeak stress = 200",
        "mass =\n3 warnings",
        "mass = N/A, stress = 200",
        "mass = , stress = 200",
        "mass =   stress = 200",
        "mass:    Peak stress: 200",
        "mass = error 42",
        "mass: see table 3",
        "Computing the mass of 12 elements",
        "mass stress\nN/A 200",
        "step mass\n7 N/A",
        "mass_limit = 20",
        "mass limit = 20",
        "total_mass = 20",
        "mass = 12.5\nmax mass = 20",
        "initial mass = 20\nfinal mass = 12.5",
        "mass = 2.47e-02,-1.55e-01",
        "mass = 1.5,2.5",
        "mass = 1 min 30 s",
        "step mass\n1 13\n2 12.5",
        "step mass\n1 13\n2 12.7\nstep mass\n3 12.5",
        "mass2 = 20",
        "mass < 0.001",
        "mass = - 12.5",
        *(
            f"mass = {token}"
            for token in [
                *("-1.#IND", "1.#QNAN", "1,234", "1 234,5", "12:30:05", "2024-01-02", "1.2.3"),
                *("3/4", "0x1F", "1.5e", "1.5E+", "3+4j", "4k7", "1h30m", "10^5", "1_000"),
            ]
        ),
    ],
)
def test_anything_else_is_a_failure_that_shows_what_was_there(text):
    with pytest.raises(MissingOutputError, match=r"(?s)after 'mass' in stdout.*It ends"):
        read(text, after="mass")


def test_a_longer_name_does_not_stand_in_for_one_that_stderr_says_has_failed():
    with pytest.raises(MissingOutputError):
        read("loop_gain = 3", stderr=".meas ac gain when v(out)=5 failed!", after="gain")


def test_a_number_does_not_count_if_stderr_says_that_its_measurement_failed():
    with pytest.raises(MissingOutputError, match="stderr says"):
        read("gain = 3", stderr=".meas ac gain when v(out)=5 failed!", after="gain")


@pytest.mark.parametrize(
    ("line", "number"),
    [
        *((line, 2.5) for line in ("1,5;2,5;3,5", "1,5 2,5", "1,2.5,3", "1, 2.5 3", "a\t2,5")),
        ("| 1 | 2.5 |", 2.5),
        ("1  1,234.5", 1234.5),
        ('1,"1,234.5"', 1234.5),
        ("1,2,3", 2),
    ],
)
def test_a_column_of_the_last_line(line, number):
    assert read(f"log\n{line}\n", column=2) == number


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("padding", [0, 70_001])
def test_any_encoding(encoding, padding):
    log = "Größe = 12.5\r\n" + "." * padding + '\r\n{"a": 3}\r\n'
    assert read(log, encoding, after="Größe") == 12.5
    assert read(log, encoding, key="a") == 3
    assert read(log + "1 2\r\n", encoding, column=2) == 2


@given(st.floats(allow_nan=False), st.sampled_from([1, 2, 3]), st.integers(-40, 10))
def test_any_number_is_read_back_wherever_the_label_falls(number, windows, shift):
    padding = " " * (windows * 65_536 + shift)
    assert read(f"{padding}\nTotal mass {number!r}{padding}", after="Total mass") == number
    assert read(f"log\n{json.dumps({'a': [0, number]}, indent=1)}", key="a.1") == number
    assert read(f"log\n1, {number!r} 3\n\n", column=2) == number


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(["mass", *"0123456789 \n\t=:,.;|-+ek#()[]{}\"'^/x", "inf", "é"])),
    st.sampled_from([1, 3000]),
    st.sampled_from([{"after": "mass"}, {"after": "("}, {"column": 2}, {"key": "mass"}, {}]),
)
def test_any_log_gives_a_number_or_a_failure(pieces, repeats, how):
    try:
        assert isinstance(read("mass" + "".join(pieces) * repeats, **how), float)
    except MissingOutputError as error:
        assert "gave no mass" in str(error)


def test_a_large_log_does_not_fill_memory(tmp_path):
    with (tmp_path / "log").open("wb") as log:
        log.write(b"mass 3\n")
        log.truncate(50_000_000)
    empty = LogText(io.BytesIO())
    tracemalloc.start()
    number = Output("mass", file="log", after="mass").read(empty, empty, tmp_path).number
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (number, peak < 2e6) == (3, True)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice on the PATH")
def test_a_measurement_that_fails_in_ngspice_is_a_failure(cli, tmp_path):
    (tmp_path / "rc.cir").write_text(
        "RC\nV1 in 0 AC 1\nR1 in out {R}\nC1 out 0 1n\n.control\nac dec 60 1k 100k\n"
        "meas ac corner when vdb(out)=-3\nmeas ac stop find vdb(out) at=90k\nquit\n.endc\n.end\n"
    )
    (tmp_path / "rc.toml").write_text(
        'command = ["ngspice", "-b", "rc.cir"]\ntemplates = ["rc.cir"]\non_error = "skip"\n'
        "x0 = [100]\n[variables]\nR = { low = 100, high = 1e5, log = true }\n"
        '[outputs]\ncorner = { after = "corner" }\nstop = { after = "stop", low = -20 }\n'
    )
    result = json.loads(cli("minimize", "rc.toml", "--budget=60", "--seed=0", "--json")[0])
    assert 9000 < result["fun"] < 10_500  # the best is 9045 Hz
    assert "corner when vdb(out)=-3 failed!" in result["message"]
