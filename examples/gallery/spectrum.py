"""Separate two blended peaks from their background. Data: NIST StRD Gauss3, see NOTICE.md."""

from pathlib import Path

import numpy as np

import valleys


def peak(x, height, centre, width):
    return height * np.exp(-(((x - centre) / width) ** 2))


def spectrum(x, level, decay, height1, centre1, width1, height2, centre2, width2):
    peaks = peak(x, height1, centre1, width1) + peak(x, height2, centre2, width2)
    return level * np.exp(-decay * x) + peaks


channel, counts = np.loadtxt(Path(__file__).with_name("gauss3.csv"), delimiter=",", skiprows=1).T
found = valleys.fit(spectrum, channel, counts, seed=0)
print(found)

figure = found.plot()
level, decay, *peaks = found.x
for parameters in np.reshape(peaks, (2, 3)):
    figure.axes[0].fill_between(channel, peak(channel, *parameters), alpha=0.3, linewidth=0)
figure.axes[0].plot(channel, level * np.exp(-decay * channel), "--", color="0.4")
figure.axes[0].set_ylabel("signal")
figure.axes[1].set_xlabel("channel")
figure.savefig("spectrum.png", dpi=90)
