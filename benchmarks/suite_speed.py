"""Time the 28 CEC2013 functions at D = 30, in batches of 100, beside pygmo's."""

import timeit
from functools import partial

import numpy as np
import pygmo

from valleys.suites import cec2013

points = np.random.default_rng(0).uniform(-100, 100, (100, 30))


def microseconds(call: partial) -> float:
    return min(timeit.repeat(call, number=3, repeat=15)) / 3 / len(points) * 1e6


ours, theirs = [], []
for n in range(1, 29):
    peer = pygmo.problem(pygmo.cec2013(n, 30))
    ours.append(microseconds(partial(cec2013(n, 30), points)))
    theirs.append(microseconds(partial(lambda fitness: [fitness(x) for x in points], peer.fitness)))
    print(f"F{n:<3}{ours[-1]:8.2f} µs   pygmo {theirs[-1]:8.2f} µs")
print(f"total {sum(ours):.1f} µs, pygmo {sum(theirs):.1f} µs: {sum(theirs) / sum(ours):.1f} times")
