"""Arrange 19 atoms at their lowest Lennard-Jones energy, which is known to be −72.6598."""

import itertools

import numpy as np
from matplotlib.figure import Figure

import valleys

ATOMS = 19


def energy(atoms):
    """Return the energy and its gradient."""
    gaps = atoms[:, None] - atoms
    squares = np.sum(gaps**2, axis=2) + np.diag(np.full(ATOMS, np.inf)) + 1e-9
    attraction = squares**-3
    forces = 24 * attraction * (1 - 2 * attraction) / squares
    return 2 * np.sum(attraction * (attraction - 1)), np.sum(forces[..., None] * gaps, axis=1)


places = valleys.Array((-2.2, 2.2), (ATOMS, 3), interchangeable=True)
found = valleys.minimize(energy, places, jac=True, budget=20_000, seed=0)
print(found.fun, found.evidence)

atoms = found.x.reshape(ATOMS, 3)
atoms = atoms - atoms.mean(axis=0)
atoms = atoms @ np.linalg.svd(atoms)[2][::-1].T  # with its long axis upright
figure = Figure(figsize=(4.6, 4.6), layout="constrained")
axes = figure.add_subplot(projection="3d")
for pair in itertools.combinations(atoms, 2):
    if np.linalg.norm(pair[0] - pair[1]) < 1.3:
        axes.plot(*np.transpose(pair), color="0.7", linewidth=1)
axes.scatter(*atoms.T, s=220)
axes.set_box_aspect(np.ptp(atoms, axis=0), zoom=1.1)
axes.view_init(12, 10)
axes.set_axis_off()
axes.set_title(f"Energy {found.fun:.4f}")
figure.savefig("cluster.png", dpi=90)
