"""Fits whose noise is not what the textbook's errors assume. None is given a sigma."""

import numpy as np
from scipy.signal import lfilter

from problems.simulated_fits import Kind, counts, decay, even, normal, peak


def proportional(rng, curve):
    return curve * (1 + 0.05 * rng.standard_normal(curve.shape))


def autoregressive(rng, count):
    """AR(1) with ρ = 0.7 and variance 1."""
    return lfilter([0.51**0.5], [1, -0.7], rng.standard_normal(count + 50))[50:]


def correlated(rng, curve):
    return curve + 0.2 * autoregressive(rng, len(curve))


def smoothed(rng, curve):
    """A running mean of five readings."""
    return curve + np.convolve(rng.normal(0, 0.09, len(curve) + 4), np.ones(5), "valid")


def heavy_tails(rng, curve):
    return curve + 0.15 * rng.standard_t(3, len(curve))


def uneven_and_correlated(rng, curve):
    return curve * (1 + 0.05 * autoregressive(rng, len(curve)))


def malus(x, mean, visibility):
    return mean * (1 + visibility * np.cos(2 * x))


_DECAY = [10, 2, 0.5]
_CLUSTERED = np.sort(10 * np.random.default_rng(0).random(60) ** 3)
_NOISES = {
    "white": normal(0.2),
    "proportional": proportional,
    "correlated": correlated,
    "smoothed": smoothed,
    "heavy tails": heavy_tails,
    "uneven and correlated": uneven_and_correlated,
}
NOISES = {
    f"{name}, {count} points": Kind(decay, even(0, 10, count), _DECAY, noise)
    for name, noise in _NOISES.items()
    for count in (40, 200)
} | {
    "white, 12 points": Kind(decay, even(0, 10, 12), _DECAY, normal(0.2)),
    "proportional, 12 points": Kind(decay, even(0, 10, 12), _DECAY, proportional),
    "white, uneven x": Kind(decay, _CLUSTERED, _DECAY, normal(0.2)),
    "proportional, uneven x": Kind(decay, _CLUSTERED, _DECAY, proportional),
    "correlated, uneven x": Kind(decay, _CLUSTERED, _DECAY, correlated),
    "proportional, a peak": Kind(peak, even(0, 10, 80), [10, 4, 0.8, 1], proportional),
    "correlated, a peak": Kind(peak, even(0, 10, 80), [10, 4, 0.8, 1], correlated),
    "counts that touch zero": Kind(
        malus, np.radians(np.arange(0, 180, 10.0)), [6, 0.97], counts, {"loss": "poisson"}
    ),
    "shared, one noisy group": Kind(
        decay, even(0, 10, 30), _DECAY, normal(0.05), {"shared": ["tau"]}, groups=5
    ),
    "shared, correlated": Kind(
        decay, even(0, 10, 60), _DECAY, correlated, {"shared": ["tau"]}, groups=4
    ),
}
