"""The moves of basin hopping. Each learns how far to go, and is chosen by what it has gained."""

import math

import numpy as np

from valleys._arrays import Array
from valleys.search.hopping import tuning
from valleys.search.hopping.dynamics import trajectory
from valleys.search.protocol import Point, Search
from valleys.search.run import Run


class Perturbation:
    """A random step of `count` variables. A `bold` one should nearly always leave the basin.

    A hop by it is expected to take `length` evaluations.
    """

    def __init__(
        self,
        count: int,
        bold: bool = False,
        adjacent: bool = False,
        length: float = tuning.PERTURB_FIRST_COST,
        favour: float = 1.0,
    ) -> None:
        self.count = count
        self.bold = bold
        self._adjacent = adjacent
        self.favour = favour
        self.size = tuning.PERTURB_FIRST * count**-0.25
        self.uses = 0
        # The more variables it moves, the more a small change of size matters.
        self._jitter = tuning.PERTURB_JITTER * count**-0.3
        self.most_gain = tuning.PERTURB_MOST_GAIN * length / tuning.PERTURB_FIRST_COST
        # Sums that fade: of its gains in typical gaps between minima, its evaluations and its hops.
        self.gain = length / tuning.PERTURB_FIRST_COST
        self.cost = length
        self.hops = 1.0

    def claim(self) -> float:
        """Return its weight in the sharing of evaluations."""
        return self.favour * (self.gain / self.cost) ** tuning.PERTURB_GREED + 1e-300

    def draw_size(self, run: Run) -> float:
        return self.size * math.exp(self._jitter * run.rng.standard_normal())

    def apply(self, run: Run, here: Point, size: float, step_length: float) -> Search[Array | None]:
        """Return the perturbed point. `step_length` is the descents' step per unit of gradient."""
        yield from ()
        return self.step(run, here, size)

    def step(self, run: Run, here: Point, size: float) -> Array:
        """Return the point with `count` coordinates moved, the farthest by `size`."""
        rng = run.rng
        x = here.x.copy()
        if self._adjacent:  # variables that belong together are often listed together
            axes = rng.integers(run.dim - self.count + 1) + np.arange(self.count)
        else:
            axes = rng.permutation(run.dim)[: self.count]
        steps = rng.uniform(-1, 1, self.count)
        x[axes] += size * steps / np.abs(steps).max() * run.likely_sides[axes]
        return run.lattice.wrapped(run.lattice.mirrored(x))

    def learn(self, size: float, escaped: bool, gain: float) -> None:
        """Move the size towards where enough hops leave their basin, and towards what has paid."""
        self.uses = self.uses + 1
        gain = min(gain, self.most_gain)
        pulled = (size / self.size) ** (tuning.PERTURB_PULL * gain / self.most_gain)
        self._resize(pulled * self._steering(escaped))
        self.gain += gain

    def _steering(self, escaped: bool) -> float:
        """Return the factor on the size after a hop that has or has not left its basin."""
        wanted = tuning.PERTURB_BOLD if self.bold else tuning.PERTURB_ESCAPES
        return math.exp(max(tuning.PERTURB_RATE, 1 / (1 + self.uses)) * (wanted - escaped))

    def _resize(self, factor: float) -> None:
        least, most = tuning.PERTURB_SIZES
        self.size = min(max(self.size * factor, least), most)

    def charge(self, cost: float) -> None:
        """Add a hop's evaluations to the record, and let the older record fade."""
        kept = tuning.PERTURB_MEMORY ** max(1, cost / tuning.PERTURB_FIRST_COST / 2)
        self.gain = kept * self.gain
        self.cost = kept * self.cost + cost
        self.hops = kept * self.hops + 1


class Heating(Perturbation):
    """A trajectory with the energy that a random step of its size would have in a bowl."""

    def __init__(self, dim: int) -> None:
        super().__init__(dim, bold=True, length=tuning.DYNAMICS_STEPS)
        self.gain = self.gain / 2
        self._jitter = tuning.DYNAMICS_JITTER
        self._stiffness = self._pull = 0.0

    def apply(self, run: Run, here: Point, size: float, step_length: float) -> Search[Array | None]:
        """Return the end of a trajectory, or None if its time step was too long."""
        if step_length == math.inf:
            return None
        if not self._pull:
            self._stiffness = 1 / step_length
            self._pull = step_length / 2
        energy = self._stiffness * np.square(run.likely_sides).sum() * size**2 / 6
        x = yield from trajectory(run, here, energy, self._pull)
        self._pull *= tuning.DYNAMICS_PULLS[x is not None]
        return x


class Perturbations:
    """The perturbations that a `Hopper` chooses from."""

    def __init__(self, run: Run) -> None:
        dim = run.dim
        favour = min(max(dim / tuning.PERTURB_FAVOUR_VARIABLES, 1), tuning.PERTURB_FAVOUR)
        self.of_all = Perturbation(dim, bold=True, favour=favour)
        self._perturbations = [
            Perturbation(1),
            Perturbation(min(tuning.PERTURB_BLOCK, dim), adjacent=True),
            Perturbation(round(math.sqrt(dim))),
            Perturbation(dim, favour=favour),
            # Among many variables, a hop gains most if it changes the basin in many places at once.
            Perturbation(max(1, dim // 4), bold=True),
            self.of_all,
        ]
        if dim >= tuning.DYNAMICS_DIMENSION and not run.constrained:
            self._perturbations.append(Heating(dim))

    def add_regional(self, perturbations: list[Perturbation]) -> None:
        """Add crossovers, and stop favouring steps of all variables, which they replace."""
        for perturbation in self._perturbations:
            perturbation.favour = 1.0
        self._perturbations += perturbations

    def choose(self, draw: float) -> Perturbation:
        """Pick one by a uniform draw, so that shares of evaluations follow gains per evaluation."""
        rates = [one.claim() for one in self._perturbations]
        shares = np.divide(rates, sum(rates)) + tuning.PERTURB_FLOOR
        chances = (shares * [one.hops / one.cost for one in self._perturbations]).cumsum()
        return self._perturbations[int(chances.searchsorted(draw * chances[-1]))]
