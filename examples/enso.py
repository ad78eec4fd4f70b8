"""Find two hidden cycles in the El Niño Southern Oscillation. Data: NIST StRD, see NOTICE.md."""

from pathlib import Path

import numpy as np

import valleys

MONTH, PRESSURE = np.loadtxt(Path(__file__).with_name("enso.csv"), delimiter=",", skiprows=1).T
RESOLVED = 2, None  # monthly readings cannot show a shorter period


def cycle(month, period, cosine, sine):
    return cosine * np.cos(2 * np.pi * month / period) + sine * np.sin(2 * np.pi * month / period)


def climate(month, level, a0, b0, period1, a1, b1, period2, a2, b2):
    hidden = cycle(month, period1, a1, b1) + cycle(month, period2, a2, b2)
    return level + cycle(month, 12, a0, b0) + hidden


if __name__ == "__main__":
    periods = {"period1": RESOLVED, "period2": RESOLVED}
    found = valleys.fit(climate, MONTH, PRESSURE, bounds=periods, seed=0)
    print(found)
    print("The deepest valleys; NIST certifies 788.53978668 for the first:")
    for valley in found.optima[:4]:
        short, long = sorted(valley.params[name] for name in periods)
        print(f"  {valley.fun:7.2f}  with cycles of {short:.1f} and {long:.1f} months")
    figure = found.plot()
    figure.axes[0].set_ylabel("pressure difference")
    figure.axes[1].set_xlabel("month")
    figure.set_size_inches(9, 4.5)
    figure.savefig("enso.png", dpi=100)
