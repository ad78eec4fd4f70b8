"""Molecular dynamics that cools as it goes: a way out of a basin, as in Goedecker (2004).

A random step mostly strains the stiff directions. A trajectory finds the low passes, and among
many variables it anneals all parts at once.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import summing
from valleys.search.hopping import tuning
from valleys.search.protocol import Evaluate, Point, Search
from valleys.search.run import Run


@summing
def _leap(
    x: Array, velocity: Array, gradient: Array, faces: Array, pull: float, kept: float, ahead: Array
) -> float:
    """Take one leapfrog step into `ahead`, and return the squared speed at x."""
    square = 0.0
    for i in range(len(x)):
        after = velocity[i] - pull * gradient[i]
        square += velocity[i] * after
        moved = x[i] + kept * after
        low = faces[0, i]
        high = faces[1, i]
        velocity[i] = kept * (after if low <= moved <= high else -after)
        moved = 2 * low - moved if moved < low else 2 * high - moved if moved > high else moved
        ahead[i] = min(max(moved, low), high)
    return square


def trajectory(run: Run, start: Point, energy: float, pull: float) -> Search[Array | None]:
    """Integrate from a minimum with this kinetic energy, and return the end.

    `pull` is the square of the time step. Returns None if the integration blows up.
    """
    steps = tuning.DYNAMICS_STEPS
    assert run.gradients is not None
    velocity = run.rng.standard_normal(run.dim)
    velocity *= math.sqrt(2 * energy * pull) / math.hypot(*velocity)
    x = run.lattice.mirrored(start.x + velocity)[None]
    kept = tuning.DYNAMICS_COOLING ** (1 / steps)
    for _ in range(steps):
        seen = yield Evaluate(x)
        gradient = run.gradients.at(seen.rows[0])
        ahead = np.empty(x.shape)
        if gradient is None:
            return None
        square = _leap(x[0], velocity, gradient, run.lattice.faces, pull, kept, ahead[0])
        total = seen.merits.item() + abs(square) / (2 * pull) - start.f
        if not total < tuning.DYNAMICS_DRIFT * energy:
            return None
        x = ahead
    return x[0]
