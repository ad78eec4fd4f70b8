"""The constrained problems of CEC2006, from pygmo. g20 is left out: it has no feasible point."""

import functools

import numpy as np
import pygmo

TOLERANCE = 1e-4  # for equalities and for the value, as in the competition


class Problem:
    def __init__(self, number: int) -> None:
        inner = pygmo.cec2006(number)
        self._problem = pygmo.problem(inner)
        self.bounds = np.column_stack(self._problem.get_bounds())
        self.equalities, self.inequalities = self._problem.get_nec(), self._problem.get_nic()
        self.best = float(self._problem.fitness(inner.best_known())[0])

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, the inequalities (feasible where ≤ 0) and the equalities."""
        found = self._problem.fitness(x)
        return found[0], found[1 + self.equalities :], found[1 : 1 + self.equalities]


@functools.cache
def problems() -> dict[str, Problem]:
    return {f"g{number:02}": Problem(number) for number in range(1, 25) if number != 20}
