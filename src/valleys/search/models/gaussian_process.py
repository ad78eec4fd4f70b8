"""Gaussian process regression (Rasmussen and Williams, 2006, whose equation numbers these are).

The kernel is a constant plus a Matérn 5/2 (4.17) with a length for each variable. An unordered
choice adds 0 or 1 to the squared distance, and a periodic variable the square of a chord.
The lengths and the noise maximise the marginal
likelihood (2.30) under log-normal priors, with the amplitude profiled out. The same likelihood
chooses how the values are warped (Snelson, Rasmussen and Ghahramani, 2004).
"""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import cholesky, invert_upper, multiply
from valleys.kernels.compiler import inlined, kernel
from valleys.search.models.warps import Warps

_LENGTH = 0.5  # the prior's median length, times √D
_LENGTH_SPREAD = 1.5  # the deviation of its logarithm
_CHOICE_LENGTH = 1.5  # at which two options correlate by about 0.7
# Of its variance, as a part of the amplitude.
_LOG_NOISE = -9.0
_NOISE_SPREAD = 5.0
_LEAST_NOISE = 1e-12
_MOST_NOISE = 3.0
_CONSTANT = 1.0  # the prior variance of the mean
_COLD_STEPS = 24
_WARM_STEPS = 5
# Where cold fits start, in logarithms off the prior.
_NOISIER = 4.0
_SHORTER = 1.0
_QUIETER = 5.0
_COLD_EVERY = 12  # fits; a warm start alone can stay in a poor local optimum
_ROOT_5 = math.sqrt(5)


@dataclass
class Hyperparameters:
    """What one fit hands on to the next: the logarithms of the lengths, and of the noise."""

    logs: Array | None = None
    fits: int = 0
    single: bool = False  # no series of warm fits will leave a poor optimum, so try both ways


@inlined
def _square(gap: float, kind: float) -> float:
    """Return one variable's part of the squared distance.

    `kind` is −1 for an unordered choice, the turns per unit of a periodic variable, or 0.
    """
    if kind > 0:
        gap = math.sin(math.pi * kind * gap) / (math.pi * kind)
    return 1.0 * (gap != 0) if kind < 0 else gap * gap


@kernel
def _matern(a: Array, b: Array, weights: Array, kinds: Array, out: Array, decay: Array) -> None:
    """Write the kernel between the rows of a and the columns of b, and `decay`, −2 ∂k/∂r²."""
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            out[i, j] = 0.0
        for d in range(a.shape[1]):
            at = a[i, d]
            weight = weights[d]
            kind = kinds[d]
            for j in range(b.shape[1]):
                out[i, j] += weight * _square(at - b[d, j], kind)
        for j in range(b.shape[1]):
            r = _ROOT_5 * math.sqrt(out[i, j])
            fall = math.exp(-r)
            out[i, j] = _CONSTANT + (1 + r + r * r / 3) * fall
            decay[i, j] = 5 / 3 * (1 + r) * fall


@kernel
def _weighted_gaps(columns: Array, factors: Array, kinds: Array, out: Array) -> None:
    """For each variable, sum over the pairs of points a factor times their squared gap."""
    for d in range(columns.shape[0]):
        total = 0.0
        kind = kinds[d]
        for i in range(columns.shape[1]):
            for j in range(i):
                total += factors[i, j] * _square(columns[d, i] - columns[d, j], kind)
        out[d] = 2 * total


def inverse_root(covariance: Array) -> Array:
    """Return the upper triangular R for which R·Rᵀ is the inverse, with jitter if needed."""
    upper = np.zeros(covariance.shape)
    root = np.empty(covariance.shape)
    diagonal = covariance.diagonal().copy()
    jitter = 1e-13
    while jitter < 1e3:
        covariance.flat[:: len(diagonal) + 1] = diagonal * (1 + jitter)
        if cholesky(covariance, upper):
            break
        jitter *= 100
    invert_upper(upper, root)
    return root


class GaussianProcess:
    """A model of warped values at points of shape (n, D), fitted when it is made."""

    def __init__(
        self,
        points: Array,
        warps: Warps,
        unordered: np.ndarray,
        start: Hyperparameters,
        turns: Array | float = 0.0,
    ) -> None:
        """`turns` says how many periods each variable has per unit, if any."""
        self._points = points
        self._warps = warps
        self._kinds = np.where(unordered, -1.0, turns)
        lengths = np.where(unordered, _CHOICE_LENGTH, _LENGTH * math.sqrt(len(unordered)))
        self._prior = np.append(np.log(lengths), _LOG_NOISE)
        self._spreads = np.append(np.full(len(lengths), _LENGTH_SPREAD), _NOISE_SPREAD)
        fits = [] if start.logs is None else [self._ascend(start.logs, _WARM_STEPS, 0.1)]
        if start.fits % _COLD_EVERY == 0:
            noisier = self._prior + np.append(np.zeros(len(lengths)), _NOISIER)
            fits.append(self._ascend(noisier, _COLD_STEPS, 0.3))
        if start.single and not start.fits:  # what looks like noise may be fine structure
            finer = self._prior - np.append(np.full(len(lengths), _SHORTER), _QUIETER)
            fits.append(self._ascend(finer, _COLD_STEPS, 0.3))
        start.logs = max(fits, key=lambda fit: fit[0])[1]
        start.fits = start.fits + 1
        self._log_posterior(start.logs)

    def _factorise(self, logs: Array) -> Array:
        """Factorise the covariance under these hyperparameters, and return the kernel's decay."""
        self._columns = np.ascontiguousarray(self._points.T)
        self._weights = np.exp(-2 * logs[:-1])
        self._nugget = math.exp(logs[-1])
        covariance, decay = self._kernel(self._points)
        covariance.flat[:: len(covariance) + 1] += self._nugget
        self._root = inverse_root(covariance)
        self._logs = logs
        return decay

    def _kernel(self, others: Array) -> tuple[Array, Array]:
        out, decay = np.empty((2, len(others), len(self._points)))
        _matern(others, self._columns, self._weights, self._kinds, out, decay)
        return out, decay

    def _log_posterior(self, logs: Array) -> tuple[float, Array]:
        """Return it and its gradient (5.9), under the warp that suits `logs` best."""
        decay = self._factorise(logs)
        count = len(self._points)
        warps = self._warps
        whitened = multiply(warps.rows, self._root)
        amplitudes = np.einsum("ij,ij->i", whitened, whitened) / count + 1e-12
        fits = warps.log_stretches - count / 2 * np.log(amplitudes)
        self._warp = int(fits.argmax())
        self.targets = warps.rows[self._warp]
        self._amplitude = amplitudes[self._warp]
        self._alpha = np.einsum("ij,j->i", self._root, whitened[self._warp])
        slack = np.outer(self._alpha, self._alpha / self._amplitude)
        slack -= multiply(self._root, self._root.T)
        gradient = np.empty(len(logs))
        offsets = (logs - self._prior) / self._spreads
        _weighted_gaps(self._columns, slack * decay, self._kinds, gradient)
        gradient[-1] = slack.trace()
        gradient *= np.append(self._weights, self._nugget) / 2
        value = fits[self._warp] + np.log(self._root.diagonal()).sum() - offsets @ offsets / 2
        return float(value), gradient - offsets / self._spreads

    def _ascend(self, logs: Array, steps: int, size: float) -> tuple[float, Array]:
        """Climb by the signs of the gradient (Rprop), and return the best value and its place."""
        sizes = size * np.sqrt(self._spreads)
        signs = np.zeros(len(logs))
        best = (-math.inf, logs)
        for _ in range(steps):
            value, gradient = self._log_posterior(logs)
            best = (value, logs) if value > best[0] else best
            turn = signs * np.sign(gradient)
            signs = np.sign(np.nan_to_num(gradient))
            sizes = np.minimum(sizes * np.where(turn > 0, 1.4, np.where(turn < 0, 0.5, 1)), 2)
            logs = logs + sizes * signs
            logs[-1] = min(max(logs[-1], math.log(_LEAST_NOISE)), math.log(_MOST_NOISE))
        return best

    @property
    def lengths(self) -> Array:
        return np.exp(self._logs[:-1])

    @property
    def noise(self) -> float:
        """The noise's standard deviation, where that of the warped values is 1."""
        return math.sqrt(self._amplitude * self._nugget)

    def warped(self, level: float) -> float:
        """Put a level, such as a constraint's 0, on the model's scale."""
        return self._warps.apply(self._warp, level)

    def unwarped(self, levels: Array) -> Array:
        return self._warps.undo(self._warp, levels)

    def left_out(self) -> Array:
        """Return how far each target lies from what the others predict of it (5.12)."""
        return self._alpha / np.einsum("ij,ij->i", self._root, self._root)

    def predict(self, others: Array) -> tuple[Array, Array]:
        """Return the mean (2.25) and the deviation (2.26) of the function, without the noise."""
        covariances = self._kernel(others)[0]
        explained = multiply(covariances, self._root)
        left = 1 + _CONSTANT - np.einsum("ij,ij->i", explained, explained)
        mean = np.einsum("ij,j->i", covariances, self._alpha)
        return mean, np.sqrt(self._amplitude * np.maximum(left, 1e-14))

    def believe(self, points: Array) -> Array:
        """Take pending points at their predicted values, which only narrows the deviations."""
        means = self.predict(points)[0]
        self._points = np.vstack([self._points, points])
        self.targets = np.append(self.targets, means)
        self._factorise(self._logs)
        self._alpha = np.append(self._alpha, np.zeros(len(points)))
        return means
