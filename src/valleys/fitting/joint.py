"""Groups that share some parameters.

For any values of those, each group is fitted alone. The shared ones then take a Gauss–Newton step
in what the groups' own cannot make up for (the Schur complement), so the cost of a step is in
proportion to the groups.
"""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.direct import Direct
from valleys.fitting.inference.profiles import Profile
from valleys.fitting.inference.spread import Spread, involved, scatter_of
from valleys.fitting.local.jacobian import singular_rows
from valleys.fitting.local.lockstep import End
from valleys.fitting.problem import Problem
from valleys.search.answer import Jacobian

_ITERATIONS = 60
_HALVINGS = 12
_ARRIVED = 1e-9  # of the cost
_LOST = 1e-9  # of a column's length: with less outside the others' span, it adds nothing

Held = tuple[int, int] | None  # a group, and a parameter of it


@dataclass
class _Linear:
    """One group's residuals near its answer."""

    jacobian: Jacobian
    roots: Array  # steps of its own parameters that change the weighted residuals by 1
    lost: Array  # and those that change nothing
    follow: Array  # how all its parameters move with each shared one
    rows: Array  # what is then left of each shared one's effect
    effects: Array  # the length of that effect, before the others follow
    target: Array


class Joint:
    def __init__(self, groups: list[Problem], shared: Indices, seed: int) -> None:
        self.groups = groups
        self.shared = shared
        self._rng = np.random.default_rng(seed)
        self._noise: float | None = None
        self.ends: list[End] = []
        self.nfev = [0] * len(groups)
        self.arrived = False

    @property
    def cost(self) -> float:
        return _total(self.ends)

    def _direct(self, place: int) -> Direct:
        return Direct(self.groups[place], self._rng, self._noise)

    def settled(self, points: list[Array], held: Held = None) -> list[End]:
        """Each group's best own parameters, from these points."""
        ends = []
        for place, x in enumerate(points):
            direct = self._direct(place)
            space = self.groups[place].space
            axes = [*self.shared.tolist(), *([held[1]] if held and held[0] == place else [])]
            ends.append(direct.descend(x.clip(space.low, space.high), axes))
            self._noise = direct.noise
            self.nfev[place] = self.nfev[place] + direct.nfev
        return ends

    def descend(self, ends: list[End], held: Held = None) -> tuple[list[End], bool]:
        """Also returns whether it has arrived."""
        space = self.groups[0].space
        for _ in range(_ITERATIONS):
            parts = [self._linear(place, end, held) for place, end in enumerate(ends)]
            rows = np.hstack([p.rows for p in parts])
            target = np.concatenate([p.target for p in parts])
            x = ends[0].trial.x[self.shared]
            downhill = -rows @ target
            still = np.where(
                downhill > 0, x >= space.high[self.shared], x <= space.low[self.shared]
            )
            still |= self.shared == (held[1] if held else -1)
            roots, _ = _whitened(rows * ~still[:, None], _effects(parts))
            along = roots @ downhill
            if along @ along <= _ARRIVED * _total(ends):
                return ends, True
            step = (x + along @ roots).clip(space.low[self.shared], space.high[self.shared]) - x
            for halving in range(_HALVINGS):
                moves = (step / 3**halving @ part.follow for part in parts)
                points = [end.trial.x + move for end, move in zip(ends, moves, strict=True)]
                if _total(tried := self.settled(points, held)) < _total(ends):
                    break
            else:
                return ends, bool(along @ along < 1e-4 * _total(ends))
            ends = tried
        return ends, False

    def _linear(self, place: int, end: End, held: Held = None) -> _Linear:
        problem = self.groups[place]
        direct = self._direct(place)
        x = end.trial.x
        jacobian = direct.jacobian(end)
        space = problem.space
        self.nfev[place] += direct.nfev
        weights = problem.manner.loss.weights(end.trial.residuals)
        moved = jacobian.steps.any(axis=0)
        rows = np.zeros((len(x), len(weights)))
        sizes = np.abs(jacobian.steps[:, moved]).max(axis=0, initial=0)
        changes = jacobian.residuals * ~jacobian.lost[:, None] * weights
        rows[moved] = (
            np.linalg.lstsq(jacobian.steps[:, moved] / sizes, changes, rcond=1e-15)[0]
            / sizes[:, None]
        )
        own = moved & (space.low < x) & (x < space.high)
        own[[*self.shared.tolist(), *([held[1]] if held and held[0] == place else [])]] = False
        roots, lost = _whitened(rows * own[:, None], np.linalg.norm(rows, axis=1) * own)
        basis = roots @ rows
        overlap = rows[self.shared] @ basis.T
        follow = np.eye(len(x))[self.shared] - overlap @ roots
        left = rows[self.shared] - overlap @ basis
        effects = np.linalg.norm(rows[self.shared], axis=1)
        return _Linear(jacobian, roots, lost, follow, left, effects, end.trial.residuals * weights)

    def spreads(self) -> list[tuple[Jacobian, Spread]]:
        """Each group's errors, with what the shared parameters' add, and the variance of all."""
        parts = [self._linear(place, end) for place, end in enumerate(self.ends)]
        effects = _effects(parts)
        shared, open_shared = _whitened(np.hstack([p.rows for p in parts]), effects)
        residuals = np.concatenate([end.trial.residuals for end in self.ends])
        dof = len(residuals) - len(shared) - sum(len(part.roots) for part in parts)
        variance, rise, estimated = scatter_of(residuals, self.cost, dof, self.groups[0].manner)
        found = []
        for part in parts:
            roots = np.vstack([part.roots, shared @ part.follow])
            lost = np.vstack([part.lost, open_shared @ part.follow])
            open_ = involved(lost, part.jacobian.effects)
            flat = np.setdiff1d(part.jacobian.flat, self.shared)
            open_[flat] = True
            open_[self.shared[effects == 0]] = True
            lost = (
                0.01
                * lost
                / (np.abs(lost) / (np.abs(self.ends[0].trial.x) + 1e-300)).max(
                    axis=1, keepdims=True
                )
            )
            with np.errstate(invalid="ignore"):
                roots = np.where(roots == 0, 0, roots * math.sqrt(variance))
            found.append(
                (part.jacobian, Spread(roots, lost, open_, dof, variance, estimated, rise, flat))
            )
        return found

    def profile(self, place: int) -> Profile:
        def lowest(start: Array, axis: int) -> tuple[float, Array]:
            points = [end.trial.x.copy() for end in self.ends]
            points[place] = start
            for x in points:
                x[self.shared] = start[self.shared]
            ends = self.settled(points, (place, axis))
            if _total(ends) < math.inf:
                ends = self.descend(ends, (place, axis))[0]
            return _total(ends), ends[place].trial.x

        return lowest


def _total(ends: list[End]) -> float:
    return math.fsum(end.trial.cost for end in ends)


def _effects(parts: list[_Linear]) -> Array:
    return np.asarray(np.sqrt(sum(part.effects**2 for part in parts)))


def _whitened(rows: Array, effects: Array) -> tuple[Array, Array]:
    """Combinations of the rows that are orthonormal, and those that vanish."""
    used = effects > 0
    turn, singular = singular_rows(rows[used] / effects[used, None])
    steps = np.zeros((len(turn), len(rows)))
    kept = singular > _LOST
    steps[:, used] = turn / effects[used]
    return steps[kept] / singular[kept, None], steps[~kept]
