"""Choose the parts of a low-pass ladder between 50 ohm ends, with capacitors from stock."""

import numpy as np
from matplotlib.figure import Figure

import valleys

OHMS = 50
E12 = valleys.Choice([1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2, 10], ordered=True)
PASS_BAND = np.linspace(0.02, 1, 40)  # megahertz
STOP = 2.0
RIPPLE = 0.5  # decibels


def gain(megahertz, nanofarads, microhenries):
    """Return the gain in decibels, by working back from one volt across the load."""
    s = 2j * np.pi * 1e6 * megahertz
    volts = 1.0
    amperes = 1 / OHMS
    for capacitor, inductor in zip(nanofarads, [*microhenries, 0], strict=True):
        amperes = amperes + volts * s * 1e-9 * capacitor
        volts = volts + amperes * s * 1e-6 * inductor
    return 20 * np.log10(abs(2 / (volts + amperes * OHMS)))


def simulate(nanofarads, microhenries):
    sag = -gain(PASS_BAND, nanofarads, microhenries)
    return valleys.Outcome(gain(STOP, nanofarads, microhenries), sag - RIPPLE)


parts = {"nanofarads": valleys.Array(E12, 3), "microhenries": valleys.Array(valleys.Log(1, 50), 2)}
found = valleys.minimize(simulate, parts, budget=3000, seed=0)
print(found)

figure = Figure(figsize=(8, 3.5), layout="constrained")
whole, close = figure.subplots(1, 2)
for axes, top in ((whole, 3), (close, 1.1)):
    megahertz = np.linspace(0.01, top, 400)
    axes.plot(megahertz, gain(megahertz, **found.params))
    axes.plot([0, 1, 1], [-RIPPLE, -RIPPLE, -70], color="C3", linewidth=1)
    axes.set(xlabel="MHz", ylabel="gain, dB")
whole.set_title(f"{found.fun:.1f} dB at {STOP:g} MHz")
close.set(ylim=(-1, 0.1), title="The pass band and its limit")
figure.savefig("circuit.png", dpi=90)
