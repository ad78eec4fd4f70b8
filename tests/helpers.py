"""Functions and names that several test files share."""

import numpy as np

from valleys.methods.registry import METHODS
from valleys.problem.lattice import Lattice
from valleys.problem.records import Records
from valleys.search.driving import next_points, points_of, update
from valleys.search.protocol import best_of
from valleys.search.run import Run

ALL_METHODS = sorted(METHODS)
# LaF explores and never polishes.
PRECISE_METHODS = [name for name in ALL_METHODS if name != "laf"]


def sphere(x):
    return float(np.sum((x - 0.3) ** 2))


def rastrigin(x):
    z = x - 0.7
    return np.sum(z * z + 10 * (1 - np.cos(2 * np.pi * z)), axis=-1)


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


class Spy:
    """Keeps every point that a function is called with."""

    def __init__(self, function):
        self.function, self.calls = function, []

    def __call__(self, x):
        self.calls.append(x.copy())
        return self.function(x)

    @property
    def points(self):
        return np.vstack(self.calls)


def same_run(a, b):
    return a.to_dict() == b.to_dict()


def fresh_run(dim, budget=10**6, seed=0):
    return Run(Lattice.continuous(dim), np.random.default_rng(seed), budget=budget)


def drive(run, search, fun):
    """Run a search on a function of rows in the unit cube, and return what the search returns."""
    values = None
    try:
        with np.errstate(all="ignore"):
            while True:
                points = points_of(request := next_points(run, search, values))
                assert ((points >= 0) & (points <= 1)).all()
                values = np.asarray(fun(points), dtype=float)
                best = min(run.best, best_of(points, values), key=lambda point: point.f)
                update(run, used=run.used + len(points), best=best)
                if points is not request:
                    values = Records(values, values, np.empty((len(values), 0)), [])
    except StopIteration as ended:
        return ended.value
