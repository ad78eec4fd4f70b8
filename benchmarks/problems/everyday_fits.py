"""Everyday curve fits in their users' units, on simulated data with seeded noise."""

import functools

import numpy as np
from scipy.optimize import least_squares

from problems.nist import Problem
from valleys.files.formula import Expression

even, logs = np.linspace, np.geomspace


def scattered(low: float, high: float, count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(count).uniform(low, high, count))


def peak(a: str, m: str, s: str) -> str:
    return f"{a}*exp(-0.5*((x-{m})/{s})^2)"


# The model, x, the true parameters in order of appearance, and the noise as a part of y's range.
TUNING = {
    "decay": ("a*exp(-x/t)+c", even(0, 5e-6, 80), [3.2e4, 8e-7, 410], 0.01),
    "two lifetimes": ("a*exp(-x/s)+b*exp(-x/t)+c", even(0, 50, 250), [9e3, 0.8, 2e3, 7, 30], 0.003),
    "sine": ("a*sin(w*x+p)+c", even(0, 10, 200), [1.5, 23, 0.7, 4], 0.1),
    "mains hum": ("a*sin(2*pi*f*x+p)+c", even(0, 1, 1000), [2e-3, 50.02, -2, 0.1], 0.2),
    "ring-down": (
        "a*exp(-x/t)*cos(2*pi*f*x+p)+c",
        even(0, 2e-3, 400),
        [0.4, 6e-4, 1.3e4, 1, 0.02],
        0.02,
    ),
    "two tones": ("a*sin(u*x+p)+b*sin(v*x+q)", even(0, 30, 300), [2, 3.1, 1, 0.8, 7.7, -1], 0.05),
    "seasons": (
        "c+b*(x-2000)+a*sin(2*pi*x/t+p)",
        even(1990, 2020, 360),
        [370, 1.9, 3, 1, 0.3],
        0.005,
    ),
    "variable star": (
        "m+a*sin(2*pi*x/t+p)",
        scattered(58000, 58200, 150),
        [12.3, 0.3, 5.37, 1],
        0.05,
    ),
    "rabi": ("a*sin(w*x/2)^2*exp(-x/t)+c", even(0, 2e-6, 120), [0.9, 3.1e7, 3e-6, 0.05], 0.03),
    "narrow line": (peak("a", "m", "s") + "+c", even(400, 700, 600), [120, 656.3, 0.9, 30], 0.03),
    "absorption": (
        "c-a/(1+((x-m)/g)^2)",
        even(2.86e9, 2.88e9, 300),
        [1, 0.03, 2.8712e9, 3e5],
        0.05,
    ),
    "doublet": (
        f"{peak('a', 'm', 's')}+{peak('b', 'n', 't')}+c",
        even(585, 595, 400),
        [10, 589, 0.12, 5, 589.6, 0.12, 1],
        0.02,
    ),
    "three peaks": (
        f"{peak('a', 'm', 's')}+{peak('b', 'n', 't')}+{peak('d', 'o', 'u')}",
        even(0, 20, 500),
        [50, 4.2, 0.2, 20, 9, 0.5, 35, 15.5, 0.3],
        0.02,
    ),
    "peak on a slope": (
        peak("a", "m", "s") + "+b*x+c",
        even(600, 720, 240),
        [300, 661.7, 1.4, -2, 1800],
        0.03,
    ),
    "timestamps": (
        peak("a", "m", "s") + "+c",
        even(1.7e9, 1.7e9 + 3600, 360),
        [8, 1.7e9 + 2210, 45, 20],
        0.04,
    ),
    "michaelis-menten": ("v*x/(k+x)", logs(1e-7, 1e-3, 14), [3e-8, 2.2e-5], 0.02),
    "dose response": ("b+(t-b)/(1+(e/x)^h)", logs(1e-10, 1e-4, 24), [5, 98, 3e-8, 1.4], 0.03),
    "logistic growth": ("k/(1+exp(-r*(x-m)))", even(1900, 2020, 25), [8e7, 0.06, 1965], 0.01),
    "gompertz": ("a*exp(-b*exp(-c*x))", even(0, 60, 30), [2400, 6, 0.11], 0.02),
    "arrhenius": ("a*exp(-e/(8.314*x))", even(300, 380, 16), [4e11, 7.5e4], 0.005),
    "diode": ("i*(exp(x/v)-1)", even(0.3, 0.7, 40), [2e-12, 0.034], 0.003),
    "power law": ("a*x^b+c", logs(10, 1e5, 30), [420, -0.35, 1.7], 0.005),
    "threshold": ("c+a*max(x-t,0)", even(0, 0.12, 60), [1e-4, 0.8, 0.043], 0.01),
    "edge": ("c+a*erf((x-m)/w)", even(7050, 7200, 150), [0.6, 0.5, 7112, 2.5], 0.02),
    "oral dose": ("d*(exp(-k*x)-exp(-a*x))", logs(0.25, 48, 14), [11, 0.09, 1.4], 0.02),
    "stretched": ("a*exp(-(x/t)^b)", logs(1e-3, 1e3, 60), [0.95, 4.5, 0.55], 0.01),
    "resonance": ("a/sqrt((w^2-x^2)^2+(g*x)^2)", even(1e3, 9e3, 200), [5e7, 4300, 150], 0.01),
    "planck": ("a/x^5/(exp(0.014388/(x*t))-1)", even(3e-7, 3e-6, 90), [1.2e-16, 5400], 0.01),
    "fringes": (
        "a*exp(-((x-m)/w)^2)*(1+v*cos(k*x))",
        even(-5e-3, 5e-3, 400),
        [900, 3e-4, 2.5e-3, 0.7, 9e3],
        0.02,
    ),
    "cooling": ("c+a*exp(-(x-2010)/t)", even(2010, 2024, 57), [14, 60, 3.3], 0.01),
}
# Written after the search was tuned, and never used to tune it.
HELD_OUT = {
    "inversion recovery": ("abs(m*(1-f*exp(-x/t)))", logs(10, 8000, 20), [1500, 1.9, 950], 0.01),
    "ramsey": (
        "c+a*exp(-(x/t)^2)*cos(2*pi*d*x+p)",
        even(0, 4e-5, 160),
        [0.5, 0.45, 2.2e-5, 3.4e5, 0.4],
        0.04,
    ),
    "tides": (
        "h+a*cos(2*pi*x/s+p)+b*cos(2*pi*x/t+q)",
        even(0, 360, 720),
        [2.1, 1.3, 12.42, 1, 0.4, 23.93, 2],
        0.03,
    ),
    "raman pair": (
        "a/(1+((x-m)/g)^2)+b/(1+((x-n)/h)^2)+c",
        even(1000, 2000, 500),
        [800, 1350, 25, 1500, 1582, 9, 100],
        0.02,
    ),
    "melting": ("l+(u-l)/(1+exp((m-x)/w))", even(293, 368, 76), [0.61, 0.83, 334, 1.8], 0.02),
    "langmuir pair": ("a*x/(k+x)+b*x/(l+x)", logs(0.01, 1e4, 30), [2, 0.3, 7, 240], 0.005),
    "weibull": ("1-exp(-(x/s)^k)", even(2e4, 4e5, 40), [1.6e5, 2.7], 0.015),
    "fermi edge": ("a/(exp((x-e)/t)+1)+c", even(16.6, 17.1, 120), [5200, 16.87, 0.011, 90], 0.02),
    "log-normal": (
        "a*exp(-log(x/m)^2/(2*s^2))/x",
        logs(1e-8, 1e-5, 64),
        [3e-4, 2.4e-7, 0.45],
        0.02,
    ),
    "broken line": ("c+a*x+b*max(x-t,0)", even(1950, 2020, 71), [-9, 0.005, 0.016, 1977], 0.03),
    "viscosity": ("a*exp(b/(x-t))", even(280, 400, 25), [2.4e-5, 570, 140], 0.002),
    "slit": (
        "a*(sin(k*(x-m))/(k*(x-m)))^2+c",
        even(-0.02, 0.02, 201),
        [3.1, 620, 1.3e-3, 0.05],
        0.01,
    ),
}
FITS = TUNING | HELD_OUT


@functools.cache
def problem(name: str, seed: int) -> Problem:
    """The goal is where a descent from the true parameters ends."""
    formula, x, truth, noise = FITS[name]
    curve = Expression(formula)
    names = [word for word in curve.names if word not in ("x", "pi")]

    def model(x: np.ndarray, *parameters: float) -> np.ndarray:
        return curve(dict(zip(["x", *names], [x, *parameters], strict=True)))

    clean = model(x, *truth)
    y = clean + noise * np.ptp(clean) * np.random.default_rng(seed).standard_normal(len(x))
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda p: (model(x, *(p * truth)) - y) / np.ptp(y),
            np.ones(len(truth)),
            x_scale="jac",
            **tight,
        )
    return Problem(model, x, y, len(truth), 2 * found.cost * np.ptp(y) ** 2 * (1 + 1e-4))
