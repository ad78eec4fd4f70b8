"""Large rugged functions that come with their gradient. Each returns both, for one point.

The seed draws the couplings, rotations and data. `HELD_OUT` played no part in tuning.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse import csr_array

LOWEST_OF_38 = -173.928427  # Wales and Doye (1997)
_compiled = njit(cache=True, fastmath=True, error_model="numpy")


class Landscape(NamedTuple):
    pair: Callable[[np.ndarray], tuple[float, np.ndarray]]
    bounds: np.ndarray
    periodic: bool = False


def _box(dim: int, reach: float) -> np.ndarray:
    return np.array([(-reach, reach)] * dim)


@_compiled
def _cluster(x, morse):
    energy, gradient = 0.0, np.zeros(len(x))
    for i in range(0, len(x), 3):
        for j in range(0, i, 3):
            a, b, c = x[i] - x[j], x[i + 1] - x[j + 1], x[i + 2] - x[j + 2]
            square = a * a + b * b + c * c + 1e-12
            if morse:
                r = np.sqrt(square)
                fall = np.exp(6 * (1 - r))
                energy, force = energy + fall * (fall - 2), 12 * fall * (1 - fall) / r
            else:
                sixth = 1 / (square * square * square)
                energy, force = (
                    energy + 4 * sixth * (sixth - 1),
                    24 * sixth * (1 - 2 * sixth) / square,
                )
            for k, gap in enumerate((a, b, c)):
                gradient[i + k] += force * gap
                gradient[j + k] -= force * gap
    return energy, gradient


def cluster(atoms: int, reach: float, morse: bool = False) -> Landscape:
    return Landscape(lambda x: _cluster(x, morse), _box(3 * atoms, reach))


@_compiled
def _spins(angles, first, second, couplings):
    energy, gradient, cos, sin = 0.0, np.zeros(len(angles)), np.cos(angles), np.sin(angles)
    for k in range(len(couplings)):
        i, j = first[k], second[k]
        energy -= couplings[k] * (cos[i] * cos[j] + sin[i] * sin[j])
        torque = couplings[k] * (sin[i] * cos[j] - cos[i] * sin[j])
        gradient[i] += torque
        gradient[j] -= torque
    return energy, gradient


def spin_glass(rng: np.random.Generator, *shape: int) -> Landscape:
    """Planar spins with Gaussian couplings: on a periodic lattice, or else on a random graph."""
    sites = np.arange(np.prod(shape)).reshape(shape)
    neighbours = [np.roll(sites, 1, axis) for axis in range(len(shape))]
    neighbours = neighbours if len(shape) > 1 else [rng.permutation(sites) for _ in range(3)]
    first, second = np.tile(sites.ravel(), len(neighbours)), np.ravel(neighbours)
    couplings = rng.standard_normal(len(first))
    return Landscape(lambda x: _spins(x, first, second, couplings), _box(sites.size, np.pi), True)


@_compiled
def _discs(x, radii):
    energy, gradient = 0.0, np.zeros(len(x))
    for i in range(len(radii)):
        for j in range(i):
            a, reach = x[2 * i] - x[2 * j], radii[i] + radii[j]
            if abs(a) < reach:
                b = x[2 * i + 1] - x[2 * j + 1]
                r = np.sqrt(a * a + b * b) + 1e-12
                if r < reach:
                    force = -2 * (1 - r / reach) / (r * reach)
                    energy += (1 - r / reach) ** 2
                    gradient[2 * i] += force * a
                    gradient[2 * j] -= force * a
                    gradient[2 * i + 1] += force * b
                    gradient[2 * j + 1] -= force * b
    return energy, gradient


def discs(count: int) -> Landscape:
    """Soft discs of two sizes in too small a square. Many end on its faces."""
    radii = np.resize([0.5, 0.7], count)
    return Landscape(
        lambda x: _discs(x, radii), _box(2 * count, np.sqrt(np.pi * radii @ radii) / 2.2)
    )


@_compiled
def _charges(x):
    points = x.reshape(-1, 3)
    lengths = np.sqrt((points * points).sum(axis=1)).reshape(-1, 1) + 1e-12
    unit, forces, energy = points / lengths, np.zeros(points.shape), 0.0
    for i in range(len(unit)):
        for j in range(i):
            cosine = unit[i, 0] * unit[j, 0] + unit[i, 1] * unit[j, 1] + unit[i, 2] * unit[j, 2]
            inverse = 1 / np.sqrt(abs(2 - 2 * cosine) + 1e-12)
            energy += inverse
            for k in range(3):
                forces[i, k] += inverse**3 * (unit[j, k] - cosine * unit[i, k])
                forces[j, k] += inverse**3 * (unit[i, k] - cosine * unit[j, k])
    return energy, (forces / lengths).ravel()


@_compiled
def _chain(bends, couplings):
    headings = np.append(0.0, np.cumsum(bends))
    across, up = (
        np.append(0.0, np.cumsum(np.cos(headings))),
        np.append(0.0, np.cumsum(np.sin(headings))),
    )
    energy, gradient = np.sum(1 - np.cos(bends)) / 4, np.sin(bends) / 4
    forces = np.zeros((2, len(up)))
    for i in range(len(up)):
        for j in range(i - 1):
            a, b = across[i] - across[j], up[i] - up[j]
            square = a * a + b * b + 1e-12
            sixth = 1 / (square * square * square)
            energy += 4 * sixth * (sixth - couplings[i, j])
            force = 24 * sixth * (couplings[i, j] - 2 * sixth) / square
            forces[0, i], forces[0, j] = forces[0, i] + force * a, forces[0, j] - force * a
            forces[1, i], forces[1, j] = forces[1, i] + force * b, forces[1, j] - force * b
    for k in range(len(bends)):
        for i in range(k + 2, len(up)):
            gradient[k] += forces[1, i] * (across[i] - across[k + 1]) - forces[0, i] * (
                up[i] - up[k + 1]
            )
    return energy, gradient


def protein(rng: np.random.Generator, bends: int) -> Landscape:
    """The planar AB model of Stillinger, Head-Gordon and Hirshfeld (1993)."""
    kinds = rng.choice([-1.0, 1.0], bends + 2)
    couplings = (1 + kinds + kinds[:, None] + 5 * np.outer(kinds, kinds)) / 8
    return Landscape(lambda x: _chain(x, couplings), _box(bends, np.pi), True)


def rastrigin(rng: np.random.Generator, dim: int, rotated: bool) -> Landscape:
    shift, turn = rng.uniform(-4, 4, dim), np.linalg.qr(rng.standard_normal((dim, dim)))[0]

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        z = turn @ (x - shift) if rotated else x - shift
        slopes = 2 * z + 20 * np.pi * np.sin(2 * np.pi * z)
        return z @ z + 10 * (
            dim - np.cos(2 * np.pi * z).sum()
        ), slopes @ turn if rotated else slopes

    return Landscape(pair, _box(dim, 5))


def network(rng: np.random.Generator, units: int, inputs: int = 4, rows: int = 120) -> Landscape:
    """A layer of sines, fitted to the output of another such layer."""
    data, shape = rng.standard_normal((rows, inputs)), (inputs + 2, units)

    def output(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phases = data @ weights[:-2] + weights[-2]
        return np.sin(phases) @ weights[-1], phases

    wanted = output(rng.uniform(-1.5, 1.5, shape))[0]

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        found, phases = output(weights := x.reshape(shape))
        misses = found - wanted
        back = misses[:, None] * np.cos(phases) * weights[-1]
        slopes = np.vstack([data.T @ back, back.sum(axis=0), misses @ np.sin(phases)])
        return misses @ misses, 2 * slopes.ravel()

    return Landscape(pair, _box(shape[0] * units, 3))


@_compiled
def _turn(state, qubit, cos, sin):
    for k in range(len(state)):
        if not k >> qubit & 1:
            a, b = state[k], state[k + (1 << qubit)]
            state[k], state[k + (1 << qubit)] = cos * a - sin * b, sin * a + cos * b


@_compiled
def _circuit(angles, hamiltonian, signs, qubits):
    state, gradient = np.zeros(len(signs)), np.empty(len(angles))
    state[0], cos, sin = 1, np.cos(angles / 2), np.sin(angles / 2)
    for gate in range(len(angles)):
        if gate % qubits == 0:
            state *= signs
        _turn(state, gate % qubits, cos[gate], sin[gate])
    adjoint = hamiltonian @ state
    energy = adjoint @ state
    for gate in range(len(angles) - 1, -1, -1):
        turned = state.copy()
        _turn(turned, gate % qubits, 0.0, 1.0)
        gradient[gate] = adjoint @ turned
        for vector in (state, adjoint):
            _turn(vector, gate % qubits, cos[gate], -sin[gate])
            if gate % qubits == 0:
                vector *= signs
    return energy, gradient


def circuit(rng: np.random.Generator, qubits: int, layers: int) -> Landscape:
    """Layers of rotations and controlled-Z gates, for the ground state of a random Hamiltonian."""
    bits = np.arange(2**qubits)[:, None] >> np.arange(qubits) & 1
    signs, matrix = (
        (-1.0) ** (bits[:, 1:] * bits[:, :-1]).sum(axis=1),
        rng.normal(size=(2**qubits,) * 2),
    )
    matrix += matrix.T.copy()
    return Landscape(
        lambda x: _circuit(x, matrix, signs, qubits), _box(qubits * layers, np.pi), True
    )


def wells(rng: np.random.Generator, side: int) -> Landscape:
    """A sheet of coupled double wells in a random field."""
    field = rng.normal(0, 0.5, (side, side))

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        z = x.reshape(side, side)
        well, down, right = z * z - 1, z - np.roll(z, 1, 0), z - np.roll(z, 1, 1)
        pull = down - np.roll(down, -1, 0) + right - np.roll(right, -1, 1)
        energy = (well * well + 0.15 * (down * down + right * right) - field * z).sum()
        return energy, (4 * z * well + 0.3 * pull - field).ravel()

    return Landscape(pair, _box(side * side, 2))


def sensors(rng: np.random.Generator, count: int, links: int = 7) -> Landscape:
    """Places in a square, from noisy distances to their nearest neighbours."""
    places = rng.uniform(-0.9, 0.9, (count, 2)) @ [1, 1j]
    first = np.repeat(np.arange(count), links)
    second = abs(places - places[:, None]).argsort(axis=1)[:, 1 : links + 1].ravel()
    measured = abs(places[first] - places[second]) * rng.normal(1, 0.02, len(first))

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        gaps = x.view(complex)[first] - x.view(complex)[second]
        misses = (lengths := abs(gaps) + 1e-12) - measured
        pulls, gradient = 2 * misses / lengths * gaps, np.zeros(count, complex)
        np.add.at(gradient, first, pulls)
        np.subtract.at(gradient, second, pulls)
        return misses @ misses, gradient.view(float)

    return Landscape(pair, _box(2 * count, 1))


def pinned_chain(rng: np.random.Generator, beads: int) -> Landscape:
    """An elastic string over a washboard with random phases (Fukuyama and Lee, 1978)."""
    phases = rng.uniform(0, 2 * np.pi, beads)

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        strains, angles = np.diff(x, prepend=x[0], append=x[-1]), x - phases
        return strains @ strains / 4 - np.cos(angles).sum(), np.sin(angles) - np.diff(strains) / 2

    return Landscape(pair, _box(beads, 15))


def heisenberg_glass(rng: np.random.Generator, side: int) -> Landscape:
    """Spins in space, each by two angles, on a square lattice with Gaussian couplings."""
    sites, couplings = np.arange(side * side).reshape(side, side), rng.normal(size=2 * side * side)
    others = np.ravel([np.roll(sites, 1, axis) for axis in (0, 1)])
    bonds = csr_array((couplings, (np.tile(sites.ravel(), 2), others)))
    bonds += bonds.T

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        (c, cos), (s, sin) = np.cos(x).reshape(2, -1), np.sin(x).reshape(2, -1)
        u, v, w = (bonds @ np.column_stack([s * cos, s * sin, c])).T
        level = u * cos + v * sin
        return -(s @ level + c @ w) / 2, np.append(s * w - c * level, s * (u * sin - v * cos))

    return Landscape(pair, _box(2 * side * side, np.pi), True)


def mixture(rng: np.random.Generator, count: int, rows: int = 200) -> Landscape:
    """Minus the log-likelihood of the centres of equal Gaussians in three dimensions."""
    centres = rng.uniform(-9, 9, (count, 3))
    data = centres[rng.integers(count, size=rows)] + rng.standard_normal((rows, 3))

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        means = x.reshape(count, 3)
        logs = means @ data.T - (means * means).sum(axis=1, keepdims=True) / 2
        shares = np.exp(logs - (top := logs.max(axis=0)))
        shares /= (totals := shares.sum(axis=0))
        value = np.square(data).sum() / 2 - top.sum() - np.log(totals).sum()
        return value, (shares.sum(axis=1, keepdims=True) * means - shares @ data).ravel()

    return Landscape(pair, _box(3 * count, 12))


def completion(rng: np.random.Generator, side: int, seen: float = 0.08) -> Landscape:
    """A matrix of rank 2 from a few noisy entries, by its two factors."""
    first, second = rng.uniform(-1.5, 1.5, (2, side, 2))
    known = rng.random((side, side)) < seen
    entries = first @ second.T + rng.normal(0, 0.1, known.shape)

    def pair(x: np.ndarray) -> tuple[float, np.ndarray]:
        left, right = x.reshape(2, side, 2)
        misses = (left @ right.T - entries) * known
        slopes = 2 * np.append(misses @ right, misses.T @ left) + 0.02 * x
        return np.vdot(misses, misses) + 0.01 * x @ x, slopes

    return Landscape(pair, _box(4 * side, 3))


LANDSCAPES: dict[str, Callable[[np.random.Generator], Landscape]] = {
    "Rastrigin, rotated": lambda rng: rastrigin(rng, 30, rotated=True),
    "Protein": lambda rng: protein(rng, 32),
    "Quantum circuit": lambda rng: circuit(rng, 6, 7),
    "Sine network": lambda rng: network(rng, 10),
    "Gaussian mixture": lambda rng: mixture(rng, 25),
    "Morse, 30 atoms": lambda rng: cluster(30, 2, morse=True),
    "Rastrigin": lambda rng: rastrigin(rng, 100, rotated=False),
    "Lennard-Jones, 38 atoms": lambda rng: cluster(38, 2.5),
    "Lennard-Jones, 75 atoms": lambda rng: cluster(75, 3),
    "Sensor network": lambda rng: sensors(rng, 120),
    "Matrix completion": lambda rng: completion(rng, 70),
    "Spin glass on a graph": lambda rng: spin_glass(rng, 300),
    "Charges on a sphere": lambda rng: Landscape(_charges, _box(450, 1)),
    "Soft discs": lambda rng: discs(250),
    "Heisenberg glass": lambda rng: heisenberg_glass(rng, 18),
    "Double wells": lambda rng: wells(rng, 30),
    "Pinned chain": lambda rng: pinned_chain(rng, 1000),
    "Spin glass on a lattice": lambda rng: spin_glass(rng, 10, 10, 20),
}
HELD_OUT = (
    "Charges on a sphere",
    "Quantum circuit",
    "Gaussian mixture",
    "Matrix completion",
)


def landscape(name: str, seed: int) -> Landscape:
    return LANDSCAPES[name](np.random.default_rng(seed))
