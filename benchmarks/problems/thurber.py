"""A rational model of electron mobility, with poles inside the box. Data: see NOTICE.md."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[2] / "examples" / "thurber.csv"
DENSITY, MOBILITY = np.loadtxt(DATA, delimiter=",", skiprows=1).T
BOUNDS = [(0, high) for high in (3000, 3000, 1000, 200, 2, 1, 0.2)]
CERTIFIED_RSS = 5642.7082397


def rss(parameters: np.ndarray) -> np.ndarray:
    """The residual sum of squares of one set of parameters, or of each row of them."""
    b, x = parameters.T[..., None], DENSITY
    model = (b[0] + x * (b[1] + x * (b[2] + x * b[3]))) / (1 + x * (b[4] + x * (b[5] + x * b[6])))
    return np.sum((MOBILITY - model) ** 2, axis=-1)
