"""Small dense linear algebra on C-contiguous arrays.

BLAS would need its thread count lowered and restored around every generation, which costs more
than the arithmetic. These run on one thread, and a row's result never depends on the other rows.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import kernel, tiered
from valleys.kernels.interpreter import stands_in_for, sum_in_order
from valleys.kernels.intrinsics import LANES, add_products, fma, load, store, sum_lanes, zero_lanes

unsigned = np.uint64  # unsigned indices spare Numba's wrap-around test, so loops vectorise


@tiered(seconds=0.1)
def _plain_product(a: Array, b: Array, out: Array) -> None:
    """Write a @ b into `out`, entry by entry.

    Python is very slow at fused products. So interpreted kernels leave them all to this one, which
    is quick to compile.
    """
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            total = 0.0
            for k in range(a.shape[1]):
                total = fma(a[i, k], b[k, j], total)
            out[i, j] = total


@tiered(seconds=0.5)
def product(a: Array, b: Array, out: Array) -> None:
    """Write a @ b into `out`."""
    banded_product(a, b, out, len(b))


@kernel
def banded_product(a: Array, b: Array, out: Array, below: int | np.intp) -> None:
    """Write a @ b into `out`, for a b with only so many diagonals `below` its main one.

    It works in register tiles of 4 rows by 2 × LANES columns. Edge tiles overlap.
    """
    rows = a.shape[0]
    inner = a.shape[1]
    columns = b.shape[1]
    if columns < LANES:
        _plain_product(a, b, out)
        return
    last_row = rows - 1
    last_column = columns - LANES
    for i0 in range(0, rows, 4):
        i1 = i0 + (i0 < last_row)
        i2 = i1 + (i1 < last_row)
        i3 = i2 + (i2 < last_row)
        for j in range(0, columns, 2 * LANES):
            left = j if j < last_column else last_column
            right = j + LANES if j + LANES < last_column else last_column
            l0 = l1 = l2 = l3 = r0 = r1 = r2 = r3 = zero_lanes()
            for k in range(min(inner, right + LANES + below)):
                bl = load(b, k, left)
                br = load(b, k, right)
                a0 = a[i0, k]
                a1 = a[i1, k]
                a2 = a[i2, k]
                a3 = a[i3, k]
                l0 = fma(a0, bl, l0)
                r0 = fma(a0, br, r0)
                l1 = fma(a1, bl, l1)
                r1 = fma(a1, br, r1)
                l2 = fma(a2, bl, l2)
                r2 = fma(a2, br, r2)
                l3 = fma(a3, bl, l3)
                r3 = fma(a3, br, r3)
            store(out, i0, left, l0)
            store(out, i0, right, r0)
            store(out, i1, left, l1)
            store(out, i1, right, r1)
            store(out, i2, left, l2)
            store(out, i2, right, r2)
            store(out, i3, left, l3)
            store(out, i3, right, r3)


@stands_in_for(banded_product)
def _banded_product(a: Array, b: Array, out: Array, below: int | np.intp) -> None:
    _plain_product(a, b, out)


def multiply(a: Array, b: Array) -> Array:
    """Return a @ b, for matrices of any layout."""
    out = np.empty((a.shape[0], b.shape[1]))
    product(np.ascontiguousarray(a), np.ascontiguousarray(b), out)
    return out


def apply(matrix: Array, vector: Array) -> Array:
    """Return matrix @ vector, without BLAS and its threads."""
    return np.einsum("ij,j->i", matrix, vector)


@kernel
def dot(a: Array, b: Array) -> float:
    """Return a @ b for contiguous vectors, summed in an order that is the same on any machine."""
    tail = len(a) - len(a) % (2 * LANES)
    left = right = zero_lanes()
    for i in range(0, tail, 2 * LANES):
        left = add_products(left, a, b, i)
        right = add_products(right, a, b, i + LANES)
    total: float = sum_lanes(left, right)
    for i in range(tail, len(a)):
        total += a[i] * b[i]
    return total


@stands_in_for(dot)
def _dot(a: Array, b: Array) -> float:
    products = a * b
    tail = len(a) - len(a) % (2 * LANES)
    lanes = products[:tail].reshape(-1, 2 * LANES).sum(axis=0)  # row by row
    total = 0.0
    for term in (lanes[:LANES] + lanes[LANES:]).tolist() + products[tail:].tolist():
        total += term
    return np.float64(total)


@kernel
def add_multiple(target: Array, factor: float, row: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * row[i]


@stands_in_for(add_multiple)
def _add_multiple(target: Array, factor: float, row: Array) -> None:
    target += factor * row


@tiered(seconds=0.5)
def cholesky(matrix: Array, upper: Array) -> float:
    """Fill `upper` so that upperᵀ·upper = matrix.

    Returns the smallest share of a diagonal entry left as its pivot: near 0 the matrix is nearly
    singular, and at 0 it is not positive definite and `upper` is unusable.
    """
    size = matrix.shape[0]
    smallest = 1.0
    for i in range(size):
        if size < LANES:
            for j in range(i, size):
                total = 0.0
                for k in range(i):
                    total += upper[k, i] * upper[k, j]
                upper[i, j] = total
        else:
            last = size - LANES
            for j in range(i, size, 2 * LANES):
                left = j if j < last else last
                right = j + LANES if j + LANES < last else last
                on_left = on_right = zero_lanes()
                for k in range(i):
                    on_left = fma(upper[k, i], load(upper, k, left), on_left)
                    on_right = fma(upper[k, i], load(upper, k, right), on_right)
                store(upper, i, left, on_left)
                store(upper, i, right, on_right)
        pivot = matrix[i, i] - upper[i, i]
        if not 0 < pivot < math.inf:
            return 0.0
        if pivot < smallest * matrix[i, i]:
            smallest = pivot / matrix[i, i]
        inverse = 1 / math.sqrt(pivot)
        for j in range(size):
            upper[i, j] = (matrix[i, j] - upper[i, j]) * inverse if j >= i else 0.0
    return smallest


@stands_in_for(cholesky)
def _cholesky(matrix: Array, upper: Array) -> float:
    smallest = 1.0
    for i in range(len(matrix)):
        if len(matrix) < LANES:  # Here the kernel fuses nothing.
            upper[i] = sum_in_order(upper[:i, i, None] * upper[:i]) if i else 0
        else:
            _plain_product(upper[None, :i, i].copy(), upper[:i], upper[i : i + 1])
        pivot = matrix[i, i] - upper[i, i]
        if not 0 < pivot < math.inf:
            return 0.0
        if pivot < smallest * matrix[i, i]:
            smallest = pivot / matrix[i, i]
        upper[i] = (matrix[i] - upper[i]) * (1 / math.sqrt(pivot))
        upper[i, :i] = 0
    return smallest


@tiered(seconds=0.3)
def invert_upper(upper: Array, inverse: Array) -> None:
    """Fill `inverse` with the inverse of an upper triangular matrix."""
    size = upper.shape[0]
    for back in range(size):
        i = size - 1 - back
        for j in range(size):
            inverse[i, j] = 1.0 if j == i else 0.0
        for k in range(i + 1, size):
            factor = upper[i, k]
            for j in range(size):
                inverse[i, j] -= factor * inverse[k, j]
        factor = 1 / upper[i, i]
        for j in range(size):
            inverse[i, j] *= factor


@tiered(seconds=0.3)
def solve_factored(upper: Array, vector: Array) -> None:
    """Overwrite `vector` with the x for which upperᵀ·upper·x = vector."""
    size = len(vector)
    for i in range(size):
        solved = vector[i] = vector[i] / upper[i, i]
        for j in range(i + 1, size):
            vector[unsigned(j)] -= solved * upper[i, unsigned(j)]
    for back in range(size):
        i = size - 1 - back
        total = vector[i]
        for j in range(i + 1, size):
            total -= upper[i, j] * vector[j]
        vector[i] = total / upper[i, i]


def solve(matrix: Array, vector: Array) -> Array | None:
    """Solve a symmetric system, or return None unless it is positive definite."""
    upper = np.zeros(matrix.shape)
    solution = vector.copy()
    if not cholesky(np.ascontiguousarray(matrix), upper):
        return None
    solve_factored(upper, solution)
    return solution
