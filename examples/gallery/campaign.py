"""Raise the yield of a noisy reaction in six batches of four experiments."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import valleys

SETTINGS = {"celsius": valleys.Stepped(40, 120, 1), "minutes": valleys.Stepped(10, 240, 5)}


def true_yield(celsius, minutes):
    """Return the percentage of B, which forms from A and decays to C."""
    forming = 0.02 * np.exp((celsius - 70) / 25)
    decaying = 0.002 * np.exp((celsius - 70) / 12)
    remaining = np.exp(-decaying * minutes) - np.exp(-forming * minutes)
    return 100 * forming / (forming - decaying) * remaining


rng = np.random.default_rng(0)
runs = None
for batch in range(1, 7):
    new = valleys.suggest(SETTINGS, runs, n=4, maximize=True, budget=24, seed=0)
    new["fun"] = true_yield(new["celsius"], new["minutes"]) + rng.normal(0, 1, 4)  # in the lab
    new["batch"] = batch
    runs = pd.concat([runs, new], ignore_index=True)
print(runs.nlargest(3, "fun").round(1))

figure = Figure(figsize=(8, 3.5), layout="constrained")
surface, progress = figure.subplots(1, 2, width_ratios=[3, 2])
grid = np.meshgrid(np.linspace(40, 120, 90), np.linspace(10, 240, 90))
figure.colorbar(surface.contourf(*grid, true_yield(*grid), 12), label="true yield, %")
surface.scatter(runs["celsius"], runs["minutes"], 30, "w", edgecolor="k", clip_on=False)
surface.set(xlabel="°C", ylabel="minutes")
progress.scatter(runs["batch"], runs["fun"])
progress.set(xlabel="batch", ylabel="measured yield, %")
figure.savefig("campaign.png", dpi=90)
