"""Variable projection: parameters that enter linearly are solved for (Golub and Pereyra, 1973).

The residuals for any values of them follow from a few probes: one with all of them at rest, and one
with each in turn moved.
"""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import add_multiple, dot
from valleys.kernels.compiler import tiered

_DEPENDENT = 1e-13  # of a column's length: with less outside the others' span, it is left out
REST, PROBE, LOW, HIGH = range(4)  # rows of `Projection.values`


@dataclass(frozen=True)
class Projection:
    """The linear parameters, and the values at which they are probed."""

    linear: Indices
    values: Array  # a column for each linear parameter
    varying: Indices  # the probes whose residuals depend on the other parameters; 0 is that at rest
    constant: Array  # the residuals of the other probes, in their rows

    @staticmethod
    def of(linear: Indices, probes: Array, low: Array, high: Array) -> "Projection":
        low = low[linear]
        high = high[linear]
        values = np.array([np.zeros(len(linear)).clip(low, high), probes, low, high])
        return Projection(linear, values, np.arange(len(linear) + 1), np.empty((0, 0)))

    @property
    def arrays(self) -> tuple[Indices, Array, Indices, Array]:
        """The fields as a tuple, which kernels can take."""
        return self.linear, self.values, self.varying, self.constant

    def probes(self, points: Array, which: Indices | None = None) -> Array:
        """Return, for each point in turn, the varying probes or else those asked for."""
        which = self.varying if which is None else which
        rows = np.empty((len(points) * len(which), points.shape[1]))
        place_probes(np.ascontiguousarray(points), self.linear, self.values, which, rows, 0)
        return rows


@tiered()
def place_probes(
    points: Array, linear: Indices, values: Array, which: Indices, rows: Array, row: int
) -> int:
    """Write each point's probes into `rows` from `row` on, and return the next free row."""
    for k in range(len(points)):
        for probe in which:
            for i in range(points.shape[1]):
                rows[row, i] = points[k, i]
            for j in range(len(linear)):
                rows[row, linear[j]] = values[PROBE if j + 1 == probe else REST, j]
            row += 1
    return row


@tiered(seconds=0.5)
def orthonormalise(rows: Array, upper: Array, dependent: float, first: int) -> None:
    """Orthonormalise rows in place by Gram–Schmidt, repeated where digits were lost.

    `upper` gets the triangular factor. A row with less than the share `dependent` of its length
    outside the span becomes 0. The rows before the `first` are orthonormal already.
    """
    for j in range(first, len(rows)):
        before = dot(rows[j], rows[j])
        for i in range(len(rows)):
            upper[i, j] = 0.0
        square = before
        for _ in range(2):
            last = square
            for i in range(j):
                along = dot(rows[i], rows[j])
                add_multiple(rows[j], -along, rows[i])
                upper[i, j] += along
            square = dot(rows[j], rows[j]) if j else square
            if square > last / 100:
                break
        kept = square > dependent * dependent * before
        upper[j, j] = math.sqrt(square) if kept else 0.0
        factor = 1 / upper[j, j] if kept else 0.0
        for m in range(rows.shape[1]):
            rows[j, m] *= factor


@tiered(seconds=2.0)
def project(
    found: Array,
    firsts: Indices,
    projection: tuple[Indices, Array, Indices, Array],
    weights: Array,
    points: Array,
    residuals: Array,
    bases: Array,
) -> None:
    """Give each point its best linear parameters, within their bounds.

    Its probes' residuals start at its row of `firsts` in `found`; it is skipped if that is -1.
    `weights` may have no rows. `bases` gets orthonormal rows that span what the solved parameters
    can do: for each point, or for the last if it has room for one.
    """
    linear, values, varying, constant = projection
    size = len(linear)
    count = found.shape[1]
    columns = np.empty((size + 1, count))
    upper = np.empty((size, size))
    amounts = np.empty(size)
    held = np.empty(size)
    target = np.empty(count)
    for k in range(len(firsts)):
        if firsts[k] < 0:
            continue
        basis = bases[k if len(bases) > 1 else 0]
        taken = 0
        for j in range(size + 1):
            varies = taken < len(varying) and varying[taken] == j
            source = found[firsts[k] + taken] if varies else constant[j]
            taken += varies
            for m in range(count):
                columns[j, m] = source[m]
            if j:
                add_multiple(columns[j], -1.0, columns[0])
                amounts[j - 1] = 0.0
                held[j - 1] = 0.0
        for _ in range(size + 1):
            for m in range(count):
                target[m] = columns[0, m]
            for j in range(size):
                for m in range(count):
                    basis[j, m] = 0.0 if held[j] else columns[j + 1, m]
                if held[j]:
                    add_multiple(target, amounts[j], columns[j + 1])
                if len(weights):
                    for m in range(count):
                        basis[j, m] *= weights[k, m]
            if len(weights):
                for m in range(count):
                    target[m] *= weights[k, m]
            orthonormalise(basis, upper, _DEPENDENT, 0)
            inside = True
            for back in range(size):
                j = size - 1 - back
                if not held[j]:
                    total = -dot(basis[j], target)
                    for i in range(j + 1, size):
                        total -= upper[j, i] * amounts[i]
                    amounts[j] = total / upper[j, j] if upper[j, j] else 0.0
            for j in range(size):
                span = values[PROBE, j] - values[REST, j]
                value = values[REST, j] + amounts[j] * span
                if not held[j]:
                    bounded = min(max(value, values[LOW, j]), values[HIGH, j])
                    points[k, linear[j]] = bounded
                    if value < values[LOW, j] or value > values[HIGH, j]:
                        amounts[j] = (bounded - values[REST, j]) / span
                        held[j] = 1.0
                        inside = False
            if inside:
                break
        for m in range(count):
            residuals[k, m] = columns[0, m]
        for j in range(size):
            add_multiple(residuals[k], amounts[j], columns[j + 1])
