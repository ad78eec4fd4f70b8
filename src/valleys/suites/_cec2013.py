"""The 28 functions of the CEC2013 real-parameter suite (Liang, Qu, Suganthan, Hernández-Díaz)."""

import functools
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from valleys._arrays import Array
from valleys._checks import whole_number
from valleys._managed import Managed
from valleys.suites._components import component
from valleys.suites._transforms import blend

DIMENSIONS = (2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)
_BLOCK = 4096  # coordinates evaluated at a time, so that the scratch space stays in cache
_UNROTATED = {1, 5, 11, 14, 17, 19, 22}
_SIMPLE = """sphere elliptic bent_cigar discus different_powers rosenbrock schaffer_f7 ackley
    weierstrass griewank rastrigin rastrigin step_rastrigin schwefel schwefel katsuura lunacek
    lunacek griewank_rosenbrock schaffer_f6"""
# Base functions, σ and λ.
_COMPOSITIONS: dict[int, tuple[str, list[float], list[float]]] = {
    21: (
        "rosenbrock different_powers bent_cigar discus sphere",
        [10, 20, 30, 40, 50],
        [1, 1e-6, 1e-26, 1e-6, 0.1],
    ),
    22: ("schwefel schwefel schwefel", [20, 20, 20], [1, 1, 1]),
    23: ("schwefel schwefel schwefel", [20, 20, 20], [1, 1, 1]),
    24: ("schwefel rastrigin weierstrass", [20, 20, 20], [0.25, 1, 2.5]),
    25: ("schwefel rastrigin weierstrass", [10, 30, 50], [0.25, 1, 2.5]),
    26: (
        "schwefel rastrigin elliptic weierstrass griewank",
        [10, 10, 10, 10, 10],
        [0.25, 1, 1e-7, 2.5, 10],
    ),
    27: (
        "griewank rastrigin schwefel weierstrass sphere",
        [10, 10, 10, 20, 20],
        [100, 10, 2.5, 25, 0.1],
    ),
    28: (
        "griewank_rosenbrock schaffer_f7 schwefel schaffer_f6 sphere",
        [10, 20, 30, 40, 50],
        [2.5, 2.5e-3, 2.5, 5e-4, 0.1],
    ),
}


@functools.cache
def _shifts_and_rotations(dim: int) -> tuple[Array, Array]:
    source = resources.files("valleys.suites") / "data" / "cec2013.npz"
    with source.open("rb") as file, np.load(file) as data:
        return data[f"shift_D{dim}"], data[f"rot_D{dim}"]


class Problem(Managed):
    """A benchmark function, to be called on a point or on rows of them.

    Attributes
    ----------
    bounds
        Its box, as a (D, 2) array.
    f_opt
        Its lowest value.
    x_opt
        Where that is.

    Examples
    --------
    >>> problem = valleys.suites.cec2013(12, dim=2)
    >>> print(problem(problem.x_opt), problem.f_opt)
    -300.0 -300.0
    """

    def __init__(self, function: int, dim: int) -> None:
        self.function = function
        self.dim = dim

        self._shifts, rotations = _shifts_and_rotations(dim)
        if function in _UNROTATED:
            rotations = np.array([np.eye(dim)] * len(rotations))
        self._mixture = None
        if function in _COMPOSITIONS:
            listed, sigmas, lambdas = _COMPOSITIONS[function]
            names = listed.split()
            self._mixture = np.array([sigmas, lambdas], dtype=float)
        else:
            names = [_SIMPLE.split()[function - 1]]
        self._components = [
            component(name, self._shifts[k], rotations[k], rotations[k + 1])
            for k, name in enumerate(names)
        ]
        self.bounds = np.tile([-100.0, 100.0], (dim, 1))
        self.x_opt = self._shifts[0].copy()
        self.f_opt = 100.0 * function - (1500 if function <= 14 else 1400)

    @property
    def label(self) -> str:
        return repr(self)

    def __call__(self, x: ArrayLike) -> Any:
        points = np.ascontiguousarray(x, dtype=float)
        if points.ndim > 2 or points.shape[-1] != self.dim:
            raise ValueError(
                f"x has shape {points.shape}; give {self.dim} numbers, or rows of {self.dim}"
            )
        if points.ndim == 1:
            return float(self._errors(points[None])[0] + self.f_opt)
        if points.size <= _BLOCK:
            return self._errors(points) + self.f_opt
        rows = _BLOCK // self.dim
        blocks = [self._errors(points[k : k + rows]) for k in range(0, len(points), rows)]
        return np.concatenate(blocks) + self.f_opt

    def _errors(self, points: Array) -> Array:
        """Return each row's value above the optimum."""
        d = np.empty(points.shape)
        z = np.empty(points.shape)
        out = np.empty(len(points))
        if self._mixture is None:
            self._components[0].evaluate(points, d, z, out)
            return out
        parts = np.empty((len(self._components), len(points)))
        for k, part in enumerate(self._components):
            part.evaluate(points, d, z, parts[k])
        blend(points, self._shifts, self._mixture, parts, out)
        return out

    def __reduce__(self) -> tuple[Any, ...]:
        return cec2013, (self.function, self.dim)

    def __repr__(self) -> str:
        return f"cec2013({self.function}, {self.dim})"


def cec2013(function: int, dim: int) -> Problem:
    """Return a function of the CEC2013 suite for real-parameter optimisation.

    It follows the organisers' C code of 14 February 2013 where that differs from their report,
    since the published results came from the code. pygmo's F5 and F21 differ from it.

    Parameters
    ----------
    function
        Its number, from 1 to 28.
    dim
        The number of variables: 2, 5, or a multiple of 10 up to 100.

    Returns
    -------
    Problem
        The function, with its box and its optimum.

    Examples
    --------
    >>> problem = valleys.suites.cec2013(1, dim=10)
    >>> valleys.minimize(problem, budget=2000, vectorized=True).fun - problem.f_opt < 1e-8
    True
    """
    function = whole_number("function", function, 1, 28)
    if dim not in DIMENSIONS:
        raise ValueError(f"dim={dim!r} has no CEC2013 data; choose one of {DIMENSIONS}")
    return Problem(function, int(dim))
