"""The last stage of `max_likelihood`: from the valleys of a search to regular maxima.

Newton's method finishes each valley. One in which it does not converge is no maximum, but a place
where the likelihood grows for ever, as when a mixture's component shrinks onto one observation
(Day, 1969). The answer is the best regular maximum, which is the consistent estimate.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.local.newton import NewtonEnd, first_frame, newton
from valleys.fitting.solver.guesses import Guesser
from valleys.fitting.solver.method import LeastSquares
from valleys.methods.method import Method
from valleys.search.answer import Answer
from valleys.search.axes import along_axes
from valleys.search.protocol import Phase, Publish, Search, Want
from valleys.search.run import Run

_SAME_COST = 1e-3
_SAME_PLACE = 1.0  # standard errors
_RESTARTS = 10, 4  # so many, and so many more for each parameter, if the search was led astray
_TOO_FLAT = 0.75  # the root of the cost's rise at one standard error
_GUESSES = 12  # of which a restart is the best
_NEAR_ZERO = np.array([1e-4, 1e-8])  # factors on a parameter that may be a width
_LEVEL = 50.0  # a cost that changes by less between those is on a plateau
_SHRINKING = 4.0
_SHRINKINGS = 14
_PROFILE_ITERATIONS = 20
_FALLING = 5  # shrinkings in a row
_FALL = 1.0  # in each; one observation gives 2·ln(_SHRINKING)


@dataclass(frozen=True, kw_only=True, eq=False)
class RegularMaxima(Method):
    """Descends from `starts`, which are the valleys of a search or else the user's own."""

    name = "likelihood-newton"
    traits = replace(LeastSquares.traits, has_lanes=False)
    problem: FitProblem
    starts: Array

    def describe(self) -> dict[str, Any]:
        return {"name": self.name}

    def search(self, run: Run) -> Search[None]:
        return _Maxima(self.problem, run).search(self.starts)


class _Maxima:
    def __init__(self, problem: FitProblem, run: Run) -> None:
        self._space = problem.space
        self._is_global = problem.settings.search == "global"
        self._evaluator = Evaluator.of(run, problem.space, problem.settings.loss)
        self._regular: list[NewtonEnd] = []  # best first
        self._irregular: list[NewtonEnd] = []

    def search(self, starts: Array) -> Search[None]:
        yield Publish(phase=Phase.DESCENT)
        for start in starts:
            yield from self._descend((yield from self._evaluator.at(start)))
        if self._is_global and self._was_led_astray():
            yield from self._restart(starts[0])
        if not self._regular:
            return
        yield Publish(phase=Phase.ERRORS)
        lopsidedness = None
        if not self._evaluator.run.constrained:
            lopsidedness = yield from self._check_the_errors()
        answer = self._answer(lopsidedness)
        best = self._regular[0].trial
        if self._is_global:
            answer = replace(answer, unbounded=(yield from self._vanishing_widths(best)))
        yield Publish(answer=answer)
        yield from self._evaluator.inspect(best.x, Want.WARNINGS)

    def _was_led_astray(self) -> bool:
        level = self._regular[0].trial.cost if self._regular else math.inf
        return not self._regular or any(end.trial.cost < level for end in self._irregular)

    def _descend(self, start: Trial) -> Search[None]:
        evaluator = self._evaluator
        end = yield from newton(evaluator, start, first_frame(evaluator, start.x, evaluator.free))
        if not end.converged:
            self._irregular.append(end)
        elif not any(self._is_same(known, end.trial) for known in self._regular):
            self._regular.append(end)
            # Of equal maxima, as a mixture's relabellings are, the first found stays the answer.
            if end.trial.cost < self._regular[0].trial.cost - _SAME_COST:
                self._regular.insert(0, self._regular.pop())
            self._regular[1:] = sorted(self._regular[1:], key=lambda one: one.trial.cost)
            yield Publish(answer=self._answer())

    def _is_same(self, known: NewtonEnd, trial: Trial) -> bool:
        if abs(known.trial.cost - trial.cost) > _SAME_COST:
            return False
        jacobian = known.jacobian()
        if jacobian.is_null.any() or len(jacobian.flat):
            return True
        errors = np.linalg.norm(jacobian.orthonormal(np.ones(1), unit=True), axis=0)
        gaps = np.abs(self._space.wrapped(known.trial.x) - self._space.wrapped(trial.x))
        return bool((gaps <= _SAME_PLACE * errors).all())

    def _restart(self, near: Array) -> Search[None]:
        evaluator = self._evaluator
        space = self._space
        guesser = Guesser(
            evaluator.run.rng, np.array([space.low, space.high]), space.log, near, None
        )
        chosen = np.zeros((_GUESSES, space.size), bool)
        chosen[:, evaluator.free] = True
        for _ in range(_RESTARTS[0] + _RESTARTS[1] * len(evaluator.free)):
            points = np.tile(near, (_GUESSES, 1))
            guesser.draw(points, chosen, evaluator.free, varied=False)
            trials = yield from evaluator.trials_at(points)
            yield from self._descend(min(trials, key=lambda trial: trial.merit))

    def _answer(self, lopsidedness: Array | None = None) -> Answer:
        best, *others = self._regular
        assert best.trial.record is not None
        equal = [end.trial.x for end in others if end.trial.cost <= best.trial.cost + _SAME_COST]
        return Answer(
            best.trial.x,
            [best.trial.record],
            slack=1e300,  # Any lower point is on the way to a singularity.
            tie=_SAME_COST,
            valleys=[(end.trial.x, end.trial.cost) for end in others],
            jacobian=replace(best.jacobian(), lopsidedness=lopsidedness),
            indistinguishable=equal,
            model_error=self._evaluator.commonest_error,
        )

    def _check_the_errors(self) -> Search[Array]:
        """Test the best maximum's errors against the cost itself, and return their lopsidedness.

        At a kink, as of Laplace's distribution, short steps see far too much curvature. The Hessian
        is then taken again with long ones.
        """
        best = self._regular[0]
        roots = yield from self._roots_of_the_rises(best)
        if best.quadratic and not best.cliffs and (roots.mean(axis=1) < _TOO_FLAT).any():
            rough = yield from newton(self._evaluator, best.trial, best.quadratic.frame, rough=True)
            if rough.converged:
                self._regular[0] = rough
                roots = yield from self._roots_of_the_rises(rough)
        ratios = roots.min(axis=1) / roots.max(axis=1)
        return np.asarray(2 * (1 - ratios) / (1 + ratios))  # at two standard errors

    def _roots_of_the_rises(self, end: NewtonEnd) -> Search[Array]:
        """Return √Δ(−2 log L) at one error on both sides of each parameter. It should be 1."""
        factor = end.jacobian().orthonormal(np.ones(1), unit=True)
        errors = np.linalg.norm(factor, axis=0)
        roots = np.ones((len(errors), 2))
        for axis in np.flatnonzero(errors).tolist():
            step = factor[:, axis] @ factor / errors[axis]
            points = np.array([end.trial.x + step, end.trial.x - step])
            if self._evaluator.contains(points).all():
                trials = yield from self._evaluator.trials_at(points)
                roots[axis] = [math.sqrt(max(one.cost - end.trial.cost, 1e-300)) for one in trials]
        return roots

    def _vanishing_widths(self, best: Trial) -> Search[list[int]]:
        """Return the parameters along whose profile the likelihood grows for ever towards zero."""
        evaluator = self._evaluator
        found = []
        for axis in evaluator.free.tolist():
            points = along_axes(best.x, axis, best.x[axis] * _NEAR_ZERO)
            if not (best.x[axis] and evaluator.contains(points).all()):
                continue
            near, nearer = yield from evaluator.trials_at(points)
            is_on_a_plateau = nearer.cost - near.cost < _LEVEL
            if is_on_a_plateau and (yield from self._falls_for_ever(best, axis)):
                found.append(axis)
        return found

    def _falls_for_ever(self, here: Trial, axis: int) -> Search[bool]:
        evaluator = self._evaluator
        others = evaluator.free[evaluator.free != axis]
        falls = 0
        for _ in range(_SHRINKINGS):
            start = yield from evaluator.at(
                along_axes(here.x, axis, here.x[[axis]] / _SHRINKING)[0]
            )
            frame = first_frame(evaluator, start.x, others)
            frame = np.minimum(frame, abs(start.x[axis]) / 10)
            end = yield from newton(evaluator, start, frame, _PROFILE_ITERATIONS)
            there = end.trial
            if not abs(there.cost - here.cost) > _SAME_COST:
                return False
            # Without convergence, another parameter may be the one that has run away.
            falls = falls + 1 if end.converged and there.cost < here.cost - _FALL else 0
            if falls == _FALLING:
                return True
            here = there
        return False
