"""Textbook likelihoods, each with a way to draw its data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

POSITIVE = 0, None
SHARE = 0, 1


class Likelihood(NamedTuple):
    terms: Callable[..., np.ndarray]  # of the data and the parameters
    draw: Callable[[np.random.Generator], Any]
    truth: dict[str, float]
    bounds: dict[str, tuple[float | None, float | None]]
    poor_start: list[float]


def normal(x, mu, width):
    return -0.5 * ((x - mu) / width) ** 2 - np.log(width) - 0.5 * np.log(2 * np.pi)


def gamma(x, shape, scale):
    return (shape - 1) * np.log(x) - x / scale - special.gammaln(shape) - shape * np.log(scale)


def censored_weibull(x, shape, scale):
    """Lifetimes above 120 are known only to be that long."""
    hazard = np.log(shape / scale) + (shape - 1) * np.log(x / scale)
    return np.where(x < 120, hazard, 0) - (np.minimum(x, 120) / scale) ** shape


def cauchy(x, middle, width):
    return -np.log(np.pi * width) - np.log1p(((x - middle) / width) ** 2)


DOSES = np.linspace(-3, 3, 200)


def logistic(y, level, slope):
    return -np.logaddexp(0, (1 - 2 * y) * (level + slope * DOSES))


def negative_binomial(k, size, mean):
    ways = special.gammaln(k + size) - special.gammaln(size) - special.gammaln(k + 1)
    return ways + size * np.log(size / (size + mean)) + k * np.log(mean / (size + mean))


def peak_on_a_slope(x, share, mu, width, rate):
    """Events between 0 and 10."""
    background = np.log(rate / -np.expm1(-10 * rate)) - rate * x
    return np.logaddexp(np.log(share) + normal(x, mu, width), np.log1p(-share) + background)


def draw_peak_on_a_slope(rng):
    background = -np.log1p(rng.random(600) * np.expm1(-3.0)) / 0.3
    return np.where(rng.random(600) < 0.15, rng.normal(7, 0.15, 600), background)


def two_normals(x, share, left, left_width, right, right_width):
    first = np.log(share) + normal(x, left, left_width)
    return np.logaddexp(first, np.log1p(-share) + normal(x, right, right_width))


def oscillation(t, depth, frequency):
    """Arrival times between 0 and 20, at a rate that is modulated."""
    total = 20 + depth * np.sin(20 * frequency) / frequency
    return np.log1p(depth * np.cos(frequency * t)) - np.log(total)


def draw_oscillation(rng):
    t = rng.uniform(0, 20, 1000)
    return t[1.6 * rng.random(1000) < 1 + 0.6 * np.cos(4.3 * t)]


LIKELIHOODS = {
    "normal": Likelihood(
        normal,
        lambda rng: rng.normal(40, 3, 100),
        {"mu": 40, "width": 3},
        {"width": POSITIVE},
        [1, 1],
    ),
    "gamma": Likelihood(
        gamma,
        lambda rng: rng.gamma(6, 0.02, 150),
        {"shape": 6, "scale": 0.02},
        {"shape": POSITIVE, "scale": POSITIVE},
        [1, 1],
    ),
    "censored Weibull": Likelihood(
        censored_weibull,
        lambda rng: 100 * rng.weibull(1.8, 120),
        {"shape": 1.8, "scale": 100},
        {"shape": POSITIVE, "scale": POSITIVE},
        [1, 1],
    ),
    "Cauchy": Likelihood(
        cauchy,
        lambda rng: 12 + 0.5 * rng.standard_cauchy(150),
        {"middle": 12, "width": 0.5},
        {"width": POSITIVE},
        [1, 1],
    ),
    "logistic regression": Likelihood(
        logistic,
        lambda rng: rng.random(200) < special.expit(0.5 + 1.2 * DOSES),
        {"level": 0.5, "slope": 1.2},
        {},
        [9, -9],
    ),
    "negative binomial": Likelihood(
        negative_binomial,
        lambda rng: rng.negative_binomial(3, 3 / 15, 200),
        {"size": 3, "mean": 12},
        {"size": POSITIVE, "mean": POSITIVE},
        [1, 1],
    ),
    "peak on a slope": Likelihood(
        peak_on_a_slope,
        draw_peak_on_a_slope,
        {"share": 0.15, "mu": 7, "width": 0.15, "rate": 0.3},
        {"share": SHARE, "mu": (0, 10), "width": (0.05, 1), "rate": (0.01, 3)},
        [0.5, 3, 0.5, 1],
    ),
    "two normals": Likelihood(
        two_normals,
        lambda rng: np.where(rng.random(300) < 0.7, rng.normal(0, 1, 300), rng.normal(4, 0.6, 300)),
        {"share": 0.7, "left": 0, "left_width": 1, "right": 4, "right_width": 0.6},
        {"share": SHARE, "left": (-9, 2), "right": (2, 9)}
        | {"left_width": POSITIVE, "right_width": POSITIVE},
        [0.5, -8, 0.2, 8, 0.2],
    ),
    "modulated arrivals": Likelihood(
        oscillation,
        draw_oscillation,
        {"depth": 0.6, "frequency": 4.3},
        {"depth": SHARE, "frequency": (0.5, 10)},
        [0.5, 1],
    ),
}
