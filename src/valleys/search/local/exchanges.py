"""A local search among integers that linear constraints tie together, as a fixed total does.

No single one can change then, but a unit can move from one to another. The exchanges are tried in
the order that an additive model of their effects suggests, until none gains.
"""

import numpy as np

from valleys.search.protocol import Search, evaluate
from valleys.search.run import Run

_MOST_VARIABLES = 100  # Their exchanges are checked against the constraints all at once.


def exchange(run: Run, until: float) -> Search[None]:
    """Improve the best point until no exchange of one unit gains, or `run.used` reaches `until`."""
    lattice = run.lattice
    axes = np.flatnonzero(lattice.discrete & ~lattice.unordered)
    if run.linear is None or not 1 < len(axes) <= _MOST_VARIABLES or run.best.f >= run.infeasible:
        return
    raised, lowered = axes[np.array(np.nonzero(~np.eye(len(axes), dtype=bool)))]
    moves = np.eye(run.dim)[raised] - np.eye(run.dim)[lowered]
    effects = np.zeros((2, run.dim))  # of a unit more and of a unit less
    here = run.best
    while run.used < until:
        trials = lattice.index(here.x) + moves
        is_open = (trials >= 0).all(axis=1) & (trials < lattice.counts)[:, axes].all(axis=1)
        is_open &= run.linear.excess(trials) == 0
        while is_open.any() and run.used < until:
            predicted = effects[0, raised] + effects[1, lowered]
            move = int(np.where(is_open, predicted, np.inf).argmin())
            is_open[move] = False
            there = yield from evaluate(lattice.place(trials[move]))
            if there.f < run.infeasible:
                surprise = there.f - here.f - predicted[move]
                effects[0, raised[move]] += surprise / 2
                effects[1, lowered[move]] += surprise / 2
            if there.f < here.f:
                here = there
                break
        else:
            return
