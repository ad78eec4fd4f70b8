"""Time the 28 CEC2013 functions at D = 30, in batches of 100, beside pygmo's."""

import timeit
from functools import partial

import numpy as np
import pandas as pd
import pygmo
from stored import keep

from valleys.suites import cec2013

points = np.random.default_rng(0).uniform(-100, 100, (100, 30))


def microseconds(call: partial) -> float:
    return min(timeit.repeat(call, number=3, repeat=15)) / 3 / len(points) * 1e6


costs = {}
for n in range(1, 29):
    peer = pygmo.problem(pygmo.cec2013(n, 30))
    costs[f"F{n}"] = {
        "valleys": microseconds(partial(cec2013(n, 30), points)),
        "pygmo": microseconds(partial(lambda fitness: [fitness(x) for x in points], peer.fitness)),
    }
keep("speed", "suite", pd.DataFrame(costs).T)
