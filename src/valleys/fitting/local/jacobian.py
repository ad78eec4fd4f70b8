"""The Jacobian at a fit's answer, exact enough for its errors.

Where parameters are strongly correlated, as with x far from zero, differences along them lose the
weak directions to rounding. So differences are taken again along the singular vectors, with steps
that change the residuals alike, until the Jacobian is well conditioned in that frame. Each
difference is central, and its even part shows how far it can be trusted.
"""

import math

import numpy as np

from valleys._arrays import Array
from valleys.fitting.local.evaluator import NOISY, Evaluator, Trial
from valleys.search.answer import Jacobian
from valleys.search.protocol import Search

_STEP = 0.01  # of a standard error, so that the model is linear over it
_ABOVE_NOISE = 300  # times the noise: the least change of the residuals
_TRUSTED = 2e-3  # the even part of a difference, against its odd part
_JUMP = 0.3  # the same, above which it is no slope at all
_LONGEST = 0.03  # of a parameter's size
_CLEAR = 100  # times its doubt: a singular value that needs no further round
_NULL = 3  # times its doubt: a weaker direction is taken to have no slope
_GROWTH = 1e4  # of a step, in one round
_ROUNDS = 5
_MOST_ROUNDING = 1e-4  # of the signal
_MISJUDGED = 10  # times the noise that the steps were chosen for: they are then taken again
_FAR_TOO_LONG = 100  # times the wanted change of the residuals


def measure_jacobian(evaluator: Evaluator, here: Trial, column_norms: Array) -> Search[Jacobian]:
    """Measure the Jacobian at a point. `column_norms` are rough guesses, or NaN."""
    _allow_for_rounding(evaluator, here, column_norms)
    for _ in range(2):
        assumed_noise = evaluator.noise
        stencil = _Stencil(evaluator, here)
        frame, rows, uncertainties, normals = yield from stencil.along_parameters(column_norms)
        steps = np.abs(frame).sum(axis=1) + 1e-300
        column_norms = np.zeros(len(here.x))
        column_norms[evaluator.free] = np.linalg.norm(rows, axis=1) / steps
        sloped = uncertainties < math.inf
        flat = evaluator.free[~sloped]
        # A descent's own differences may have stepped over whole turns, and so missed the slope.
        slopes = column_norms.copy()
        slopes[flat] = 0
        _allow_for_rounding(evaluator, here, slopes)
        if evaluator.noise < _MISJUDGED * assumed_noise:
            break
    frame = frame[sloped]
    rows = rows[sloped]
    uncertainties = uncertainties[sloped]
    normals = normals[sloped]
    is_null = np.zeros(len(frame), dtype=bool)
    for attempt in range(_ROUNDS):
        if not len(frame):
            break
        turn, singular = singular_rows(rows * stencil.weights)
        # What errors in the rows could make of each singular value.
        uncertainty = np.sqrt(turn**2 @ uncertainties**2) + 1e-14 * singular[0]
        frame = turn @ frame
        rows = turn @ rows
        normals = turn @ normals
        uncertainties = uncertainty
        is_null = singular <= _NULL * uncertainty
        # With x far from zero, a phase must run through many turns to make up for its frequency.
        sizes = np.where(evaluator.angles, math.inf, stencil.sizes)
        room = _LONGEST / ((np.abs(frame) / sizes).max(axis=1) + 1e-300)
        factors = np.minimum(np.minimum(stencil.change / (singular + 1e-300), _GROWTH), room)
        unclear = (singular < _CLEAR * uncertainty) & (factors > 2)
        unclear[evaluator.count :] = False
        if not unclear.any() or attempt == _ROUNDS - 1:
            break
        longer = frame[unclear] * factors[unclear, None]
        odd, even, normal = yield from stencil.differences(longer)
        # Curvature along a long step is even too, but moves the odd part far less than noise does.
        even = np.minimum(even, stencil.noise + _LONGEST * even)
        worked = np.flatnonzero(unclear)[even < math.inf]
        for kept, new in zip(
            (frame, rows, uncertainties, normals), (longer, odd, even, normal), strict=True
        ):
            kept[worked] = new[even < math.inf]
        if not len(worked):
            break
    return Jacobian(
        frame, rows, normals, is_null, column_norms, flat, stencil.jumpy, stencil.failure
    )


def _allow_for_rounding(evaluator: Evaluator, here: Trial, column_norms: Array) -> None:
    """Raise the evaluator's noise to what rounding the parameters causes, given these slopes."""
    rounding = evaluator.rounding_at(here.x, column_norms)
    if rounding > NOISY:  # as for a frequency, with x far from zero
        evaluator.noise = max(evaluator.noise, min(rounding, _MOST_ROUNDING))


def only_lopsidedness(lopsidedness: Array) -> Jacobian:
    """Return a Jacobian without steps, for a group whose covariance comes from a joint one."""
    size = len(lopsidedness)
    empty = np.empty((0, 0))
    nowhere = np.empty(0, np.intp)
    return Jacobian(
        empty, empty, empty, nowhere > 0, np.zeros(size), nowhere, [], None, lopsidedness
    )


def singular_rows(rows: Array) -> tuple[Array, Array]:
    """Return the left singular vectors as rows, and as many singular values."""
    if not rows.size:
        return np.eye(len(rows)), np.zeros(len(rows))
    left, singular, _ = np.linalg.svd(rows, full_matrices=rows.shape[1] < len(rows))
    return left.T, np.concatenate([singular, np.zeros(len(rows) - len(singular))])


class _Stencil:
    """Central differences around one point."""

    def __init__(self, evaluator: Evaluator, here: Trial) -> None:
        self._evaluator = evaluator
        self._here = here
        self.weights = evaluator.loss.weights(here.residuals)
        typical = math.sqrt(self.weights @ self.weights / evaluator.count)
        self.noise = evaluator.noise * evaluator.signal * typical
        scatter = math.sqrt(np.square(here.residuals * self.weights).mean())
        least = max(_ABOVE_NOISE * self.noise, 1e-6 * evaluator.signal * typical)
        self.change = max(_STEP * scatter, least)  # of the weighted residuals, by a good step
        self.sizes = np.where(here.x == 0, 1.0, np.abs(here.x))
        self.sizes[evaluator.angles] = np.maximum(self.sizes[evaluator.angles], 1.0)
        self.failure: str | None = None
        self.jumpy: list[int] = []

    def differences(self, frame: Array) -> Search[tuple[Array, Array, Array]]:
        """Step both ways along each row of the frame.

        Returns the odd part of the residuals' changes, the length of their even part, and the odd
        part of the constraints' changes. Where one way is barred by a bound or by a failure, both
        points lie the other way.
        """
        evaluator = self._evaluator
        here = self._here
        count = len(frame)
        response = np.concatenate([here.residuals, here.constraints])
        points = np.concatenate([here.x + frame, here.x - frame])
        found = yield from self._responses(points, len(response))
        ahead = found[:count] - response
        behind = found[count:] - response
        odd = (ahead - behind) / 2
        even = (ahead + behind) / 2
        if len(barred := np.flatnonzero(np.isnan(odd[:, 0]))):
            signs = np.where(np.isnan(ahead[barred, :1]), -1, 1)
            near = np.where(signs > 0, ahead[barred], behind[barred])
            half = yield from self._responses(here.x + signs * frame[barred] / 2, len(response))
            odd[barred] = signs * (4 * (half - response) - near)
            even[barred] = 2 * near - 4 * (half - response)
        lengths = np.linalg.norm(even[:, : evaluator.count] * self.weights, axis=1)
        odd[np.isnan(lengths)] = 0
        return odd[:, : evaluator.count], np.fmin(lengths, math.inf), odd[:, evaluator.count :]

    def _responses(self, points: Array, width: int) -> Search[Array]:
        """Return each point's residuals and constraints in a row, or NaN if it has none."""
        evaluator = self._evaluator
        found = np.full((len(points), width), np.nan)
        inside = np.flatnonzero(evaluator.contains(points))
        trials = (yield from evaluator.trials_at(points[inside])) if len(inside) else []
        for row, trial in zip(inside.tolist(), trials, strict=False):
            if trial.cost < math.inf:
                found[row, : evaluator.count] = trial.residuals
                found[row, evaluator.count :] = (
                    np.nan_to_num(trial.constraints) if width > evaluator.count else 0
                )
            elif (record := trial.record) and (record.guards is None or (record.guards <= 0).all()):
                self.failure = self.failure or record.failure
        return found

    def along_parameters(self, column_norms: Array) -> Search[tuple[Array, Array, Array, Array]]:
        """Find a good step along each parameter, and return the steps with their `differences`.

        The uncertainty is infinite for a parameter that has no slope.
        """
        evaluator = self._evaluator
        axes = self._evaluator.free
        x = self._here.x
        typical = self.noise / (evaluator.noise * evaluator.signal)
        guessed = self.change / (column_norms[axes] * typical + 1e-300)
        steps = np.where(guessed < _LONGEST * self.sizes[axes], guessed, 1e-4 * self.sizes[axes])
        most = np.maximum(evaluator.high - x, x - evaluator.low)[axes]
        best: list[Array] = []
        ratios = np.full(len(axes), math.inf)
        pending = np.arange(len(axes))
        for attempt in range(_ROUNDS):
            steps = np.minimum(np.maximum(steps, 8e-16 * np.abs(x[axes])), most)
            frame = np.zeros((len(pending), len(x)))
            at = np.arange(len(pending)), axes[pending]
            frame[at] = (x[at[1]] + steps[pending]) - x[at[1]]
            odd, even, normals = yield from self.differences(frame)
            lengths = np.linalg.norm(odd * self.weights, axis=1)
            ratio = np.fmin((even + self.noise) / lengths, math.inf)
            # Rows of very different lengths would make the singular values mean nothing.
            scaled = np.where(lengths > 0, np.minimum(self.change / lengths, 1), 1)[:, None]
            uncertainty = np.minimum(even, self.noise + 10 * even * ratio)
            new = (
                frame * scaled,
                odd * scaled,
                (uncertainty + self.noise) * scaled[:, 0],
                normals * scaled,
            )
            best = best or list(new)
            better = ratio < ratios[pending]
            if attempt > 0:
                for kept, part in zip(best, new, strict=True):
                    kept[pending[better]] = part[better]
            ratios[pending[better]] = ratio[better]
            steps[pending] *= self._next_factors(lengths, even, attempt)
            pending = pending[ratios[pending] > _TRUSTED]
            if not len(pending):
                break
        # A parameter that has ended near zero has a scale that its size does not show.
        self.sizes[axes] = np.maximum(self.sizes[axes], np.abs(best[0]).max(axis=1) / _STEP)
        self.jumpy = axes[(ratios > _JUMP) & (ratios < math.inf)].tolist()
        best[2][ratios > _JUMP] = math.inf
        return best[0], best[1], best[2], best[3]

    def _next_factors(self, lengths: Array, even: Array, attempt: int) -> Array:
        """Return factors on the steps: towards a good change, then longer, and then shorter."""
        towards = (self.change / (lengths + 1e-300)).clip(
            1 / _GROWTH, _GROWTH if attempt < 2 else 30
        )
        off = (towards > 3) | ((towards < 1 / 3) & (attempt == 0))
        factors = np.where(off, towards, 8 if attempt < 2 else 0.01)
        # Over many turns of a wave the change no longer grows with the step.
        whole = np.hypot(lengths, even)
        is_saturated = whole > _FAR_TOO_LONG * self.change
        factors[is_saturated] = np.maximum(self.change / whole[is_saturated], 1 / _GROWTH)
        return np.where(even == math.inf, 0.01, factors)
