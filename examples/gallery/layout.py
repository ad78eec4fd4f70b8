"""Place seven like sensors so that few events go unseen."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import valleys

REACH = 0.13
rng = np.random.default_rng(2)
villages = rng.uniform(0.1, 0.9, (10, 2))
sites = villages[rng.integers(10, size=200)] + rng.normal(0, 0.045, (200, 2))


def unseen(sensors):
    """Return the chance at each site that no sensor sees an event."""
    distances = np.linalg.norm(sites[:, None] - sensors, axis=2)
    return np.prod(1 - 1 / (1 + (distances / REACH) ** 6), axis=1)


found = valleys.minimize(
    lambda sensors: unseen(sensors).mean(),
    {"sensors": valleys.Array((0, 1), (7, 2), interchangeable=True)},
    budget=10_000,
    seed=0,
)
print(found)

sensors = found.params["sensors"]
figure = Figure(figsize=(5.6, 4.6), layout="constrained")
axes = figure.subplots()
for place in sensors:
    axes.add_patch(Circle(place, REACH, color="C0", alpha=0.15))
dots = axes.scatter(*sites.T, 12, unseen(sensors), cmap="copper", vmin=0, vmax=1)
axes.scatter(*sensors.T, 90, "C3", marker="^")
axes.set(aspect="equal", title=f"{found.fun:.1%} of events go unseen")
figure.colorbar(dots, label="chance of going unseen")
figure.savefig("layout.png", dpi=90)
