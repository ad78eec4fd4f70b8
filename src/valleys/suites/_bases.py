"""The base functions of CEC2013 (Liang, Qu, Suganthan and Hernández-Díaz, 2013).

Each takes the transformed points as the rows of `z`, and writes their values into `out`. It may
overwrite `z`, and use `d`, which has the same shape, as scratch space. Loops run over the flat
arrays where they can, so that they vectorise.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import inlined, kernel
from valleys.kernels.elementary import cos_turns, exp, log, sin_turns, turns
from valleys.kernels.intrinsics import fma, from_bits, to_bits

_MANTISSA = (1 << 52) - 1
_EXPONENT_64 = (1023 + 64) << 52


@inlined
def _sum_rows(terms: Array, out: Array) -> None:
    for row in range(len(out)):
        out[row] = 0.0
    for i in range(terms.shape[1]):
        for row in range(len(out)):
            out[row] += terms[row, i]


@inlined
def _next_around(z: Array, following: Array) -> None:
    last = z.shape[1] - 1
    for row in range(z.shape[0]):
        for i in range(last):
            following[row, i] = z[row, i + 1]
        following[row, last] = z[row, 0]


@kernel
def squares(z: Array, d: Array, out: Array) -> None:
    flat = z.ravel()
    for k in range(len(flat)):
        flat[k] *= flat[k]
    _sum_rows(z, out)


@kernel
def different_powers(z: Array, d: Array, out: Array) -> None:
    """Compute √Σ|zᵢ|^(2 + ⌊4i/(D − 1)⌋), with the official code's whole exponents."""
    dim = z.shape[1]
    for i in range(dim):
        beyond_two = 4 * i // (dim - 1)  # integer division, as in the official code
        for row in range(len(out)):
            size = abs(z[row, i])
            power = size * size
            for _ in range(beyond_two):
                power *= size
            z[row, i] = power
    _sum_rows(z, out)
    for row in range(len(out)):
        out[row] = math.sqrt(out[row])


@kernel
def rosenbrock(z: Array, d: Array, out: Array) -> None:
    for row in range(len(out)):
        total = 0.0
        for i in range(z.shape[1] - 1):
            here = z[row, i] + 1
            gap = here * here - (z[row, i + 1] + 1)
            total += 100 * gap * gap + z[row, i] * z[row, i]
        out[row] = total


@kernel
def schaffer_f7(z: Array, d: Array, out: Array) -> None:
    """Compute Schaffer's F7, a sum over the distances √(zᵢ² + zᵢ₊₁²) of neighbouring pairs."""
    _next_around(z, d)
    flat = z.ravel()
    following = d.ravel()
    last = z.shape[1] - 1
    for k in range(len(flat)):
        flat[k] = flat[k] * flat[k] + following[k] * following[k]
        following[k] = log(flat[k])
    for k in range(len(flat)):
        following[k] = turns(50 * exp(0.1 * following[k]))
    for k in range(len(flat)):
        wave = sin_turns(following[k])
        flat[k] = math.sqrt(math.sqrt(flat[k])) * (1 + wave * wave)
    for row in range(len(out)):
        z[row, last] = 0.0
    _sum_rows(z, out)
    for row in range(len(out)):
        out[row] *= out[row] / (last * last)


@kernel
def ackley(z: Array, d: Array, out: Array) -> None:
    """Compute Ackley's function."""
    flat = z.ravel()
    waves = d.ravel()
    dim = z.shape[1]
    for k in range(len(flat)):
        # Round 2πz before reducing it, or huge z give cos 0 and holes in the plateau. Past 2⁶⁴ the
        # phase is rounding noise in any code, and dropping the exponent keeps it uniform here too.
        angle = abs(math.tau * flat[k])
        folded = from_bits(to_bits(angle) & _MANTISSA | _EXPONENT_64)
        waves[k] = cos_turns(turns(folded if angle > 2.0**64 else angle))
    for row in range(len(out)):
        square = wave = 0.0
        for i in range(dim):
            square += z[row, i] * z[row, i]
            wave += d[row, i]
        out[row] = math.e - 20 * math.exp(-0.2 * math.sqrt(square / dim)) - exp(wave / dim) + 20


@kernel
def weierstrass(z: Array, d: Array, out: Array) -> None:
    """Compute Weierstrass's function. Tripling an angle is cubing, so 21 cosines cost one."""
    total = z.ravel()
    real = d.ravel()
    imaginary = np.empty(len(total))
    for k in range(len(total)):
        real[k] = -cos_turns(total[k])
        imaginary[k] = -sin_turns(total[k])
        total[k] = real[k] + 1
    weight = 1.0
    for _ in range(10):
        weight /= 4
        for k in range(len(total)):
            c = real[k]
            s = imaginary[k]
            c, s = c * fma(c, c, -3 * s * s), s * fma(3 * c, c, -s * s)
            pair = 2 * c + 3
            c, s = c * fma(c, c, -3 * s * s), s * fma(3 * c, c, -s * s)
            real[k] = c
            imaginary[k] = s
            total[k] += weight * (pair + c)
    _sum_rows(z, out)


@kernel
def griewank(z: Array, d: Array, out: Array) -> None:
    """Compute Griewank's function. Each zᵢ arrives already divided by √(i + 1)."""
    flat = z.ravel()
    waves = d.ravel()
    for k in range(len(flat)):
        waves[k] = cos_turns(turns(flat[k]))
    for row in range(len(out)):
        square = 0.0
        wave = 1.0
        for i in range(z.shape[1]):
            square += (i + 1) * z[row, i] * z[row, i]
            wave *= d[row, i]
        out[row] = 1 + square / 4000 - wave


@kernel
def rastrigin(z: Array, d: Array, out: Array) -> None:
    flat = z.ravel()
    for k in range(len(flat)):
        flat[k] = flat[k] * flat[k] + 10 * (1 - cos_turns(flat[k]))
    _sum_rows(z, out)


@kernel
def schwefel(z: Array, d: Array, out: Array) -> None:
    """Compute the modified Schwefel function, which is folded and penalised beyond ±500."""
    flat = z.ravel()
    penalty = 1 / (10000 * z.shape[1])
    for k in range(len(flat)):
        moved = flat[k] + 420.9687462275036
        size = abs(moved)
        beyond = size - 500 if size > 500 else 0.0
        folded = 500 - (size - 500 * np.floor(size / 500)) if size > 500 else size
        wave = math.copysign(folded, moved) * sin_turns(turns(math.sqrt(abs(folded))))
        flat[k] = 418.9828872724338 - wave + beyond * beyond * penalty
    _sum_rows(z, out)


@kernel
def katsuura(z: Array, d: Array, out: Array) -> None:
    """Compute Katsuura's function, with its 32 terms taken two at a time."""
    flat = z.ravel()
    rough = d.ravel()
    dim = z.shape[1]
    for k in range(len(flat)):
        rough[k] = 0.0
    scale = 1.0
    for _ in range(16):
        scale *= 4
        inverse = 1 / scale
        for k in range(len(flat)):
            odd = 0.5 * scale * flat[k]
            even = scale * flat[k]
            rough[k] += (2 * abs(odd - np.rint(odd)) + abs(even - np.rint(even))) * inverse
    for row in range(len(out)):
        for i in range(dim):
            z[row, i] = 1 + (i + 1) * d[row, i]
    for k in range(len(flat)):
        flat[k] = log(flat[k])
    _sum_rows(z, out)
    power = 10 / dim**1.2
    for row in range(len(out)):
        out[row] = 10 / (dim * dim) * (exp(power * out[row]) - 1)


@kernel
def lunacek(z: Array, d: Array, out: Array) -> None:
    """Compute Lunacek's bi-Rastrigin function: the lower of two funnels, plus ripples."""
    flat = z.ravel()
    dim = z.shape[1]
    depth = 1 - 1 / (2 * math.sqrt(dim + 20) - 8.2)
    apart = 2.5 + math.sqrt((2.5 * 2.5 - 1) / depth)
    for k in range(len(flat)):
        flat[k] = 10 * (1 - cos_turns(flat[k]))
    for row in range(len(out)):
        near = far = waves = 0.0
        for i in range(dim):
            near += d[row, i] * d[row, i]
            far += (d[row, i] + apart) * (d[row, i] + apart)
            waves += z[row, i]
        far = dim + depth * far
        out[row] = (near if near < far else far) + waves


@kernel
def griewank_rosenbrock(z: Array, d: Array, out: Array) -> None:
    _next_around(z, d)
    flat = z.ravel()
    following = d.ravel()
    for k in range(len(flat)):
        here = flat[k] + 1
        gap = here * here - (following[k] + 1)
        h = 100 * gap * gap + flat[k] * flat[k]
        flat[k] = h * h / 4000 - cos_turns(turns(h)) + 1
    _sum_rows(z, out)


@kernel
def schaffer_f6(z: Array, d: Array, out: Array) -> None:
    _next_around(z, d)
    flat = z.ravel()
    following = d.ravel()
    for k in range(len(flat)):
        q = flat[k] * flat[k] + following[k] * following[k]
        wave = sin_turns(turns(math.sqrt(q)))
        damping = 1 + 0.001 * q
        flat[k] = 0.5 + (wave * wave - 0.5) / (damping * damping)
    _sum_rows(z, out)
