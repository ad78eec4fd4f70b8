"""Where and how widely a short search starts."""

import numpy as np

from valleys._arrays import Array
from valleys.search.cma.strategy import Strategy, default_population
from valleys.search.run import Run


def log_uniform(run: Run, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform between those of `low` and `high`."""
    return low * (high / low) ** run.rng.random()


def strategy_at(run: Run, mean: Array, sigma: float, growth: float = 1) -> Strategy:
    """Return a CMA-ES with `growth` times the default population, in whole batches."""
    population = max(4, round(growth * default_population(run.dim)))
    return Strategy(run, mean, sigma, run.widen(population))


def perturbed(run: Run, x: Array) -> Array:
    """Return x with its integers stepped, all coordinates nudged, or some drawn anew."""
    if run.lattice.has_steps and run.rng.random() < 0.5:
        stepped = run.rng.random(run.dim) < 1.5 / np.count_nonzero(run.lattice.grain)
        return run.lattice.inside(
            x + run.lattice.grain * stepped * run.rng.choice([-1, 1], run.dim)
        )
    kind = run.rng.random()
    if kind < 0.25:
        return run.lattice.mirrored(
            x + log_uniform(run, 0.01, 0.2) * run.rng.standard_normal(run.dim)
        )
    count = run.dim if kind > 0.8 else round(log_uniform(run, 1, run.dim))
    x = x.copy()
    x[run.rng.permutation(run.dim)[:count]] = run.rng.random(count)
    return x


def swap_blocks(run: Run, x: Array) -> Array:
    """Return x with two equally long runs of coordinates exchanged."""
    draws = run.rng.random(3).tolist()
    length = int((run.dim // 2 + 1) ** draws[0])
    i = int(draws[1] * (run.dim - 2 * length + 1))
    j = i + length * (1 + int(draws[2] * ((run.dim - i) // length - 1)))
    swapped = x.copy()
    swapped[i : i + length] = x[j : j + length]
    swapped[j : j + length] = x[i : i + length]
    return swapped
