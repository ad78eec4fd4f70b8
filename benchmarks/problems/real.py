"""Twelve problems from practice: curve fits, ODE estimation, clusters and design.

The fitted data are simulated from each model at the stated parameters, with seeded noise.
"""

from collections.abc import Callable

import numpy as np
from numba import njit

Problem = tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]
compiled = njit(cache=True, error_model="numpy")
UNIT_TIME = np.linspace(0, 1, 60)


def fit(model: Callable, truth: list[float], noise: float, bounds: list) -> Problem:
    clean = model(np.array(truth, dtype=float))
    data = clean + noise * np.random.default_rng(0).standard_normal(clean.shape)

    def loss(p: np.ndarray) -> float:
        residual = model(p) - data
        with np.errstate(over="ignore"):
            total = residual @ residual
        return total if total < 1e30 else 1e30  # the peers do not all survive NaN

    return design(loss, bounds)


def design(loss: Callable, bounds: list) -> Problem:
    return lambda points: np.array([loss(x) for x in points]), np.array(bounds, dtype=float)


@compiled
def spectrum(p: np.ndarray) -> np.ndarray:
    """Four overlapping Lorentzian peaks on a baseline."""
    y = np.full(len(UNIT_TIME), p[12])
    for k in range(0, 12, 3):
        y += p[k] / (1 + ((UNIT_TIME - p[k + 1]) / p[k + 2]) ** 2)
    return y


@compiled
def ringdown(p: np.ndarray) -> np.ndarray:
    """Two damped oscillations."""
    y = np.zeros(len(UNIT_TIME))
    for k in (0, 4):
        y += p[k] * np.exp(-p[k + 1] * UNIT_TIME) * np.sin(p[k + 2] * UNIT_TIME + p[k + 3])
    return y


@compiled
def fm_sound(p: np.ndarray) -> np.ndarray:
    t = np.arange(101) * (2 * np.pi / 100)
    return p[0] * np.sin(p[1] * t + p[2] * np.sin(p[3] * t + p[4] * np.sin(p[5] * t)))


@compiled
def predator_prey(p: np.ndarray) -> np.ndarray:
    prey, hunters, seen = p[4], p[5], np.empty(60)
    for step in range(300):
        prey *= np.exp(0.05 * (p[0] - p[1] * hunters))
        hunters *= np.exp(0.05 * (p[2] * prey - p[3]))
        seen[step // 10], seen[30 + step // 10] = prey, hunters
    return seen


@compiled
def neuron(p: np.ndarray) -> np.ndarray:
    """FitzHugh-Nagumo, with only the voltage observed."""
    v, w, seen = p[3], p[4], np.empty(50)
    for step in range(500):
        v += 0.04 * p[2] * (v - v * v * v / 3 + w)
        w -= 0.04 * (v - p[0] + p[1] * w) / p[2]
        seen[step // 10] = v
    return seen


@compiled
def epidemic(p: np.ndarray) -> np.ndarray:
    """SEIR with waning immunity and a contact rate that drops on an unknown day."""
    s, e, i, seen = 1 - p[6], 0.0, p[6], np.empty(50)
    for day in range(250):
        infections = s * i * (p[0] if day < p[2] else p[1])
        s, e, i = (
            s - infections + p[5] * (1 - s - e - i),
            e + infections - p[3] * e,
            i + p[3] * e - p[4] * i,
        )
        seen[day // 5] = i
    return seen


@compiled
def distances(x: np.ndarray, axes: int) -> np.ndarray:
    count = len(x) // axes
    squares, pair = np.zeros(count * (count - 1) // 2), 0
    for a in range(count):
        for b in range(a):
            for k in range(axes):
                squares[pair] += (x[axes * a + k] - x[axes * b + k]) ** 2
            pair += 1
    return np.sqrt(squares)


@compiled
def morse_cluster(x: np.ndarray) -> float:
    pull = np.exp(6 * (1 - distances(x, 3)))
    return np.sum(pull * (pull - 2))


@compiled
def circle_packing(x: np.ndarray) -> float:
    return -distances(x, 2).min()


@compiled
def protein(angles: np.ndarray) -> float:
    """The two-dimensional AB off-lattice model, on the Fibonacci chain of 13 residues."""
    kind = (1, -1, -1, 1, -1, -1, 1, -1, 1, -1, -1, 1, -1)
    place, heading = np.zeros(13, np.complex128), 0.0
    place[1] = 1
    for k in range(11):
        heading += angles[k]
        place[k + 2] = place[k + 1] + np.exp(1j * heading)
    energy = np.sum(1 - np.cos(angles)) / 4
    for a in range(13):
        for b in range(a - 1):
            gap = place[a] - place[b]
            inverse6 = 1 / (gap.real**2 + gap.imag**2 + 1e-12) ** 3
            attraction = (1 + kind[a] + kind[b] + 5 * kind[a] * kind[b]) / 8
            energy += 4 * inverse6 * (inverse6 - attraction)
    return energy


PASSBAND, STOPBAND = np.linspace(0, 0.3, 15), np.linspace(0.4, 1, 25)
DELAY = np.exp(-1j * np.pi * np.concatenate([PASSBAND, STOPBAND]))
IDEAL_GAIN = np.concatenate([np.ones(15), np.zeros(25)])


@compiled
def iir_filter(p: np.ndarray) -> float:
    """The worst ripple of a low-pass filter of two biquads."""
    gain = np.full(len(DELAY), p[8] + 0j)
    for k in (0, 4):
        gain *= 1 + DELAY * (p[k] + p[k + 1] * DELAY)
        gain /= 1 + p[k + 2] * DELAY * (p[k + 2] * DELAY - 2 * np.cos(p[k + 3]))
    return np.abs(np.abs(gain) - IDEAL_GAIN).max()


@compiled
def antenna(gaps: np.ndarray) -> float:
    """The highest side lobe, in decibels, of a symmetric array with free spacings."""
    places = np.cumsum(gaps) - gaps[0] / 2
    highest = 0.0
    for direction in np.linspace(0.12, 1, 60):
        field = 0.0
        for place in places:
            field += np.cos(2 * np.pi * direction * place)
        highest = max(highest, abs(field))
    return 20 * np.log10(highest / len(gaps))


@compiled
def radar_code(phases: np.ndarray) -> float:
    """The highest side lobe of a polyphase code's autocorrelation."""
    code = np.exp(1j * phases)
    highest = 0.0
    for lag in range(1, len(code) - 1):
        lobe = 0j
        for k in range(len(code) - lag):
            lobe += code[k] * code[k + lag].conjugate()
        highest = max(highest, abs(lobe))
    return highest


def problems() -> dict[str, Problem]:
    peaks = [3, 0.2, 0.03, 1.5, 0.3, 0.08, 0.7, 0.62, 0.02, 2, 0.8, 0.05, 0.4]
    return {
        "spectrum": fit(spectrum, peaks, 0.05, [(0, 5), (0, 1), (0.005, 0.3)] * 4 + [(0, 2)]),
        "ringdown": fit(
            ringdown,
            [2, 3, 47, 1, 0.6, 1, 118, 4],
            0.1,
            [(0, 5), (0, 20), (1, 180), (0, 2 * np.pi)] * 2,
        ),
        "fm-sound": fit(fm_sound, [1, 5, -1.5, 4.8, 2, 4.9], 0.01, [(-6.4, 6.35)] * 6),
        "predator-prey": fit(
            predator_prey, [1.5, 1, 1, 3, 1, 1], 0.2, [(0.1, 6)] * 4 + [(0.1, 5)] * 2
        ),
        "neuron": fit(
            neuron, [0.2, 0.2, 3, -1, 1], 0.2, [(-2, 2), (-2, 2), (0.2, 8), (-3, 3), (-3, 3)]
        ),
        "epidemic": fit(
            epidemic,
            [0.6, 0.2, 35, 0.25, 0.12, 0.01, 1e-3],
            0.003,
            [(0, 1), (0, 1), (0, 250), (0.02, 1), (0.02, 1), (0, 0.1), (0, 0.02)],
        ),
        "morse-cluster": design(morse_cluster, [(-1.5, 1.5)] * 24),
        "protein": design(protein, [(-np.pi, np.pi)] * 11),
        "circle-packing": design(circle_packing, [(0, 1)] * 20),
        "iir-filter": design(iir_filter, [(-2, 2), (-1, 1), (0, 0.99), (0, np.pi)] * 2 + [(0, 1)]),
        "antenna": design(antenna, [(0.25, 1)] * 10),
        "radar-code": design(radar_code, [(0, 2 * np.pi)] * 13),
    }
