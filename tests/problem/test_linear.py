import ctypes
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import valleys
from valleys.problem.c_output import without_printf


@pytest.mark.parametrize("total", [40, 53])
def test_the_integer_solver_prints_nothing(capfd, total):
    rule = LinearConstraint([[3, 5, 7, 9, 11, 13]], total, total)
    box = [valleys.Integer(0, 5)] * 6
    found = valleys.minimize(lambda x: -x @ np.arange(6), box, budget=40, seed=0, constraints=rule)
    assert (found.success, capfd.readouterr()) == (True, ("", ""))


@pytest.mark.skipif(sys.platform != "linux", reason="needs the GNU C library")
def test_only_c_is_silenced_and_only_meanwhile(capfd):
    libc = ctypes.CDLL(None)
    with without_printf():
        libc.puts(b"noise")
        print("kept", flush=True)
    libc.puts(b"after")
    libc.fflush(None)
    assert capfd.readouterr().out == "kept\nafter\n"
