"""The next points for a costly objective, from nothing but a history (Bayesian optimisation).

After a Latin hypercube, each point has the highest expected improvement: in the whole box, or in a
trust region around the best point, whose own model resolves what one of the whole box cannot.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from valleys._arrays import Array, Indices
from valleys.problem.lattice import Lattice
from valleys.problem.linear import Linear
from valleys.search.models.candidates import SAME_SPOT, Candidates
from valleys.search.models.gaussian_process import Hyperparameters
from valleys.search.models.history import History
from valleys.search.models.posterior import NOISY, Memory, Posterior
from valleys.search.protocol import Search, observe
from valleys.search.run import Run

_DESIGN_PART = 1 / 6  # of the budget, between D + 2 and 2·D + 6 points
_MOST_MODELLED = 90  # points; a fit costs their cube
# The chance of a step in the trust region, from each part of the budget on.
_LOCAL_CHANCES = {0.35: 0.5, 0.75: 0.75}
_NEAREST = 3, 8  # points in its model: so many per variable, and so many more
_NEGLIGIBLE = 1e-6  # of the first values' spread: a local step that promises less is not taken
_MARGIN = 1.5  # errors of the model, by which a recommendation stays inside a constraint
_CONFIRMING = 3.5  # further errors of the mean that is to be measured there
_STARTS = 300  # candidates for a restart
_OPTIMISM = 2.0  # deviations that are taken off their means
_CELLS = 16  # per side; only the best point of each counts, or finished descents set the scale
_FREE_TURNS = 15, 150  # in a row, and in all
_ROUNDING = 1e-9  # of a value: smaller differences are no noise, however a warp stretches them
_CAUTION = 1.0  # deviations, by which a recommendation is held to where the model has data


class Proposer:
    """Proposes points. It remembers only its last hyperparameters, as a start for the next fit."""

    def __init__(
        self,
        lattice: Lattice,
        rng: np.random.Generator,
        linear: Linear | None = None,
        repeats: bool = False,
        candidates: Candidates | None = None,
        single: bool = False,
    ) -> None:
        """With `repeats`, a point may be proposed again, as noise makes worthwhile.

        One that is made for a `single` proposal takes more care over its fits.
        """
        self._lattice = lattice
        self._rng = rng
        self._linear = linear
        self._dim = len(lattice.counts)
        self._cube = np.repeat([[0.0], [1.0]], self._dim, axis=1)
        self._whole: Memory = defaultdict(lambda: Hyperparameters(single=single))
        self._near: Memory = defaultdict(lambda: Hyperparameters(single=single))
        self._coarse: Memory = defaultdict(Hyperparameters)
        self._candidates = candidates or Candidates(lattice, rng, linear, repeats)
        self.may_zoom = True  # on the best point, which is of no use if that is out of reach
        self.noise = 0.0  # in the latest model of the whole box, as a part of the values' deviation

    def propose(self, history: History, count: int, budget: float) -> Array:
        """Return `count` points away from the pending ones. `budget` is the whole campaign's."""
        chosen = [self._lattice.snap(x) for x in history.pending]
        size = min(max(self._dim + 2, _DESIGN_PART * budget), 2 * self._dim + 6)
        models: dict[bool, Posterior] = {}
        for _ in range(count):
            done = len(history) + len(chosen)
            if done < size or len(history) < 3 or not _has_contrast(history):
                chosen.append(self._candidates.space_filling(history, chosen, math.ceil(size)))
                continue
            chances = (chance for part, chance in _LOCAL_CHANCES.items() if done > part * budget)
            local = self._rng.random() < max(chances, default=0) and self.may_zoom
            if local not in models:
                model = self._around_the_best(history) if local else self.model(history)
                models[local] = self._believing(model, chosen)
            x = self._candidates.best(models[local], models[local].score, history, chosen)
            if local and models[local].gain(x) < _NEGLIGIBLE * _spread(history):
                models[False] = models.get(False) or self._believing(self.model(history), chosen)
                x = self._candidates.best(models[False], models[False].score, history, chosen)
            chosen.append(x)
            if len(chosen) < count + len(history.pending):
                for model in models.values():
                    model.believe(x[None])
        return np.array(chosen[len(history.pending) :])

    def _believing(self, model: Posterior, pending: list[Array]) -> Posterior:
        if pending:
            model.believe(np.array(pending))
        return model

    def elsewhere(self, history: History, count: int, avoided: list[Array], radius: float) -> Array:
        """Return promising starts for a local search, away from where earlier ones ended."""
        # Random points, and not the model's own minima, which lie in valleys already known.
        points = self._rng.random((_STARTS + 8 * count, self._dim))
        gaps = self._lattice.distances(points, np.reshape(avoided, (-1, self._dim)))
        order = history.merits.argsort(kind="stable")
        firsts = np.unique(np.floor(history.points[order] * _CELLS), axis=0, return_index=True)[1]
        rows = order[np.sort(firsts)][:_MOST_MODELLED]
        coarse = Posterior(history, rows, self._lattice, self._cube, self._coarse, False)
        bounds = coarse.mean(points, -_OPTIMISM)
        return points[np.lexsort([bounds, (gaps < radius).any(axis=1)])[:count]]

    def recommend(self, history: History, fresh: int) -> Array:
        """Return the point that is expected to be best, with a margin inside noisy constraints.

        The margin lets a mean of `fresh` evaluations there be expected to show that they hold.
        """
        model = self.model(history)

        def score(points: Array) -> Array:
            excess = model.excess(points, _MARGIN, _CONFIRMING / math.sqrt(fresh))
            return -model.mean(points, _CAUTION) - 1e3 * np.sign(excess) * (1 + excess)

        return self._candidates.best(model, score, None, [])

    def model(self, history: History) -> Posterior:
        """Model the whole box. Of a long history it takes the best points, and others far apart."""
        order = history.merits.argsort(kind="stable")
        rows = order[
            : _MOST_MODELLED if len(order) <= _MOST_MODELLED else _MOST_MODELLED // 4
        ].tolist()
        if len(rows) < len(order):
            gaps = np.min([self._distances(history, history.points[row]) for row in rows], axis=0)
            while len(rows) < _MOST_MODELLED:
                gaps[rows] = -1
                rows.append(int(gaps.argmax()))
                gaps = np.minimum(gaps, self._distances(history, history.points[rows[-1]]))
        found = Posterior(
            history,
            np.array(rows),
            self._lattice,
            self._cube,
            self._whole,
            self._linear is not None,
        )
        values = history.values[rows][found.feasible]
        level = len(values) > 2 and np.ptp(values) <= _ROUNDING * abs(values[0])
        self.noise = found.objective.noise if found.objective and not level else 0.0
        return found

    def _distances(self, history: History, x: Array, lengths: Array | float = 1.0) -> Array:
        gaps = self._lattice.offsets(self._lattice.snap(history.points), self._lattice.snap(x))
        return np.linalg.norm(np.where(self._lattice.unordered, gaps != 0, gaps) / lengths, axis=1)

    def _around_the_best(self, history: History) -> Posterior:
        """Model a box around the best point, from the points nearest to it."""
        if self.noise > 3 * NOISY or not self._whole:  # near points alone cannot tell noise apart
            return self.model(history)
        lattice = self._lattice
        centre = history.points[history.merits.argmin()]
        fitted = [np.exp(one.logs[:-1]) for one in self._whole.values() if one.logs is not None]
        lengths = np.min(fitted, axis=0).clip(0.1, 2) if fitted else np.ones(self._dim)
        distances = self._distances(history, centre, lengths)
        rows: Indices = distances.argsort(kind="stable")[
            : min(_NEAREST[0] * self._dim + _NEAREST[1], _MOST_MODELLED)
        ]
        radius = distances[rows[len(rows) // 2]] * lengths
        reach = np.maximum(radius, np.maximum(1.5 * lattice.grain, 100 * SAME_SPOT))
        box = np.where(
            lattice.unordered, self._cube, lattice.inside(centre + np.outer([-1, 1], reach))
        )
        return Posterior(history, rows, lattice, box, self._near, self._linear is not None)


def evaluate_for_history(run: Run, points: Array) -> Search[Array]:
    """Evaluate points and add them to the run's history, where they are pending meanwhile."""
    rows = list(points)
    history = run.history
    history.pending += rows
    found = yield from observe(points)
    history.pending = [x for x in history.pending if not any(x is row for row in rows)]
    history.add(points, found)
    return found.merits


def while_spending(run: Run) -> Iterator[None]:
    """Yield turns for a search, until too many have been free of cost.

    Repeats and points that `keep_feasible` bars spend no budget, but their proposals take time.
    """
    in_a_row = in_all = 0
    while in_a_row < _FREE_TURNS[0] and in_all < _FREE_TURNS[1]:
        used = run.used
        history = run.history
        last = slice(-_FREE_TURNS[0], None)
        # A long stretch of barred points does count as spent, so the history must tell.
        barred = np.isnan(history.values[last]) & (history.constraints[last] > 0).any(axis=1)
        if barred.sum() == _FREE_TURNS[0]:
            return
        yield
        if run.used == used:
            in_a_row += 1
            in_all += 1
        else:
            in_a_row = 0


def _spread(history: History) -> float:
    """Return the median absolute deviation of the first values."""
    values = history.values[np.isfinite(history.values)][: 2 * history.points.shape[1] + 6]
    return float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def _has_contrast(history: History) -> bool:
    """Tell whether the merits differ at all, without which there is nothing to model."""
    return len(np.unique(history.merits)) > 1
