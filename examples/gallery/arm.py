"""List every pose in which an arm of three links reaches a point with its hand level."""

import numpy as np
from matplotlib.figure import Figure

import valleys

LINKS = np.array([1.0, 0.8, 0.4])
TARGET = 1.3 + 0.9j


def joints(angles):
    """Return the places of the base, the joints and the hand, as complex numbers."""
    return np.cumsum([0, *(LINKS * np.exp(1j * np.radians(np.cumsum(angles))))])


def miss(angles):
    *_, wrist, hand = joints(angles)
    return abs(hand - TARGET) ** 2 + abs(hand - wrist - LINKS[-1]) ** 2


turns = {"angles": valleys.Array(valleys.Periodic(-180, 180), 3)}
found = valleys.find_optima(miss, turns, budget=5000, seed=0)
print(found)

figure = Figure(figsize=(5.5, 4), layout="constrained")
axes = figure.subplots()
for pose in found.optima:
    places = joints(pose.params["angles"])
    label = ", ".join(f"{angle:.0f}°" for angle in pose.params["angles"])
    axes.plot(places.real, places.imag, "o-", linewidth=4, alpha=0.8, label=label)
axes.plot(TARGET.real, TARGET.imag, "k*", markersize=16)
axes.set_aspect("equal")
axes.legend(loc="center left", bbox_to_anchor=(0.2, 0.5))
figure.savefig("arm.png", dpi=90)
