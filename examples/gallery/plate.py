"""Fit a plate of dose–response curves that share one slope."""

import numpy as np

import valleys


def response(dose, top, ec50, slope):
    return top / (1 + (ec50 / dose) ** slope)


rng = np.random.default_rng(0)
doses = np.geomspace(1e-9, 1e-4, 12)
tops = rng.uniform(60, 110, (12, 1))
potencies = 10 ** rng.uniform(-8, -5.5, (12, 1))
readings = response(doses, tops, potencies, 1.2) + rng.normal(0, 3, (12, 12))

plate = valleys.fit_groups(response, doses, readings, shared="slope", seed=0)
print(plate)
plate.plot().savefig("plate.png", dpi=90)
