"""CMAR, the covariance-adapting half of EBOwithCMAR.

It shares no code with `cma`: its noise is not Gaussian, its weights are raw values and its
constants differ, and the comparison needs those quirks kept.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import apply, multiply
from valleys.methods.comparators.ebo_with_cmar.butterflies import arcsine_noise
from valleys.search.protocol import Search
from valleys.search.run import Run
from valleys.search.threads import one_thread

PROGRAM_BOX = 200  # the program's step sizes are absolute, on a box of this width


class Retreat:
    def __init__(self, run: Run, points: Array, values: Array) -> None:
        self.run = run
        self.points = points
        self.values = values
        dim = run.dim
        count = len(values)
        self._mu = math.ceil(count / 2)
        omega = math.log(max(self._mu, dim / 2) + 0.5) - np.log(np.arange(1, self._mu + 1))
        self._mu_eff = mu_eff = float(omega.sum() ** 2 / (omega**2).sum())
        self._c_c = (4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim)
        self._c_sigma = (mu_eff + 2) / (dim + mu_eff + 3)
        self._c_1 = 2 / ((dim + 1.3) ** 2 + mu_eff)
        self._c_mu = 2 * (mu_eff - 2 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff)
        self._damping = 0.5 + 0.5 * min(1, (0.27 * count / mu_eff - 1) ** 2) + self._c_sigma
        self._damping += 2 * max(0, math.sqrt((mu_eff - 1) / (dim + 1)) - 1)
        self._chi = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        self.reset(0.3)

    def reset(self, sigma: float) -> None:
        dim = self.run.dim
        self._mean = self.points.mean(axis=0)
        self._sigma = sigma / PROGRAM_BOX
        self._cov = np.eye(dim)
        self._axes = np.eye(dim)
        self._scales = np.ones(dim)
        self._path_sigma = np.zeros(dim)
        self._path_c = np.zeros(dim)

    def generation(self, iteration: int) -> Search[None]:
        """Sample, evaluate and rank one generation, and update the distribution."""
        run = self.run
        shape = self.points.shape
        if run.rng.random() < 0.5:
            z = arcsine_noise(run.rng, shape)
        else:
            z = math.sqrt(math.pi) * np.arcsin(2 * run.rng.random(shape) - 1)
        steps = multiply(self._axes, (z * self._scales).T).T
        samples = self._mean + self._sigma * steps
        # In the first half the program evaluates outside the box; here the nearest point stands in.
        late = run.used >= run.budget / 2
        points = np.ascontiguousarray(_repair(samples) if late else samples.clip(0, 1))
        values = yield points
        order = values.argsort(kind="stable")
        self.points = points[order]
        self.values = values[order]
        parents = order[: self._mu]
        self._update(z[parents], steps[parents], iteration)

    def _weights(self) -> Array:
        values = self.values[: self._mu]
        total = values.sum()
        if (values[0] > 0 or values[-1] < 0) and abs(total) <= 1e25:
            return values / total
        return np.full(self._mu, 1 / self._mu)

    def _update(self, z: Array, steps: Array, iteration: int) -> None:
        """Update the mean, the paths, the covariance and the step size from the ranked steps."""
        run = self.run
        weights = self._weights()
        sigma = self._sigma
        c_sigma = self._c_sigma
        c_c = self._c_c
        c_1 = self._c_1
        c_mu = self._c_mu
        mean = self._mean + sigma * apply(steps.T, weights)
        if run.used >= run.budget / 2:
            mean = _repair(mean)
        pull = apply(self._axes, apply(z.T, weights))
        self._path_sigma *= 1 - c_sigma
        self._path_sigma += math.sqrt(c_sigma * (2 - c_sigma) * self._mu_eff) * pull
        length = math.sqrt(self._path_sigma @ self._path_sigma)
        warmed = math.sqrt(1 - (1 - c_sigma) ** (2 * iteration))
        self._path_c *= 1 - c_c
        if length < (1.4 + 2 / (run.dim + 1)) * self._chi * warmed:
            self._path_c += math.sqrt(c_c * (2 - c_c) * self._mu_eff) * (mean - self._mean) / sigma
        rows = np.vstack([steps, self._path_c])
        self._cov *= 1 - c_1 - c_mu
        self._cov += multiply(rows.T * np.append(c_mu * weights, c_1), rows)
        self._sigma *= math.exp(min(1, c_sigma / self._damping * (length / self._chi - 1)))
        self._mean = mean
        if not (1e-100 < self._sigma < 1e100 and 1e-200 < self._cov.trace() < 1e200):
            self.reset(0.3)
        elif iteration % (1 / (10 * run.dim * (c_1 + c_mu))) < 1:
            self._decompose()

    def _decompose(self) -> None:
        with one_thread():
            variances, axes = np.linalg.eigh(self._cov)
        variances = np.maximum(variances, 0)
        if (lift := variances[-1] / 1e14 - variances[0]) > 0:
            self._cov += lift * np.eye(len(variances))
            variances += lift
        self._axes = np.ascontiguousarray(axes)
        self._scales = np.sqrt(variances)


def _repair(samples: Array) -> Array:
    """Repair as the authors' program does, by clip(2L − q), which is L for any q in the box."""
    return np.where((samples < 0) | (samples > 1), 0.0, samples)
