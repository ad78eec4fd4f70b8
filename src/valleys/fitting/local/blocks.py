"""Levenberg–Marquardt steps for groups that share some parameters, in time linear in the groups.

The Jacobian is block-angular: a group's residuals depend on the shared parameters and on its own.
So one evaluation can move the same own parameter of every group at once (Curtis, Powell and Reid,
1974). Each group's own parameters are eliminated from the normal equations, which leaves the Schur
complement for the shared ones (Triggs et al., 2000, §6.1).
"""

import math
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.sum import Layout
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.kernels.differences import combine, stencil
from valleys.search.protocol import Search

_ITERATIONS = 200
_CONVERGED = 1e-10  # of the cost: the gain that an undamped step still promises
_NEARLY_CONVERGED = 1e-5  # the same, where no step gains any more
_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-12
_MOST_DAMPING = 1e8
_LONGEST_PROBE = 1e-3  # of a parameter's size


class BlockEnd(NamedTuple):
    trial: Trial
    converged: bool
    jacobians: list[Array]  # for each group, shape (p, its residuals); 0 for a fixed parameter


class BlockDescent:
    """Descents on a `SumCost`. `latest` is the last point whose Jacobian is known."""

    def __init__(self, evaluator: Evaluator, layout: Layout, movable: np.ndarray) -> None:
        """`movable` marks those of the model's p parameters that are continuous and free."""
        self._evaluator = evaluator
        self._layout = layout
        self._axes = np.flatnonzero(movable)
        self._shared = layout.shared[movable[layout.shared]]
        self._own = layout.own[movable[layout.own]]
        self._column_norms = np.zeros(layout.space.size)
        self.latest: BlockEnd | None = None

    def descend(
        self, here: Trial, held: int | None = None, iterations: int = _ITERATIONS
    ) -> Search[BlockEnd]:
        """Descend from an evaluated point, with the parameter of the whole at `held` fixed."""
        evaluator = self._evaluator
        damping = _FIRST_DAMPING
        while True:
            jacobians = yield from self._differences(here)
            _, promised = self._step(here, jacobians, held, _LEAST_DAMPING)
            noise = 100 * evaluator.floor + evaluator.jitter * here.cost**0.5
            self.latest = BlockEnd(here, promised <= _CONVERGED * here.cost + noise, jacobians)
            if self.latest.converged or iterations == 0:
                return self.latest
            iterations -= 1
            while True:
                step, _ = self._step(here, jacobians, held, damping)
                there = yield from evaluator.at(here.x + step)
                if there.cost < here.cost:
                    break
                damping *= 10
                if damping > _MOST_DAMPING:
                    is_near = promised <= _NEARLY_CONVERGED * here.cost + noise
                    self.latest = BlockEnd(here, is_near, jacobians)
                    return self.latest
            here = there
            damping = max(damping / 10, _LEAST_DAMPING)

    def _differences(self, here: Trial) -> Search[list[Array]]:
        """Return each group's Jacobian by central differences, in two evaluations a parameter."""
        evaluator = self._evaluator
        layout = self._layout
        x = here.x
        sizes = np.where(x == 0, 1.0, np.abs(x))
        part = evaluator.noise ** (1 / 3)
        signal = evaluator.signal / math.sqrt(len(layout.rows))
        by_effect = part * signal / (self._column_norms + 1e-300)
        steps = np.where(self._column_norms > 0, by_effect, part * sizes)
        steps = steps.clip(1e-13 * sizes, max(_LONGEST_PROBE, part) * np.maximum(sizes, 1e-3))
        steps = np.minimum(steps, (evaluator.high - evaluator.low) / 4)
        # At a bound, both points lie on the inner side.
        ahead = np.where(x + steps <= evaluator.high, steps, -steps)
        is_two_sided = (evaluator.low <= x - ahead) & (x - ahead <= evaluator.high)
        ahead = np.where(is_two_sided | (x + 2 * ahead <= evaluator.high), ahead, -ahead)
        behind = np.where(is_two_sided, -ahead, 2 * ahead)
        ahead = (x + ahead) - x
        behind = (x + behind) - x

        moved = np.zeros((len(self._axes), len(x)))
        for row, axis in zip(moved, self._axes, strict=True):
            row[layout.places[:, axis]] = 1
        ones = np.ones(len(moved))
        points = np.vstack([stencil(x, moved * ahead, ones), stencil(x, moved * behind, ones)])
        rises = (yield from evaluator.residuals(points)) - here.residuals
        jacobians = []
        squares = np.zeros(len(x))
        for places, rows in zip(layout.places, layout.rows, strict=True):
            own = places[self._axes]
            jacobian = np.zeros((len(places), rows.stop - rows.start))
            slopes = combine(rises[:, rows], ahead[own], behind[own])[0]
            jacobian[self._axes] = np.where(np.isfinite(slopes), slopes, 0)
            squares[places] += np.square(jacobian).sum(axis=1)
            jacobians.append(jacobian)
        self._column_norms = np.sqrt(squares)
        return jacobians

    def _step(
        self, here: Trial, jacobians: list[Array], held: int | None, damping: float
    ) -> tuple[Array, float]:
        """Solve the damped normal equations. Returns the step, and the gain that it promises."""
        evaluator = self._evaluator
        places = self._layout.places
        weights = evaluator.loss.weights(here.residuals)
        weighted = [
            one * weights[rows] for one, rows in zip(jacobians, self._layout.rows, strict=True)
        ]
        targets = here.residuals * weights
        normal = np.array([one @ one.T for one in weighted])  # (groups, p, p)
        slopes = np.array(
            [one @ targets[rows] for one, rows in zip(weighted, self._layout.rows, strict=True)]
        )
        gradient = np.bincount(places.ravel(), slopes.ravel())
        norms = np.sqrt(np.bincount(places.ravel(), np.einsum("gii->gi", normal).ravel()))
        is_pressed = np.where(gradient > 0, here.x <= evaluator.low, here.x >= evaluator.high)
        is_still = is_pressed | (norms == 0)
        if held is not None:
            is_still[held] = True
        # In parameters that are scaled to unit columns, Marquardt's damping is a multiple of I.
        scales = np.where(is_still, 0, 1 / np.where(is_still, 1, norms))[places]
        normal = normal * scales[:, :, None] * scales[:, None, :]
        slopes = slopes * scales

        own = self._own
        shared = self._shared
        coupling = normal[:, own][:, :, shared]
        own_block = normal[:, own][:, :, own] + damping * np.eye(len(own))
        eliminated = np.linalg.solve(own_block, np.dstack([coupling, slopes[:, own]]))
        schur = normal[:, shared][:, :, shared].sum(axis=0) + damping * np.eye(len(shared))
        schur -= np.einsum("gos,got->st", coupling, eliminated[:, :, :-1])
        reduced = slopes[:, shared].sum(axis=0) - np.einsum(
            "gos,go->s", coupling, eliminated[:, :, -1]
        )
        scaled = np.zeros(slopes.shape)
        scaled[:, shared] = shared_step = -np.linalg.lstsq(schur, reduced, rcond=1e-15)[0]
        scaled[:, own] = -eliminated[:, :, -1] - eliminated[:, :, :-1] @ shared_step
        return self._layout.joined(scaled * scales), float(-(scaled * slopes).sum())
