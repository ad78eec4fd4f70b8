"""What CEC2013 does to a point before its base function sees it, and the blend afterwards."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.algebra import product
from valleys.kernels.compiler import kernel
from valleys.kernels.elementary import exp, log, sin_turns


@kernel
def shift_and_rotate(x: Array, frame: Array, matrix: Array, d: Array, v: Array) -> None:
    """Write d = (x − frame[0]) · frame[1], and v = d @ matrix."""
    for row in range(x.shape[0]):
        for i in range(x.shape[1]):
            d[row, i] = (x[row, i] - frame[0, i]) * frame[1, i]
    product(d, matrix, v)


@kernel
def round_to_halves(v: Array) -> None:
    flat = v.ravel()
    for k in range(len(flat)):
        flat[k] = np.floor(2 * flat[k] + 0.5) / 2 if abs(flat[k]) > 0.5 else flat[k]


@kernel
def oscillate(v: Array) -> None:
    """Apply `osz` in place, which touches only the first and the last coordinate."""
    rows = v.shape[0]
    last = v.shape[1] - 1
    ends = np.empty(2 * rows)
    for row in range(rows):
        ends[2 * row] = v[row, 0]
        ends[2 * row + 1] = v[row, last]
    for k in range(2 * rows):
        h = log(abs(ends[k])) * (1 / math.tau)
        c1 = 10.0 if ends[k] > 0 else 5.5
        c2 = 7.9 if ends[k] > 0 else 3.1
        ends[k] *= exp(0.049 * (sin_turns(c1 * h) + sin_turns(c2 * h)))
    for row in range(rows):
        v[row, 0] = ends[2 * row]
        v[row, last] = ends[2 * row + 1]


@kernel
def skew(v: Array, fallback: Array, beta: float) -> None:
    """Apply `asy` in place. As in the official code, coordinates ≤ 0 take the fallback's value."""
    rows, dim = v.shape
    flat = v.ravel()
    other = fallback.ravel()
    extra = np.empty(rows * dim)
    slope = beta / (dim - 1)
    for row in range(rows):
        for i in range(dim):
            extra[row * dim + i] = slope * i
    for k in range(len(flat)):
        extra[k] *= math.sqrt(abs(flat[k])) * log(abs(flat[k]))
    for k in range(len(flat)):
        raised = flat[k] * exp(extra[k])
        unraised = other[k]
        flat[k] = raised if flat[k] > 0 else unraised


@kernel
def blend(x: Array, shifts: Array, mixture: Array, parts: Array, out: Array) -> None:
    """Weigh the components' values; `mixture` holds their σ and λ."""
    dim = x.shape[1]
    count = len(parts)
    for row in range(len(out)):
        weighted = plain = weights = 0.0
        for k in range(count):
            square = 0.0
            for i in range(dim):
                gap = x[row, i] - shifts[k, i]
                square += gap * gap
            decay = math.exp(-square / (2 * dim * mixture[0, k] * mixture[0, k]))
            weight = decay / math.sqrt(square) if square != 0 else 1e99
            value = mixture[1, k] * parts[k, row] + 100 * k
            weighted += weight * value
            plain += value
            weights += weight
        out[row] = weighted / weights if weights != 0 else plain / count
