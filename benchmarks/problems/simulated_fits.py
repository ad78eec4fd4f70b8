"""Kinds of fit whose truth is known, for the coverage of their errors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

even, logs = np.linspace, np.geomspace
Noise = Callable[[np.random.Generator, np.ndarray], np.ndarray]  # from the curve to the readings


def normal(sigma: Any) -> Noise:
    return lambda rng, curve: curve + sigma * rng.standard_normal(curve.shape)


def with_outliers(rng: np.random.Generator, curve: np.ndarray) -> np.ndarray:
    wild = rng.random(len(curve)) < 0.06
    return curve + rng.standard_normal(len(curve)) * np.where(wild, 30, 1)


def counts(rng: np.random.Generator, curve: np.ndarray) -> np.ndarray:
    return rng.poisson(curve).astype(float)


def line(x, a, b):
    return a + b * x


def decay(x, a, tau, c):
    return a * np.exp(-x / tau) + c


def peak(x, a, m, s, c):
    return a * np.exp(-0.5 * ((x - m) / s) ** 2) + c


def hill(x, low, high, log_ec50, slope):
    return low + (high - low) / (1 + (10**log_ec50 / x) ** slope)


def lifetimes(x, a, s, b, t):
    return a * np.exp(-x / s) + b * np.exp(-x / t)


@dataclass
class Kind:
    model: Callable
    x: np.ndarray
    truth: list[float]
    noise: Noise
    options: dict[str, Any] = field(default_factory=dict)
    sigma_x: float = 0.0  # of the x that is recorded
    groups: int = 0  # that share the parameters of `options["shared"]`


_T, _HOURS = even(0, 10, 40), 1.7e9 + 3600.0 * np.arange(48)
_AR = 0.01 * 0.7 ** np.abs(np.arange(40) - np.arange(40)[:, None])
_SUM = {"type": "eq", "fun": lambda p: p[0] + p[2] - 3.5}
_PARABOLA = np.polynomial.Polynomial([5, 2, -3])(
    np.polynomial.Polynomial([-_HOURS.mean(), 1]) / 172_800
)
KINDS = {
    "line, 5 points": Kind(line, even(0, 4, 5), [1, 2], normal(1)),
    "decay": Kind(decay, _T, [3, 2.5, 0.5], normal(0.1)),
    "known sigma": Kind(
        decay,
        _T,
        [3, 2.5, 0.5],
        normal(0.03 + _T / 80),
        {"sigma": 0.03 + _T / 80, "absolute_sigma": True},
    ),
    "covariance matrix": Kind(
        decay,
        _T,
        [3, 2.5, 0.5],
        lambda rng, curve: curve + np.linalg.cholesky(_AR) @ rng.standard_normal(40),
        {"sigma": _AR, "absolute_sigma": True},
    ),
    "dose response": Kind(hill, logs(1e-9, 1e-4, 16), [5, 100, -6.6, 1.1], normal(4)),
    "two lifetimes, weak": Kind(lifetimes, _T, [3, 1, 2, 4], normal(0.05)),
    "parabola on Unix times": Kind(
        lambda x, a, b, c: a + b * x + c * x**2, _HOURS, [*_PARABOLA.coef], normal(0.1)
    ),
    "peak on Julian dates": Kind(peak, 2_459_000 + _T, [5, 2_459_004, 0.8, 1], normal(0.2)),
    "single precision": Kind(
        lambda x, a, m, s, c: peak(np.float32(x), *np.float32([a, m, s, c])),
        even(5880, 5915, 60),
        [900, 5898.7, 2.5, 20],
        normal(10),
    ),
    "step": Kind(
        lambda x, edge, a, b: np.where(x < edge, a, b), even(0, 99, 100), [40.5, 1, 3], normal(0.4)
    ),
    "equality": Kind(decay, _T, [3, 2.5, 0.5], normal(0.1), {"constraints": _SUM}),
    "outliers, Huber": Kind(
        line, even(0, 10, 60), [1, 2], with_outliers, {"loss": "huber", "f_scale": 1.5}
    ),
    "outliers, Cauchy": Kind(
        decay, even(0, 10, 60), [40, 2.5, 5], with_outliers, {"loss": "cauchy", "f_scale": 2.4}
    ),
    "counts with empty bins": Kind(
        decay, even(0, 20, 80), [40, 2.5, 0.7], counts, {"loss": "poisson"}
    ),
    "errors in x": Kind(decay, _T, [3, 2.5, 0.5], normal(0.04), {"sigma": 0.04}, sigma_x=0.08),
    "complex": Kind(
        lambda x, r, c, s: s + r / (1 + 1j * x * r * c),
        logs(10, 1e5, 25),
        [470, 2e-6, 30],
        lambda rng, curve: curve + 5 * rng.standard_normal(2 * len(curve)).view(complex),
    ),
    "shared parameter": Kind(
        decay, even(0, 10, 12), [3, 2.5, 0.5], normal(0.1), {"shared": ["tau"]}, groups=5
    ),
    "f_scale too small": Kind(
        line, even(0, 10, 60), [1, 2], with_outliers, {"loss": "cauchy", "f_scale": 0.01}
    ),
    "counts without weights": Kind(decay, even(0, 20, 80), [4000, 2.5, 10], counts),
    "noise correlated in secret": Kind(
        decay,
        _T,
        [3, 2.5, 0.5],
        lambda rng, curve: curve + np.linalg.cholesky(_AR) @ rng.standard_normal(40),
    ),
}
