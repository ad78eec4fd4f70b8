"""Arrange 13 atoms at the lowest Lennard-Jones energy: an icosahedron, at -44.326801."""

import numpy as np

import valleys

ATOMS, LOWEST_ENERGY = 13, -44.326801
BOUNDS = [(-2, 2)] * (3 * ATOMS)
FIRST, SECOND = np.triu_indices(ATOMS, 1)


def energy(rows: np.ndarray) -> np.ndarray:
    atoms = rows.reshape(len(rows), ATOMS, 3)
    gaps = atoms[:, FIRST] - atoms[:, SECOND]
    squares = np.einsum("npk,npk->np", gaps, gaps) + 1e-20  # atoms can meet in a corner
    attraction = 1 / (squares * squares * squares)
    return 4 * np.sum(attraction * (attraction - 1), axis=1)


if __name__ == "__main__":
    goal = LOWEST_ENERGY + 1e-6
    print(valleys.minimize(energy, BOUNDS, budget=390_000, target=goal, vectorized=True, seed=0))
