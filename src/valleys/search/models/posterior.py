"""What a history says of a box: a Gaussian process for the value, each constraint and failure."""

import math
from collections import defaultdict

import numpy as np
import scipy  # which loads `special` on first use

from valleys._arrays import Array, Indices
from valleys.problem.lattice import Lattice
from valleys.search.models.gaussian_process import GaussianProcess, Hyperparameters
from valleys.search.models.history import History
from valleys.search.models.warps import Warps

_MOST_CONSTRAINTS = 6  # that get a model each; the others share one, of their largest
# Fitted lengths are taken as known, and a proposal lies where the model is most hopeful. With this
# factor, the ranges of `suggest` hold their share on the benchmark for small budgets.
_OVERCONFIDENCE = 1.5
NOISY = 0.01  # of the values' deviation: less is rounding, or the model's own error

Memory = defaultdict[object, Hyperparameters]


class Posterior:
    """The models of some `rows` of a history, in the box from `low` to `high`."""

    def __init__(
        self,
        history: History,
        rows: Indices,
        lattice: Lattice,
        box: Array,
        memory: Memory,
        tied: bool,
    ) -> None:
        """If the points are `tied` to keep their equalities, those need no model."""
        self._lattice = lattice
        self.low, self.high = box
        self._memory = memory
        self.points = lattice.snap(history.points[rows])
        middle = box.mean(axis=0)
        self.points -= np.rint(self.points - middle) * lattice.periodic
        values = history.values[rows]
        constraints = history.constraints[rows]
        self.objective = self._fit("value", values, around_zero=False)
        self.constraints = [
            (model, model.warped(0.0))
            for key, column in _worth_modelling(constraints, history.merits[rows], tied).items()
            if (model := self._fit(key, column, around_zero=True))
        ]
        failed = ~np.isfinite(values) & ~(constraints > 0).any(axis=1)
        if failed.any() and (
            model := self._fit("failure", np.where(failed, 0.5, -0.5), True, plain=True)
        ):
            self.constraints.append((model, model.warped(0.0)))
        self.feasible = np.isfinite(values) & (constraints <= 0).all(axis=1)
        for model, zero in self.constraints:  # a lucky draw is not feasible, and the reverse
            if model.noise > NOISY:
                self.feasible &= model.predict(self._features(self.points))[0] <= zero
        good = np.sort(values[np.isfinite(values)])
        self._unit = float(good[len(good) // 2] - good[0]) if len(good) else 0.0
        self.means = self.mean(self.points)
        self.incumbent = float(self.means[self.feasible].min(initial=math.inf))

    def _features(self, points: Array) -> Array:
        return np.ascontiguousarray((points - self.low) / (self.high - self.low))

    def _fit(
        self, key: object, column: Array, around_zero: bool, plain: bool = False
    ) -> GaussianProcess | None:
        """Fit a Gaussian process to the finite entries of a column, or return None if too few."""
        if (known := np.isfinite(column)).sum() < 2:
            return None
        warps = Warps(column[known], around_zero, plain)
        features = self._features(self.points[known])
        lattice = self._lattice
        turns = (self.high - self.low) * self._lattice.periodic
        return GaussianProcess(features, warps, lattice.unordered, self._memory[key], turns)

    def mean(self, points: Array, deviations: float = 0.0) -> Array:
        """Return the warped value's mean at each point, plus so many standard deviations."""
        if self.objective is None:
            return np.zeros(len(points))
        mean, deviation = self.objective.predict(self._features(points))
        return mean + deviations * deviation

    def forecast(self, points: Array, level: float) -> Array:
        """Return three rows: the medians of new values, and the ends that hold this share."""
        assert self.objective is not None
        mean, deviation = self.objective.predict(self._features(points))
        spread = np.hypot(deviation, self.objective.noise) * _OVERCONFIDENCE
        reach = scipy.special.stdtrit(
            max(len(self.objective.targets) - len(self.low) - 2, 2), (1 + level) / 2
        )
        return self.objective.unwarped(mean + np.outer([0, -reach, reach], spread))

    def excess(self, points: Array, deviations: float, of_noise: float = 0.0) -> Array:
        """Return by how much the constraints fail, with margins for the models and for noise."""
        total = np.zeros(len(points))
        features = self._features(points)
        for model, zero in self.constraints:
            mean, deviation = model.predict(features)
            total += (mean + deviations * deviation + of_noise * model.noise - zero).clip(0)
        return total

    def score(self, points: Array) -> Array:
        """Return the logarithm of the expected improvement times the chance of being feasible."""
        total = np.zeros(len(points))
        features = self._features(points)
        for model, zero in self.constraints:
            mean, deviation = model.predict(features)
            total += scipy.special.log_ndtr((zero - mean) / deviation)
        if self.objective is not None:
            mean, deviation = self.objective.predict(features)
            level = min(self.incumbent, self.means.max() + 1)
            total += _log_improvement((level - mean) / deviation) + np.log(deviation)
            if (noise := self.objective.noise) > NOISY:  # a repeat teaches little (Huang, 2006)
                total += np.log1p(-noise / np.hypot(noise, deviation) + 1e-12)
        return total

    def gain(self, x: Array) -> float:
        """Return roughly what x is expected to gain, in the objective's own units."""
        return math.exp(self.score(x[None])[0]) * self._unit

    def believe(self, pending: Array) -> None:
        """Take pending points at their predicted values (the kriging believer)."""
        features = self._features(pending)
        likely = self.excess(pending, 0) == 0
        for model, _ in self.constraints:
            model.believe(features)
        if self.objective is not None:
            self.incumbent = self.objective.believe(features)[likely].min(initial=self.incumbent)


def _log_improvement(z: Array) -> Array:
    """Return log(φ(z) + z·Φ(z)), without underflow (Ament et al., 2023)."""
    tail = np.minimum(z, 5).clip(-1e4)
    bracket = np.log1p(tail * math.sqrt(math.pi / 2) * scipy.special.erfcx(-tail / math.sqrt(2)))
    below = bracket - np.minimum(z, 5) ** 2 / 2 - math.log(math.tau) / 2
    return np.where(z > 5, np.log(np.maximum(z, 5)), below)


def _worth_modelling(constraints: Array, merits: Array, tied: bool) -> dict[object, Array]:
    """Return the constraints that have failed anywhere, with the least critical merged."""
    failing = np.flatnonzero((constraints > 0).any(axis=0))
    if tied:  # the two sides of an equality add up to a constant
        sums = np.nan_to_num(constraints[:, failing, None] + constraints[:, None])
        sizes = np.nanmax(np.abs(constraints[:, failing]), axis=0)[:, None]
        failing = failing[~(np.abs(sums).max(axis=0) < 1e-3 * sizes).any(axis=1)]
    if len(failing) <= _MOST_CONSTRAINTS:
        return {k: constraints[:, k] for k in failing.tolist()}
    scaled = constraints[:, failing] / (
        np.nanmedian(np.abs(constraints[:, failing]), axis=0) + 1e-300
    )
    good = np.nan_to_num(scaled[merits.argsort(kind="stable")[:5]], nan=-np.inf)
    first, rest = np.split(np.argsort(-good.max(axis=0), kind="stable"), [_MOST_CONSTRAINTS - 1])
    columns: dict[object, Array] = {k: constraints[:, k] for k in failing[first].tolist()}
    return columns | {"the rest": scaled[:, rest].max(axis=1)}
