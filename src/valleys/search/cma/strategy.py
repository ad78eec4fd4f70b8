"""CMA-ES with active weights, after Hansen's tutorial (arXiv:1604.00772), in the unit cube.

It samples through a Cholesky factor: eigenvectors can flip with rounding, which would upset replay.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import apply, cholesky, invert_upper, multiply, product
from valleys.search.cma import kernels
from valleys.search.cma.kernels import FLOOR, MEAN, PATH_C, PATH_SIGMA, PERIODIC
from valleys.search.protocol import Point
from valleys.search.run import Run

FULL_MODEL_LIMIT = 300  # variables; above it C is diagonal (Ros and Hansen, 2008)
_SINGULAR = 1e-15


def default_population(dim: int) -> int:
    """Return λ of the tutorial's equation 48."""
    return 4 + int(3 * math.log(dim))


@functools.lru_cache(maxsize=64)
def _constants(
    dim: int, population: int, parent_share: float, diagonal: bool, active: bool
) -> tuple[Array, Array]:
    """Return the weights, and (μ_eff, c_σ, d_σ, c_c, c₁, c_μ, E‖N(0, I)‖), of its table 1."""
    mu = min(max(1, int(parent_share * population)), population - 1)
    weights = math.log(mu + 0.5) - np.log(np.arange(1, population + 1))
    good = weights[:mu]
    bad = weights[mu:]
    mu_eff = good.sum() ** 2 / (good**2).sum()
    mu_eff_bad = bad.sum() ** 2 / (bad**2).sum()
    c_sigma = (mu_eff + 2) / (dim + mu_eff + 5)
    d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (dim + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / dim) / (dim + 4 + 2 * mu_eff / dim)
    faster = (dim + 2) / 3 if diagonal else 1
    c_1 = faster * 2 / ((dim + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((dim + 2) ** 2 + mu_eff))
    limits = [1 + c_1 / c_mu, 1 + 2 * mu_eff_bad / (mu_eff + 2)]
    if not diagonal:  # keeps a full C positive definite; a diagonal one is in no such danger
        limits.append((1 - c_1 - c_mu) / (dim * c_mu))
    good /= good.sum()
    bad *= -min(limits) / bad.sum() * active
    chi = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
    return weights, np.array([mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu, chi])


class Strategy:
    """One search distribution: `sample`, evaluate, `update`.

    Samples reach the box through a smooth map. With `reflecting` they are mirrored, and the update
    learns from the mirrored points: the better first look at a rugged function, but it cannot
    converge on a face, so call `stop_reflecting` before the end. `population` may be a schedule,
    which is asked before each generation.
    """

    def __init__(
        self,
        run: Run,
        mean: Array,
        sigma: float,
        population: int | Callable[[], int] | None = None,
        *,
        parent_share: float = 0.5,
        reflecting: bool = False,
        active: bool = True,
        diagonal: bool = False,
    ) -> None:
        self.dim = run.dim
        self._normal = run.rng.standard_normal
        self.parent_share = parent_share
        self.reflecting = reflecting
        self.active = active
        self.diagonal = diagonal or run.dim > FULL_MODEL_LIMIT
        self.best = Point(mean, math.inf)
        self.lattice = run.lattice
        self._vectors = np.zeros((5, run.dim))
        self._vectors[PERIODIC] = run.lattice.periodic
        # A floor under the integer coordinates keeps their neighbouring values in reach.
        self._vectors[FLOOR] = run.lattice.grain * min(0.3, 0.15 + 0.5 / run.dim)
        self.population = 0
        self._schedule = population if callable(population) else None
        self._resize(
            population() if callable(population) else population or default_population(run.dim)
        )
        self.restart(mean, sigma)

    def restart(self, mean: Array, sigma: float) -> None:
        """Begin again at `mean` with the step size `sigma`, and forget the covariance."""
        self._vectors[MEAN] = (
            mean if self.reflecting else kernels.unplace(mean, self.lattice.periodic)
        )
        self._vectors[PATH_SIGMA] = self._vectors[PATH_C] = 0
        self.sigma = self.deviation = sigma
        self.generation = 0
        scales = np.maximum(1, self._vectors[FLOOR] / sigma)
        self._upper = scales[None] if self.diagonal else np.diag(scales)
        self._cov = self._upper**2
        self._change = np.empty(self._upper.shape)

    def move_to(self, point: Point) -> None:
        """Go on from a better point that another search has found, with the steps learnt so far."""
        self._vectors[MEAN] = kernels.unplace(point.x, self.lattice.periodic)
        self.best = point

    def take_shape(self, other: "Strategy") -> None:
        """Start from what another run has learnt of the correlations, at this one's own size."""
        if other.diagonal != self.diagonal:
            return
        self._upper = other._upper / math.sqrt((other._upper**2).sum() / self.dim)
        self._cov = self._upper**2 if self.diagonal else multiply(self._upper.T, self._upper)

    def stretch(self, scales: Array) -> None:
        """Multiply the steps of a run that has just begun by a factor for each axis."""
        size = math.sqrt(scales @ scales / self.dim)
        self.sigma = self.deviation = self.sigma * size
        self._upper = self._upper * scales / size
        self._cov = self._upper**2

    def reshape(self, change: Array) -> None:
        """Make `change` the covariance of what were the standard normal coordinates."""
        cov = multiply(self._upper.T, multiply(change, self._upper))
        upper = self._upper.copy()
        if cholesky(cov, upper) > _SINGULAR:
            self._cov = cov
            self._upper = upper

    def _resize(self, population: int) -> None:
        """Set the population, with the weights, rates and buffers that follow from it."""
        if population == self.population:
            return
        dim = self.dim
        self.population = population
        self._weights, self._rates = _constants(
            dim, population, self.parent_share, self.diagonal, self.active
        )
        self._z = np.empty((population, dim))
        self._weighted = np.empty((dim, population + 1))
        self._shape = self._z.shape
        self._y_and_path = np.empty((population + 1, dim))
        self._y = self._y_and_path[:population]
        # C moves by a small part of itself in this many generations, so its factor can wait.
        self._factor_gap = max(1, int(0.4 / (dim * (self._rates[4] + self._rates[5]))))

    def stop_reflecting(self) -> None:
        """Switch to the smooth map into the box, under which a run can converge on a face."""
        if self.reflecting:
            self.reflecting = False
            mean = self.lattice.inside(self._vectors[MEAN])
            self._vectors[MEAN] = kernels.unplace(mean, self.lattice.periodic)

    def follow_schedule(self) -> None:
        if self._schedule:
            self._resize(self._schedule())

    def sample(self) -> Array:
        """Draw a generation, and return its points in the cube, shape (λ, D)."""
        if self._schedule:
            self.follow_schedule()
        z = self._z
        y = self._y
        points = np.empty(self._shape)
        self._normal(None, np.float64, z)  # into z; keywords are slower
        if not (self.diagonal or self.reflecting):
            kernels.colour_and_place(z, self._upper, y, self._vectors, self.sigma, points)
            return points
        if self.diagonal:
            np.multiply(z, self._upper, out=y)
        else:
            product(z, self._upper, y)
        if self.reflecting:
            kernels.place_reflected(y, self._vectors, self.sigma, points)
            z[:] = self.whiten(y)
            kernels.limit_steps(z, y)
        else:
            kernels.place_smoothly(y, self._vectors, self.sigma, points)
        return points

    def whiten(self, steps: Array) -> Array:
        """Return rows of steps in the coordinates where C is the identity."""
        if self.diagonal:
            return steps / self._upper
        invert_upper(self._upper, self._change)
        return multiply(steps, self._change)

    def frame(self) -> tuple[Array, Array]:
        """Return the centre in the box, and the matrix that makes steps from it standard normal."""
        inverse = np.empty(self._upper.shape)
        invert_upper(self._upper, inverse)
        return self._placed(np.zeros((1, self.dim)))[0], inverse / self.sigma

    def colour(self, z: Array) -> Array:
        """Return the step that `frame` turns into z."""
        return self.sigma * apply(self._upper.T, z)

    def _placed(self, y: Array) -> Array:
        points = np.empty(y.shape)
        kernels.place_smoothly(y, self._vectors, self.sigma, points)
        return points

    def draw(self, count: int) -> tuple[Array, Array]:
        """Return samples that belong to no generation, and their points in the box."""
        z = self._normal((count, self.dim))
        y = z * self._upper if self.diagonal else multiply(z, self._upper)
        return self._vectors[MEAN] + self.sigma * y, self._placed(y)

    def sample_at(self, x: Array) -> Array:
        """Return the nearest sample that is mapped to x."""
        sample = np.empty(self.dim)
        kernels.nearest_sample(x, self._vectors, sample)
        return sample

    def adopt(self, samples: Array) -> None:
        """Put samples from elsewhere first in the generation (Hansen, arXiv:1110.4181)."""
        y = self._y[: len(samples)]
        z = self._z[: len(samples)]
        y[:] = (samples - self._vectors[MEAN]) / self.sigma
        z[:] = self.whiten(y)
        kernels.limit_steps(z, y)

    def inject(self, points: Array, x: Array) -> None:
        """Make x the first of the points just sampled."""
        self.adopt(self.sample_at(x)[None])
        points[0] = x

    def update(self, order: Indices) -> bool:
        """Learn from the ranking of the last sample. False means a numerical breakdown."""
        self.sigma, deviation, pivot = kernels.learn(
            self._z,
            self._y_and_path,
            order,
            self._weights,
            self._rates,
            self._vectors,
            self._weighted,
            self._cov,
            self._change,
            self._upper,
            self.sigma,
            self.generation,
            (self.generation + 1) % self._factor_gap == 0,
        )
        self.generation += 1
        if not math.isnan(deviation):
            self.deviation = deviation
        return pivot > _SINGULAR
