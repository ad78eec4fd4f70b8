"""Pieces that the differential evolutions share."""

from valleys.kernels.compiler import inlined


@inlined
def other_than(draw: float, size: int, a: int, b: int, c: int) -> int:
    """Turn a uniform draw into an index below `size` that is none of a, b and c.

    Those must be distinct, or −1 for none.
    """
    index = int(draw * (size - (a >= 0) - (b >= 0) - (c >= 0)))
    moved = index
    for _ in range(3):
        moved = index + (0 <= a <= moved) + (0 <= b <= moved) + (0 <= c <= moved)
    return moved


@inlined
def halfway_inside(mutant: float, parent: float) -> float:
    """Put a coordinate that has left the cube halfway between its parent and the face."""
    mutant = parent / 2 if mutant < 0 else mutant
    return (parent + 1) / 2 if mutant > 1 else mutant
