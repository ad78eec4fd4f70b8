"""Runs kernels as plain Python, bit for bit as their machine code would.

A short run on an empty cache is over long before its kernels could be compiled. Without fast
mathematics, Numba rounds every operation as Python does. What differs is supplied here: C's
answers in place of Python's exceptions, and the processor's own operations.
"""

import functools
import math
import types
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.kernels import intrinsics

_SPLITTER = 2.0**27 + 1
_SAFE = 1e-140, 1e140  # factors whose product and its error neither overflow nor underflow
_stand_ins: dict[int, Callable[..., Any]] = {}


def stands_in_for(compiled: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function as the interpreted form of a kernel or an intrinsic.

    It must round every operation as the kernel does, and in the same order.
    """
    return lambda function: _stand_ins.setdefault(id(compiled), function)


def sum_in_order(terms: Array, axis: int = 0) -> Array:
    """Add the terms one after another, as a loop does. NumPy's `sum` adds them in pairs."""
    return np.add.accumulate(terms, axis=axis).take(-1, axis=axis)


def _fused(a: float, b: float, c: float) -> float:
    """Return a·b + c with one rounding, by Dekker's (1971) exact product."""
    product = a * b
    if _SAFE[0] < abs(a) < _SAFE[1] and _SAFE[0] < abs(b) < _SAFE[1]:
        a_high = _SPLITTER * a - (_SPLITTER * a - a)
        b_high = _SPLITTER * b - (_SPLITTER * b - b)
        a_low = a - a_high
        b_low = b - b_high
        error = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
        return math.fsum((product, error, c))
    if not (a and b and math.isfinite(a) and math.isfinite(b)):
        return product + c
    return float(Fraction(a) * Fraction(b) + Fraction(c))


@stands_in_for(intrinsics.fma)
def fma(factor: float, other: float, addend: float) -> float:
    """Return `factor * other + addend` with one rounding."""
    return _fused(float(factor), float(other), float(addend))


def _as_in_c(name: str) -> Callable[..., Any]:
    """Return a function of `math` that gives NaN or an infinity where that would raise."""
    exact = getattr(math, name)
    special = getattr(np, name)

    def function(*arguments: float) -> Any:
        try:
            return np.float64(exact(*arguments))  # which may then be divided by zero
        except (ValueError, OverflowError):
            return special(*arguments)

    return function


_C_MATH = types.SimpleNamespace(
    **vars(math) | {name: _as_in_c(name) for name in ("sqrt", "exp", "log", "pow", "tan")}
)


@functools.cache
def interpreted(dispatcher: Any) -> Callable[..., Any]:
    """Return a kernel's Python function, in which other kernels are interpreted too."""
    if id(dispatcher) in _stand_ins:
        return _stand_ins[id(dispatcher)]
    function = dispatcher.py_func
    scope = function.__globals__ | {"math": _C_MATH}
    for name in function.__code__.co_names:
        callee = scope.get(name)
        if id(callee) in _stand_ins or hasattr(callee, "py_func"):
            scope[name] = interpreted(callee)
    return types.FunctionType(function.__code__, scope, argdefs=function.__defaults__)


def arrays_in(arguments: tuple[Any, ...]) -> list[np.ndarray]:
    """Return the arrays among a kernel's arguments, also those in tuples."""
    arrays = [one for one in arguments if isinstance(one, np.ndarray)]
    nested = (arrays_in(one) for one in arguments if isinstance(one, tuple))
    return arrays + [array for inner in nested for array in inner]


def call(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    """Interpret one call. If Python raises where machine code goes on, the arrays are restored."""
    originals = [(one, one.copy()) for one in arrays_in(arguments) if one.flags.writeable]
    numbers = (np.float64(one) if type(one) is float else one for one in arguments)
    try:
        with np.errstate(all="ignore"):
            return _plain(interpreted(dispatcher)(*numbers))
    except Exception:
        for array, original in originals:
            array[...] = original
        raise


def _plain(value: Any) -> Any:
    """Convert NumPy's scalars to Python's, as a compiled kernel returns them."""
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
