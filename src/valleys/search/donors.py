"""Pieces that the differential evolutions share."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import inlined


@inlined
def other_than(draw: float, size: int, a: int, b: int, c: int) -> int:
    """A uniform index below `size` that avoids a, b and c (distinct, or -1 for none)."""
    index = int(draw * (size - (a >= 0) - (b >= 0) - (c >= 0)))
    moved = index
    for _ in range(3):
        moved = index + (0 <= a <= moved) + (0 <= b <= moved) + (0 <= c <= moved)
    return moved


@inlined
def halfway_inside(mutant: float, parent: float) -> float:
    mutant = parent / 2 if mutant < 0 else mutant
    return (parent + 1) / 2 if mutant > 1 else mutant


def positive_cauchy(rng: np.random.Generator, centres: Array) -> Array:
    """Cauchy draws of scale 0.1, conditioned on being positive, and capped at 1."""
    lowest = np.arctan(-10 * centres)
    angles = lowest + rng.random(len(centres)) * (math.pi / 2 - lowest)
    return np.minimum(centres + 0.1 * np.tan(angles), 1.0)


def lehmer_mean(values: Array, weights: Array) -> float:
    """Σwy² / Σwy, or 0 where that is undefined."""
    weighted = weights * values
    mean = float((weighted * values).sum() / weighted.sum())
    return mean if math.isfinite(mean) else 0.0
