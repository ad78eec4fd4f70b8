"""Find a narrow peak among unbinned events, by maximum likelihood."""

import numpy as np
from matplotlib.figure import Figure

import valleys

WINDOW = 10  # Events beyond this energy are not recorded.
rng = np.random.default_rng(1)
events = np.concatenate([rng.exponential(4, 1500), rng.normal(6.3, 0.15, 90)])
events = events[events < WINDOW]


def density(energy, share, centre, width, decay):
    signal = np.exp(-0.5 * ((energy - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    background = np.exp(-energy / decay) / (decay * -np.expm1(-WINDOW / decay))
    return share * signal + (1 - share) * background


def log_likelihood(share, centre, width, decay):
    return np.log(density(events, share, centre, width, decay))


bounds = {"share": (0, 0.5), "centre": (1, 9), "width": (0.05, 0.5), "decay": (0.5, 50)}
found = valleys.max_likelihood(log_likelihood, bounds, seed=0)
print(found)

figure = Figure(figsize=(7, 3.8), layout="constrained")
axes = figure.subplots()
axes.hist(events, bins=80, range=(0, WINDOW), density=True, color="0.8")
energies = np.linspace(0, WINDOW, 500)
axes.plot(energies, density(energies, **found.params))
title = f"A peak at {found.params['centre']:.2f} ± {found.errors['centre']:.2f}"
axes.set(xlabel="energy", ylabel="density", title=title)
figure.savefig("likelihood.png", dpi=90)
