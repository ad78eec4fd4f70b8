"""Candidates that a person can set, that keep the known constraints, and that are new."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from valleys._arrays import Array
from valleys.api import minimize
from valleys.campaign.levels import FactorLevels
from valleys.problem.constraints import Constraints
from valleys.search.models.candidates import FORBIDDEN, Candidates
from valleys.search.models.history import History
from valleys.search.models.posterior import Posterior

_ROUNDING = 1e-12  # of the sum of a linear constraint's terms
_ALIKE = 0.02  # of each range: a lab cannot tell such settings apart
_DRAWS = 12, 2000  # for a place far from the others; and at most, for one that is new and allowed
# For an allowed point, where draws find none.
_SEARCHES = 5
_SEARCH_BUDGET = 3000


class SettableCandidates(Candidates):
    def __init__(
        self, levels: FactorLevels, constraints: Constraints, rng: np.random.Generator
    ) -> None:
        if constraints.have_nonlinear_equalities:
            raise ValueError(
                "constraints has a nonlinear equality, which settings in few digits cannot meet;"
                " give a range, or a LinearConstraint"
            )
        self.levels = levels
        self._constraints = constraints
        self.linear = levels.linear(constraints)
        super().__init__(levels.lattice, rng, self.linear, repeats=False)

    def violations(self, points: Array) -> Array:
        """Return the summed violation of the known constraints at each setting."""
        total = np.zeros(len(points))
        for constraint in self._constraints:
            for k, x in enumerate(points):
                if constraint.matrix is None:
                    total[k] += constraint(self.levels.space.nearest(x)).clip(0).sum()
                else:
                    found = constraint(x)
                    size = constraint.term_sizes(x).max()
                    found = np.where(constraint.equal, np.abs(found), found)
                    total[k] += found[found > _ROUNDING * size].sum()
        return np.nan_to_num(total, nan=1e100)

    def _set(self, unit: Array) -> Array:
        """Move rows of the cube to their nearest settings."""
        return self.levels.encode(self.levels.decode(unit))

    def _counted(self, unit: Array) -> Counter[tuple[float, ...]]:
        """Count points by their nearest settings, leaving out those beyond the bounds."""
        low, high = self.levels.box
        is_inside = self._lattice.periodic | ((unit > low - 1e-9) & (unit < high + 1e-9))
        within = is_inside.all(axis=1)
        return Counter(map(tuple, self.levels.decode(unit[within]).tolist()))

    def _uses(self, unit: Array, history: History, chosen: list[Array]) -> Array:
        """Return how often each row has been run. Being like a pending one outweighs any count."""
        done = self._counted(history.points)
        keys = map(tuple, self.levels.decode(unit).tolist())
        pending = np.reshape(chosen, (-1, self._dim))
        gaps = np.abs(self._lattice.offsets(self._set(unit)[:, None], pending))
        alike = np.where(self._lattice.unordered, 1e-9, _ALIKE * np.ptp(self.levels.box, axis=0))
        copies = (gaps < alike + 1e-9).all(axis=2).sum(axis=1)
        equals = (gaps < 1e-9).all(axis=2).sum(axis=1)
        weights = (len(history) + 1) * (copies + (len(chosen) + 1) * equals)
        return np.asarray(np.array([done[key] for key in keys]) + weights)

    def best(
        self,
        model: Posterior,
        score: Callable[[Array], Array],
        history: History | None,
        chosen: list[Array],
    ) -> Array:
        assert history is not None

        def as_set(unit: Array) -> Array:
            faults = self.violations(self.levels.decode(unit)) + self._uses(unit, history, chosen)
            return score(self._set(unit)) - FORBIDDEN * np.sign(faults) * (1 + faults)

        x = self._set(super().best(model, as_set, None, chosen)[None])
        allowed = self.violations(self.levels.decode(x))[0] == 0
        if allowed and not self._uses(x, history, chosen)[0]:
            return x[0]
        return self._fresh(history, chosen, x[: int(allowed)])

    def space_filling(self, history: History, chosen: list[Array], size: int) -> Array:
        return self._fresh(history, chosen, np.empty((0, self._dim)))

    def _fresh(self, history: History, chosen: list[Array], allowed: Array) -> Array:
        """Return the least used allowed point that is farthest from the others.

        A Latin hypercube would need a memory between calls, and the table is the only one.
        """
        low, high = self.levels.box
        for count in _DRAWS:
            unit = self._lattice.snap(low + (high - low) * self._rng.random((count, self._dim)))
            if self.linear is not None:
                unit = np.array([self._mended(x) for x in unit[: 4 * _DRAWS[0]]])
            unit = self._set(unit)
            allowed = np.vstack([allowed, unit[self.violations(self.levels.decode(unit)) == 0]])
            if len(allowed) and not self._uses(allowed, history, chosen).min():
                break
        else:
            allowed = np.vstack([allowed, *self._searched(history, chosen)])
        if not len(allowed):
            raise ValueError(
                "constraints rule out every setting that was tried; check that they can be met on"
                " the variables' steps"
            )
        others = np.vstack([history.points, *chosen])
        gaps = np.zeros(len(allowed))
        if len(others):
            offsets = self._lattice.offsets(allowed[:, None], others)
            offsets = np.where(self._lattice.unordered, 0.5 * (abs(offsets) > 1e-9), abs(offsets))
            # As in a maximum projection design (Joseph, Gul and Ba, 2015), each axis counts alone.
            gaps = np.exp(-2 * np.log(offsets + 1 / (len(others) + 1)).sum(axis=2)).sum(axis=1)
        return allowed[np.lexsort((gaps, self._uses(allowed, history, chosen)))[0]]

    def _searched(self, history: History, chosen: list[Array]) -> list[Array]:
        """Find an allowed point by minimising the violation, where draws have found none."""

        taken = self._counted(np.vstack([history.points, *chosen]))

        def faults(unit: Array) -> Array:
            points = self.levels.decode(unit)
            used = [taken[key] > 0 for key in map(tuple, points.tolist())]
            return self.violations(points) + 1e-100 * np.array(used)

        if not self._constraints:
            return []
        for _ in range(_SEARCHES):
            found = minimize(
                faults,
                [(0, 1)] * self._dim,
                vectorized=True,
                budget=_SEARCH_BUDGET,
                target=0,
                seed=self._rng,
                progress=False,
            )
            if found.fun <= 1e-100:
                return [self._set(found.x[None])]
        return []
