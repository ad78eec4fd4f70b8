"""Design an anti-reflection coating of eight layers, by the transfer-matrix method."""

import numpy as np
from matplotlib.figure import Figure

import valleys

GLASS = 1.52
INDICES = [2.35, 1.38] * 4  # from the glass outwards
VISIBLE = np.linspace(420, 680, 14)  # nanometres


def reflectance(thickness, wavelengths):
    """Return the reflectance in percent, with a row for each design."""
    electric = 1.0
    magnetic = GLASS
    for index, layer in zip(INDICES, thickness.T, strict=True):
        phase = 2 * np.pi * index * layer[:, None] / wavelengths
        electric, magnetic = (
            np.cos(phase) * electric + 1j * np.sin(phase) / index * magnetic,
            1j * index * np.sin(phase) * electric + np.cos(phase) * magnetic,
        )
    return 100 * abs((electric - magnetic) / (electric + magnetic)) ** 2


found = valleys.minimize(
    lambda thickness: reflectance(thickness, VISIBLE).mean(axis=1),
    {"thickness": valleys.Array((0, 200), len(INDICES))},
    vectorized=True,
    budget=30_000,
    seed=0,
)
print(found)

figure = Figure(figsize=(8, 3.5), layout="constrained")
spectrum, layers = figure.subplots(1, 2, width_ratios=[3, 2])
wavelengths = np.linspace(380, 750, 300)
bare, coated = reflectance(np.array([0 * found.x, found.x]), wavelengths)
spectrum.plot(wavelengths, bare, "--", color="0.4", label="bare glass")
spectrum.plot(wavelengths, coated, label=f"coated, {found.fun:.3f} % in the band")
spectrum.axvspan(VISIBLE[0], VISIBLE[-1], color="0.93")
spectrum.set(xlabel="wavelength, nm", ylabel="reflectance, %", ylim=(0, 5))
spectrum.legend(loc="center")
layers.barh(range(1, 9), found.params["thickness"], color=["C1", "C0"])
layers.set(xlabel="thickness, nm", ylabel="layer, from the glass")
figure.savefig("coating.png", dpi=90)
