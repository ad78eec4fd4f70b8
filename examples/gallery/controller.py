"""Tune a PID controller on a plant with two lags and a delay, in 120 simulations."""

import numpy as np
from matplotlib.figure import Figure

import valleys

STEP = 0.05  # seconds
DELAY = 20  # steps
TIMES = np.arange(0, 30, STEP)
PRESENT = {"gain": 2.0, "integral": 0.8, "derivative": 0.3}


def respond(gain, integral, derivative):
    """Return the plant's output after the set point has jumped to 1."""
    inputs = [0.0] * DELAY
    outputs = [0.0, 0.0]
    lagged = 0.0
    summed = 0.0
    for _ in TIMES[2:]:
        error = 1 - outputs[-1]
        summed += STEP * error
        slope = (outputs[-1] - outputs[-2]) / STEP
        inputs.append(min(max(gain * error + integral * summed - derivative * slope, -5), 5))
        lagged += STEP * (inputs[-1 - DELAY] - lagged) / 4
        outputs.append(outputs[-1] + STEP * (lagged - outputs[-1]))
    return np.array(outputs)


def simulate(**settings):
    output = respond(**settings)
    weighted_error = STEP * np.sum(TIMES * abs(1 - output))
    return valleys.Outcome(weighted_error, {"overshoot": output.max() - 1.03})


ranges = dict.fromkeys(PRESENT, valleys.Log(0.05, 10))
found = valleys.minimize(simulate, ranges, x0=PRESENT, budget=120, seed=0)
print(found)

figure = Figure(figsize=(7, 3.5), layout="constrained")
axes = figure.subplots()
axes.axhline(1, color="0.8")
axes.plot(TIMES, respond(**PRESENT), "--", color="0.4", label="the present settings")
axes.plot(TIMES, respond(**found.params), label="tuned")
axes.set(xlabel="seconds", ylabel="output")
axes.legend()
figure.savefig("controller.png", dpi=90)
