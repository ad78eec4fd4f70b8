"""The recipe of each CEC2013 base function, as the official code of 14 February 2013 has it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import multiply, product
from valleys.suites import _bases as bases
from valleys.suites._transforms import oscillate, round_to_halves, shift_and_rotate, skew


@dataclass(slots=True)
class Component:
    """Shift and scale, rotate, distort, rotate again, and sum. Matrices act on rows."""

    base: Callable[[Array, Array, Array], None]
    frame: Array
    first: Array
    second: Array | None = None
    asymmetry: float = 0.0
    oscillates: bool = False
    stepped: bool = False

    def evaluate(self, x: Array, d: Array, z: Array, out: Array) -> None:
        """Write the value of each row of x into `out`. `d` and `z` are scratch space."""
        shift_and_rotate(x, self.frame, self.first, d, z)
        if self.stepped:
            round_to_halves(z)
        if self.oscillates:
            d[:] = z  # Rastrigin's asymmetry falls back on the point before the oscillation
            oscillate(z)
        if self.asymmetry:
            skew(z, d, self.asymmetry)
        if self.second is not None:
            product(z, self.second, d)
            z, d = d, z
        self.base(z, d, out)


def component(name: str, shift: Array, a: Array, b: Array) -> Component:
    """Build the base function `name`, with its scalings folded into its matrices."""
    dim = len(shift)
    identity = np.eye(dim)
    ramp = np.arange(dim) / (dim - 1)
    stretch_10 = np.diag(10 ** (ramp / 2))
    stretch_100 = np.diag(100 ** (ramp / 2))
    heavy_first = np.where(ramp == 0, 1e3, 1.0)

    def chain(*matrices: Array) -> Array:
        """Return the matrix that applies these in turn to rows."""
        total = identity
        for matrix in matrices:
            total = multiply(total, matrix.T)
        return total

    def build(
        base: Callable[..., None],
        scale: float | Array,
        first: Array,
        second: Array | None = None,
        asymmetry: float = 0.0,
        oscillates: bool = False,
    ) -> Component:
        frame = np.array([shift, scale * np.ones(dim)])
        return Component(base, frame, first, second, asymmetry, oscillates, "step" in name)

    match name:
        case "sphere":
            return build(bases.squares, 1, identity)
        case "elliptic":
            return build(bases.squares, 1, chain(a), np.diag(1e3**ramp), oscillates=True)
        case "bent_cigar":
            return build(bases.squares, 1, chain(a), chain(b, np.diag(1e3 / heavy_first)), 0.5)
        case "discus":
            return build(bases.squares, 1, chain(a), np.diag(heavy_first), oscillates=True)
        case "different_powers":
            return build(bases.different_powers, 1, chain(a))
        case "rosenbrock":
            return build(bases.rosenbrock, 0.02048, chain(a))
        case "schaffer_f7":
            return build(bases.schaffer_f7, 1, chain(a), chain(stretch_10, b), 0.5)
        case "ackley":
            return build(bases.ackley, 1, chain(a), chain(stretch_10, b), 0.5)
        case "weierstrass":
            return build(bases.weierstrass, 0.005, chain(a), chain(stretch_10, b), 0.5)
        case "griewank":
            divisors = np.diag(np.arange(1, dim + 1) ** -0.5).astype(float)
            return build(bases.griewank, 6, chain(a, stretch_100, divisors))
        case "rastrigin" | "step_rastrigin":
            return build(bases.rastrigin, 0.0512, chain(a), chain(b, stretch_10, a), 0.2, True)
        case "schwefel":
            return build(bases.schwefel, 10, chain(a, stretch_10))
        case "katsuura":
            return build(bases.katsuura, 0.05, chain(a, stretch_100, b))
        case "lunacek":
            return build(bases.lunacek, np.where(shift < 0, -0.2, 0.2), chain(a, stretch_100, b))
        case "griewank_rosenbrock":  # the official code computes a rotation and discards it
            return build(bases.griewank_rosenbrock, 0.05, identity)
        case "schaffer_f6":
            return build(bases.schaffer_f6, 1, chain(a), chain(b), 0.5)
    raise KeyError(name)
