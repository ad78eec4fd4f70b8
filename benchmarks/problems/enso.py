"""The fit of `examples/enso.py` as a black box. Data: NIST StRD, see NOTICE.md."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[2] / "examples" / "enso.csv"
MONTH, PRESSURE = np.loadtxt(DATA, delimiter=",", skiprows=1).T
AMPLITUDE, PERIOD = (-5, 5), (13, 100)
BOUNDS = [(0, 20), AMPLITUDE, AMPLITUDE] + [PERIOD, AMPLITUDE, AMPLITUDE] * 2
CERTIFIED_RSS = 788.53978668


def rss(parameters: np.ndarray) -> np.ndarray:
    """The residual sum of squares of one set of parameters, or of each row of them."""
    level, *cycles = parameters.T[..., None]
    model = level
    for period, cosine, sine in ([12, *cycles[:2]], cycles[2:5], cycles[5:]):
        angle = 2 * np.pi * MONTH / period
        model = model + cosine * np.cos(angle) + sine * np.sin(angle)
    return np.sum((PRESSURE - model) ** 2, axis=-1)
