"""sin, cos, exp and log without branches or library calls, so that loops over them vectorise.

Each is a range reduction and a Taylor series, good to a few units in the last place.
"""

import math

import numpy as np

from valleys.kernels.compiler import inlined
from valleys.kernels.intrinsics import fma, from_bits, polynomial, to_bits

_SINE = tuple((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))
# 1/2π in two parts.
_TURN_HIGH = 0.15915494309189535
_TURN_LOW = -9.839338337591243e-18
_LN2_HIGH = 0.6931471805599453
_LN2_LOW = 2.3190468138462996e-17
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def turns(angle: float) -> float:
    """Return an angle in radians as a part of a turn, exact to about |angle| · 1e-32."""
    high = angle * _TURN_HIGH
    low = fma(angle, _TURN_LOW, fma(angle, _TURN_HIGH, -high))
    return (high - np.rint(high)) + (low - np.rint(low))


@inlined
def sin_turns(t: float) -> float:
    """Return sin 2πt."""
    t -= np.rint(t)
    t = math.copysign(0.5, t) - t if abs(t) > 0.25 else t
    return t * polynomial(t * t, _SINE)


@inlined
def cos_turns(t: float) -> float:
    """Return cos 2πt."""
    t = 0.25 - abs(t - np.rint(t))
    return t * polynomial(t * t, _SINE)


@inlined
def exp(x: float) -> float:
    """Return e to the x, saturating near the ends of the float range."""
    x = -708.0 if x < -708 else x
    x = 709.0 if x > 709 else x
    rounded = fma(x, 1 / _LN2_HIGH, _ROUNDER)
    doublings = rounded - _ROUNDER
    rest = fma(-doublings, _LN2_LOW, fma(-doublings, _LN2_HIGH, x))
    return polynomial(rest, _EXP) * from_bits((to_bits(rounded) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """Return the logarithm of a positive x. Zero gives about −709."""
    doublings = (to_bits(x) - _ROOT_HALF_BITS) >> 52
    mantissa = from_bits(to_bits(x) - (doublings << 52))
    s = (mantissa - 1) / (mantissa + 1)
    return fma(float(np.int32(doublings)), _LN2_HIGH, s * polynomial(s * s, _ATANH))
