"""Design problems of the kinds that engineers bring, written from their usual definitions.

Each is a loss above zero. The last six were held out while `auto` was tuned.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit

compiled = njit(cache=True, fastmath=True)
_RNG = np.random.default_rng(0)


class Design(NamedTuple):
    loss: Callable[[np.ndarray], float]
    bounds: list[tuple[float, float]]
    evals_per_dim: int
    constraints: Callable[[np.ndarray], np.ndarray] | None = None


@compiled
def _reflectance(thicknesses, wavelength):
    """Of titania and magnesium fluoride on glass, by transfer matrices (Macleod, 2010)."""
    electric, magnetic = 1 + 0j, 1.52 + 0j
    for layer, thickness in enumerate(thicknesses):
        index = 1.38 if layer % 2 else 2.35
        phase = 2 * np.pi * index * thickness / wavelength
        cos, sin = np.cos(phase), 1j * np.sin(phase)
        electric, magnetic = (
            cos * electric + sin / index * magnetic,
            sin * index * electric + cos * magnetic,
        )
    return abs((electric - magnetic) / (electric + magnetic)) ** 2


@compiled
def coating(thicknesses):
    """The mean reflectance from 400 to 900 nm, in per cent."""
    total = 0.0
    for k in range(26):
        total += _reflectance(thicknesses, 400.0 + 20 * k)
    return 100 * total / 26


@compiled
def edge_filter(thicknesses):
    """It should reflect below 550 nm, and transmit above 600 nm."""
    total = 0.0
    for k in range(10):
        total += (1 - _reflectance(thicknesses, 424.0 + 14 * k)) ** 2
        total += _reflectance(thicknesses, 600.0 + 22 * k) ** 2
    return 100 * np.sqrt(total / 20)


_WIND = np.array([25, 24, 29, 36, 63, 65, 100, 122, 63, 38, 39, 83, 213, 46, 32, 22]) / 1000


@compiled
def wake_loss(places):
    """In GWh a year, for the 16 turbines of IEA Task 37 (Baker et al., 2019)."""
    x, y = places[0::2], places[1::2]
    deficits = np.empty(len(x))
    lost = 0.0
    for sector, share in enumerate(_WIND):
        cos, sin = np.cos(np.radians(22.5 * sector - 270)), np.sin(np.radians(22.5 * sector - 270))
        deficits[:] = 0
        for i in range(len(x)):
            for j in range(i):
                along = (x[i] - x[j]) * cos - (y[i] - y[j]) * sin
                width = 0.0324555 * abs(along) + 130 / np.sqrt(8.0)
                off = (((x[i] - x[j]) * sin + (y[i] - y[j]) * cos) / width) ** 2
                if off < 40:
                    centre = 1 - np.sqrt(1 - 130**2 / (9 * width**2))
                    deficits[i if along > 0 else j] += centre**2 * np.exp(-off)
        for deficit in deficits:
            lost += share * (1 - (max(9.8 * (1 - np.sqrt(deficit)) - 4, 0) / 5.8) ** 3)
    return lost * 3.35 * 8.76


@compiled
def _distances(x, axes):
    count = len(x) // axes
    found = np.empty(count * (count - 1) // 2)
    pair = 0
    for i in range(count):
        for j in range(i):
            square = 0.0
            for k in range(axes):
                square += (x[axes * i + k] - x[axes * j + k]) ** 2
            found[pair] = np.sqrt(square)
            pair += 1
    return found


@compiled
def farm_rules(places):
    inside = (places[0::2] ** 2 + places[1::2] ** 2) / 1300**2 - 1
    return np.append(inside, 1 - (_distances(places, 2) / 260) ** 2)


@compiled
def swing_up(weights):
    """A network of one hidden layer swings up a cart-pole (Barto, Sutton and Anderson, 1983)."""
    hidden = len(weights) // 7
    reward = 0.0
    place, speed, angle, spin = 0.0, 0.0, np.pi - 0.1, 0.0
    for _ in range(120):
        cos, sin, action = np.cos(angle), np.sin(angle), weights[-1]
        for unit in range(hidden):
            w = weights[7 * unit : 7 * unit + 7]
            z = w[0] * place + w[1] * speed / 2 + w[2] * cos + w[3] * sin + w[4] * spin / 5 + w[5]
            action += w[6] * z / (1 + abs(z))
        push = (10 * np.tanh(action) + 0.05 * spin**2 * sin) / 1.1
        turn = (9.8 * sin - cos * push) / (2 / 3 - cos**2 / 22)
        speed += 0.04 * (push - turn * cos / 22)
        place += 0.04 * speed
        spin += 0.04 * turn
        angle += 0.04 * spin
        if abs(place) > 2.4:
            break
        reward += (1 + np.cos(angle)) / 2 * np.cos(place * np.pi / 4.8)
    return 120 - reward


@compiled
def argon_cluster(x):
    """Lennard-Jones, 16 atoms, above −58. The least is −56.816 (Wales and Doye, 1997)."""
    inverse = (_distances(x, 3) + 1e-9) ** -6.0
    return 58 + 4 * (inverse * (inverse - 1)).sum()


_FREQUENCIES = np.pi * np.append(np.linspace(0, 0.3, 16), np.linspace(0.38, 1, 24))
_DELAYS = np.exp(-1j * _FREQUENCIES)


@compiled
def minimax_filter(p):
    """The worst error of a low-pass of three sections, by their poles' radii and their angles."""
    worst = 0.0
    for k, z in enumerate(_DELAYS):
        gain = 10 ** p[0]
        for s in range(1, len(p), 3):
            zeros = 1 - 2 * np.cos(p[s]) * z + z * z
            gain *= abs(zeros / (1 - 2 * p[s + 1] * np.cos(p[s + 2]) * z + (p[s + 1] * z) ** 2))
        worst = max(worst, abs(gain - 1) if k < 16 else 3 * gain)
    return worst


@compiled
def side_lobes(gaps):
    """The highest side lobe of a symmetric array of 32 elements, by their gaps in wavelengths."""
    places = np.cumsum(gaps) - gaps[0] / 2
    worst = 0.0
    for k in range(90):
        total = 0.0
        for place in places:
            total += np.cos(2 * np.pi * place * (0.055 + k * 0.0106))
        worst = max(worst, abs(total))
    return worst / len(gaps)


@compiled
def four_bar(p):
    """A coupler point should pass six points on a line (Cabrera, Simon and Prado, 2002)."""
    ground, crank, coupler, rocker = p[:4]
    total = 0.0
    angle = 0.0
    for k in range(6):
        angle += p[9 + k]
        pin = crank * np.exp(1j * angle)
        span = ground - pin
        cos = (coupler**2 + abs(span) ** 2 - rocker**2) / (2 * coupler * abs(span) + 1e-9)
        total += 100 * max(abs(cos) - 1, 0)
        direction = span / (abs(span) + 1e-9) * np.exp(1j * np.arccos(min(max(cos, -1), 1)))
        point = (pin + direction * (p[4] + 1j * p[5])) * np.exp(1j * p[6]) + p[7] + 1j * p[8]
        total += abs(point - (20 + 1j * (20 + 5 * k))) ** 2
    return np.sqrt(total) + 0.01


_CUSTOMERS = (_RNG.random((15, 1, 2)) + _RNG.normal(0, 0.06, (15, 10, 2))).reshape(-1, 2)


@compiled
def depots(x):
    """The distance from 150 customers to their nearest depots (Cooper, 1963)."""
    total = 0.0
    for a, b in _CUSTOMERS:
        nearest = 9.0
        for k in range(0, len(x), 2):
            nearest = min(nearest, (x[k] - a) ** 2 + (x[k + 1] - b) ** 2)
        total += np.sqrt(nearest)
    return total


@compiled
def fuel_control(forces):
    """Bring Van der Pol's oscillator to rest, with a price on the force's size."""
    x, speed, total, step = 2.0, 0.0, 0.0, 10 / len(forces)
    for force in forces:
        speed += step * ((1 - x * x) * speed - x + force)
        x += step * speed
        total += step * (x * x + speed * speed + 2 * abs(force))
    return total


@compiled
def packing(x):
    """Points in a square, as far apart as possible (Szabó et al., 2007)."""
    return 1 / (_distances(x, 2).min() + 1e-3)


_NODES = np.array([[720, 360], [720, 0], [360, 360], [360, 0], [0, 360], [0, 0.0]])
_BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
_SPANS = _NODES[_BARS[:, 1]] - _NODES[_BARS[:, 0]]
_LENGTHS = np.hypot(*_SPANS.T)
_STRETCH = np.zeros((10, 6, 2))
_STRETCH[range(10), _BARS[:, 1]] = _SPANS / _LENGTHS[:, None]
_STRETCH[range(10), _BARS[:, 0]] = -_SPANS / _LENGTHS[:, None]
_STRETCH = _STRETCH[:, :4].reshape(10, 8)


def truss_weight(areas):
    """The ten-bar truss (Schmit and Farshi, 1974). The least is 5060.85 lb."""
    return 0.1 * _LENGTHS @ areas


def truss_rules(areas):
    stiffness = (_STRETCH.T * 1e4 * areas / _LENGTHS) @ _STRETCH
    moves = np.linalg.solve(stiffness, [0, 0, 0, -100, 0, 0, 0, -100])
    stresses = 1e4 * _STRETCH @ moves / _LENGTHS
    return np.concatenate([stresses / 25, -stresses / 25, moves / 2, -moves / 2]) - 1


_PROFILE = _RNG.uniform(-1, 1, 20).repeat(50) + _RNG.normal(0, 0.3, 1000)


@compiled
def restoration(x):
    """A signal of 1000 samples, under a saturating penalty (Geman and Reynolds, 1992)."""
    total = 0.0
    for k in range(len(x)):
        jump = abs(x[k] - x[k - 1])
        total += (x[k] - _PROFILE[k]) ** 2 + 2 * jump / (1 + jump)
    return total


_SITES = _RNG.random((300, 2))


@compiled
def sensors(x):
    """The share of 300 sites at which an event goes unseen, by sensors of a limited range."""
    total = 0.0
    for a, b in _SITES:
        unseen = 1.0
        for k in range(0, len(x), 2):
            unseen *= 1 - 1 / (1 + (((x[k] - a) ** 2 + (x[k + 1] - b) ** 2) / 0.03) ** 3)
        total += unseen
    return total / len(_SITES)


@compiled
def thomson(angles):
    """Coulomb's energy of 30 charges on a sphere, above 359. The least is 359.604."""
    x = np.empty(len(angles) // 2 * 3)
    x[0::3] = np.sin(angles[0::2]) * np.cos(angles[1::2])
    x[1::3] = np.sin(angles[0::2]) * np.sin(angles[1::2])
    x[2::3] = np.cos(angles[0::2])
    return (1 / (_distances(x, 3) + 1e-9)).sum() - 359


_INPUTS = _RNG.uniform(-1, 1, (60, 2))
_OUTPUTS = np.sin(3 * _INPUTS[:, 0]) * np.cos(2 * _INPUTS[:, 1]) + np.abs(_INPUTS[:, 1])


@compiled
def relu_network(w):
    """The error of a network of 15 rectified units on 60 points."""
    total = 0.0
    for row, (a, b) in enumerate(_INPUTS):
        miss = w[-1] - _OUTPUTS[row]
        for k in range(0, len(w) - 1, 4):
            miss += w[k] * max(w[k + 1] * a + w[k + 2] * b + w[k + 3], 0)
        total += miss**2
    return np.sqrt(total / len(_INPUTS))


@compiled
def spin_pulse(phases):
    """A pulse should invert a spin at nine offsets (Khaneja et al., 2005)."""
    total = 0.0
    for offset in np.linspace(-0.5, 0.5, 9):
        rate = np.hypot(0.35, offset)
        diagonal = np.cos(rate / 2) - 1j * offset / rate * np.sin(rate / 2)
        up, down = 1 + 0j, 0j
        for phase in phases:
            coupling = -0.35j / rate * np.sin(rate / 2) * np.exp(1j * phase)
            up, down = (
                diagonal * up - np.conj(coupling) * down,
                coupling * up + np.conj(diagonal) * down,
            )
        total += abs(up) ** 2
    return np.sqrt(total / 9) + 1e-3


_RADII = np.arange(1.0, 11)
_CONTACTS = np.array([_RADII[i] + _RADII[j] for i in range(10) for j in range(i)])


def bundle_radius(x):
    """Cables of radii 1 to 10 in the thinnest sheath. The least known is 22.0002."""
    return x[-1]


@compiled
def bundle_rules(x):
    outside = np.hypot(x[0:-1:2], x[1:-1:2]) + _RADII - x[-1]
    return np.append(outside, _CONTACTS - _distances(x[:-1], 2))


_TURN = 0, 2 * np.pi
_LINKS = [(1, 60)] * 4 + [(-60, 60)] * 2 + [_TURN] + [(-60, 60)] * 2 + [_TURN] + [(0.05, 1)] * 5
DESIGNS = {
    "anti-reflection coating": Design(coating, [(0, 200)] * 20, 1000),
    "wind farm": Design(wake_loss, [(-1300, 1300)] * 32, 600, farm_rules),
    "cart-pole controller": Design(swing_up, [(-3, 3)] * 162, 50),
    "argon cluster": Design(argon_cluster, [(-1.8, 1.8)] * 48, 500),
    "minimax filter": Design(
        minimax_filter, [(-3, 0), *[(0, np.pi), (0, 0.99), (0, np.pi)] * 3], 5000
    ),
    "antenna array": Design(side_lobes, [(0.3, 1)] * 16, 500),
    "four-bar linkage": Design(four_bar, _LINKS, 2000),
    "depots": Design(depots, [(0, 1)] * 24, 300),
    "fuel-optimal control": Design(fuel_control, [(-1, 1)] * 100, 100),
    "packing in a square": Design(packing, [(0, 1)] * 30, 1000),
    "ten-bar truss": Design(truss_weight, [(0.1, 35)] * 10, 100, truss_rules),
    "signal restoration": Design(restoration, [(-2, 2)] * 1000, 50),
    "edge filter": Design(edge_filter, [(0, 200)] * 30, 700),
    "sensor coverage": Design(sensors, [(0, 1)] * 24, 300),
    "charges on a sphere": Design(thomson, [(0, np.pi), _TURN] * 30, 200),
    "rectified network": Design(relu_network, [(-2, 2)] * 61, 200),
    "spin pulse": Design(spin_pulse, [(-2 * np.pi, 2 * np.pi)] * 40, 100),
    "cable bundle": Design(bundle_radius, [(-22, 22)] * 20 + [(15, 40)], 300, bundle_rules),
}
HELD_OUT = list(DESIGNS)[-6:]
