import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import valleys


@pytest.mark.parametrize("total", [40, 53])
def test_the_integer_solver_prints_nothing(capfd, total):
    rule = LinearConstraint([[3, 5, 7, 9, 11, 13]], total, total)
    box = [valleys.Integer(0, 5)] * 6
    found = valleys.minimize(lambda x: -x @ np.arange(6), box, budget=40, seed=0, constraints=rule)
    assert (found.success, capfd.readouterr()) == (True, ("", ""))
