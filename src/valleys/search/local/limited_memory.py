"""Limited-memory BFGS on the user's gradient (Nocedal and Wright, 2006, Algorithms 7.4 and 7.5).

Steps are projected on the box, and a variable that is pressed against a face takes no part
(Bertsekas, 1982). The line search only backtracks, so most iterations cost one evaluation.
"""

import math
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import inlined, summing
from valleys.problem.records import Record
from valleys.search.local.gradient_check import check_gradient
from valleys.search.local.status import FTOL_MARGIN, Descent, DescentLimits, Status
from valleys.search.protocol import Evaluate, Point, Search
from valleys.search.run import Run

# Pairs of a step and the change of the gradient along it. More of them follow a narrow valley
# faster, and among few variables they cost next to nothing.
_FEWEST_PAIRS = 12
_MOST_PAIRS = 60
_NUMBERS = 5000
_ARMIJO = 1e-4
_BACKTRACKS = 12
# Of the slope before a step; the next one is then so much longer.
_STILL_STEEP = 0.9
_STRETCH = 3.0
_WIDENING = 1.5  # of the longest step allowed, each time that it has been too short
_SHORTEST = 0.01  # of that, for a first step: the curvature of another place may be far too high
_WINDOW = 6  # iterations, over which gains are summed
_ROUNDING = 4e-16  # of f
_NEGLIGIBLE = 0.02  # of the tolerance, for one step and the next; single precision shows no less
_LONG = 1e100  # a step per unit of gradient, until the curvature is known; `reach` cuts it
_NUDGE = 1e-10  # of the box, from a point that was known without its gradient
# The kernels keep a descent in three arrays.
# `pairs`, shape (2, memory, D), has the steps s and the changes y of the gradient, in a ring.
# `vectors`, shape (7, D), has the iterate, its gradient, the search direction, the box's two faces,
# 1 for each variable that is free to move, and the minimum that the descent may be returning to.
# `state` has the iterate's value, the step length α, the longest step allowed, the scaling γ of the
# first Hessian, the counts of steps, pairs and backtracks, the factor that lengthens the next step,
# and the largest γ so far. It ends with the latest values, and with ρ = 1 / sᵀy of each pair.
_POINT, _GRADIENT, _DIRECTION, _LOW, _HIGH, _FREE, _HOME = range(7)
_VALUE, _ALPHA, _REACH, _GAMMA, _STEPS, _PAIRS, _MISSES, _LONGER, _SOFTEST, _LATEST = range(10)
_GOING, _MOVED, _CONVERGED, _DROPPED, _STALLED = range(5)


_STATUSES = {
    _CONVERGED: Status.CONVERGED,
    _DROPPED: Status.ABANDONED,
    _STALLED: Status.STALLED,
    _GOING: Status.OUT_OF_BUDGET,
}
_HOPE = 30  # times the gain of its last iterations, which a descent may yet gain


class Cutoffs(NamedTuple):
    """When a descent ends. Gains are those of its last few iterations together."""

    tolerance: float = 0.0  # a gain at which it has converged
    cutoff: float = math.inf
    hope: float = 1.0  # the multiple of its gain that it may yet gain
    radius: float = 0.0  # with every coordinate this near to a lower `home`, it is on its way there
    depth: float = math.inf  # the value at home


class Iterate(NamedTuple):
    """Where L-BFGS has ended, with what the next descent may reuse."""

    point: Point
    status: Status
    record: Record | None
    step_length: float  # per unit of gradient, which is a good start for the next descent
    promise: float = math.inf  # the gain that is left, were the gradient in the softest direction


@inlined
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def _accept(gradient: Array, trial: Array, vectors: Array, pairs: Array, state: Array) -> None:
    """Move to the trial point, and remember the curvature along the step if it is positive."""
    slot = int(state[_PAIRS]) % pairs.shape[1]
    before = product = square = 0.0
    for i in range(len(trial)):
        step = trial[i] - vectors[_POINT, i]
        change = gradient[i] - vectors[_GRADIENT, i]
        before = before + step * vectors[_GRADIENT, i]
        product = product + step * change
        square += change * change * vectors[_FREE, i]
    state[_LONGER] = state[_LONGER] * _STRETCH if product < (_STILL_STEEP - 1) * before else 1.0
    if 0 < product < math.inf and 0 < square < math.inf:
        for i in range(len(trial)):
            pairs[0, slot, i] = trial[i] - vectors[_POINT, i]
            pairs[1, slot, i] = (gradient[i] - vectors[_GRADIENT, i]) * vectors[_FREE, i]
        state[_LATEST + _WINDOW + slot] = 1 / product
        state[_GAMMA] = product / square
        state[_PAIRS] = state[_PAIRS] + 1
        state[_LONGER] = 1.0
        state[_SOFTEST] = max(state[_SOFTEST], state[_GAMMA])


@inlined
def _aim(vectors: Array, pairs: Array, state: Array) -> float:
    """Set the direction by the two-loop recursion, and return the slope along it."""
    x = vectors[_POINT]
    gradient = vectors[_GRADIENT]
    direction = vectors[_DIRECTION]
    free = vectors[_FREE]
    count = int(state[_PAIRS])
    memory = pairs.shape[1]
    alphas = np.empty(memory)
    for i in range(len(x)):
        below = x[i] <= vectors[_LOW, i]
        above = x[i] >= vectors[_HIGH, i]
        free[i] = 1.0 - ((below & (gradient[i] >= 0)) | (above & (gradient[i] <= 0)))
        direction[i] = -gradient[i] * free[i]
    first = max(count - memory, 0)
    for k in range(count - 1, first - 1, -1):
        slot = k % memory
        alpha = alphas[slot] = state[_LATEST + _WINDOW + slot] * _dot(pairs[0, slot], direction)
        for i in range(len(x)):
            direction[i] -= alpha * pairs[1, slot, i]
    for i in range(len(x)):
        direction[i] *= state[_GAMMA] * free[i]
    for k in range(first, count):
        slot = k % memory
        beta = alphas[slot] - state[_LATEST + _WINDOW + slot] * _dot(pairs[1, slot], direction)
        for i in range(len(x)):
            direction[i] += beta * pairs[0, slot, i]
    longest = 0.0
    for i in range(len(x)):
        below = x[i] <= vectors[_LOW, i]
        above = x[i] >= vectors[_HIGH, i]
        direction[i] *= free[i] * (
            1.0 - ((below & (direction[i] < 0)) | (above & (direction[i] > 0)))
        )
    for i in range(len(x)):
        longest = max(longest, abs(direction[i]))
    if state[_STEPS] == 1 and 0 < longest < _SHORTEST * state[_REACH]:
        state[_LONGER] = _SHORTEST * state[_REACH] / longest
    state[_ALPHA] = state[_LONGER]
    if state[_ALPHA] * longest > state[_REACH]:
        state[_ALPHA] = state[_REACH] / longest
        state[_REACH] = min(state[_REACH] * _WIDENING, 1.0)
    return _dot(direction, gradient)


@summing
def _advance(
    value: float,
    gradient: Array,
    trial: Array,
    following: Array,
    vectors: Array,
    pairs: Array,
    state: Array,
    tolerance: float,
    cutoff: float,
    hope: float,
    radius: float,
    depth: float,
) -> tuple[bool, int]:
    """Take in a trial point, and write the next into `following`.

    Returns whether the trial was accepted, and whether and why the descent has ended.
    """
    promised = slope = square = 0.0
    for i in range(len(trial)):
        gradient[i] = gradient[i] if abs(gradient[i]) < math.inf else 0.0
        step = trial[i] - vectors[_POINT, i]
        promised = promised - step * vectors[_GRADIENT, i]
        slope = slope + step * gradient[i]
        square += (gradient[i] - vectors[_GRADIENT, i]) ** 2
    steps = int(state[_STEPS])
    rise = value - state[_VALUE]
    rounding = _ROUNDING * abs(value if rise < 0 else state[_VALUE])
    noise = max(rounding, _NEGLIGIBLE * tolerance)
    accepted = rise < 0 and rise <= -_ARMIJO * promised
    if accepted:
        if steps:
            _accept(gradient, trial, vectors, pairs, state)
        for i in range(len(trial)):
            vectors[_POINT, i] = trial[i]
            vectors[_GRADIENT, i] = gradient[i]
        gain = state[_LATEST + steps % _WINDOW] - value
        state[_VALUE] = state[_LATEST + steps % _WINDOW] = value
        state[_STEPS] = steps + 1
        state[_MISSES] = 0
        if gain <= tolerance:
            return accepted, _CONVERGED
        away = 0
        for i in range(len(trial)):
            away += abs(trial[i] - vectors[_HOME, i]) >= radius
        if hope * gain < value - cutoff or (not away and value > depth):
            return accepted, _DROPPED
    else:
        state[_MISSES] += 1
        if not state[_PAIRS] and square > 0 and value < math.inf:  # all that a bottom shows
            state[_SOFTEST] = max(state[_SOFTEST], (slope + promised) / square)
    if accepted or state[_MISSES] >= _BACKTRACKS or abs(promised) <= noise:
        if not accepted:  # the model of curvature may be to blame
            if not state[_PAIRS]:
                return accepted, _STALLED
            state[_PAIRS] = 0
            state[_MISSES] = 0
            state[_LONGER] = 1.0
        fall = -_aim(vectors, pairs, state)
        if not fall > 0 and state[_PAIRS]:
            state[_PAIRS] = 0
            fall = -_aim(vectors, pairs, state)
        if not fall * state[_LONGER] > (rounding if -rise > noise else noise):
            return accepted, _CONVERGED
    else:  # to the lowest point of a parabola
        part = promised / (2 * (promised + rise)) if promised > 0 else 0.2
        state[_ALPHA] *= 0.1 if not part > 0.1 else 0.5 if part > 0.5 else part
    moves = False
    for i in range(len(trial)):
        x = vectors[_POINT, i] + state[_ALPHA] * vectors[_DIRECTION, i]
        following[i] = min(max(x, vectors[_LOW, i]), vectors[_HIGH, i])
        moves |= abs(following[i] - vectors[_POINT, i]) > _ROUNDING
    return accepted, _GOING if moves else _CONVERGED


def limited_memory(run: Run, start: Point, limits: DescentLimits) -> Search[Descent]:
    """Descend on the user's gradient, and check that gradient at a minimum that leads the run."""
    cutoffs = Cutoffs(0.0, limits.incumbent, _HOPE)
    last = yield from lbfgs(run, start.x, limits.until, limits.reach, cutoffs, limits.goal)
    best = last.point if last.point.f < start.f else start
    if last.status not in (Status.CONVERGED, Status.STALLED):
        return Descent(best, Status.REACHED_GOAL if best.f <= limits.goal else last.status)
    if last.point.f <= run.level():  # Here a small error of the gradient shows best.
        yield from check_gradient(run, last.point.x, last.record)
    value = last.point.f
    is_stationary = last.promise <= run.archive.resolution(value) + run.archive.negligible(value)
    return Descent(best, Status.CONVERGED if is_stationary and run.has_gradient else Status.STALLED)


def lbfgs(
    run: Run,
    start: Array,
    until: float,
    reach: float,
    limits: Cutoffs,
    goal: float = -math.inf,
    step_length: float = math.inf,
    home: Array | None = None,
) -> Search[Iterate]:
    """Iterate from a point that need not have been evaluated.

    `reach` bounds the first step, and `step_length` is a first guess at the inverse curvature.
    `home` is the minimum from which the start was perturbed, if any.
    """
    gradients = run.gradients
    dim = run.dim
    assert gradients is not None
    memory = min(max(_NUMBERS // dim, _FEWEST_PAIRS), _MOST_PAIRS, 2 * dim + 2)
    vectors = np.zeros((7, dim))
    pairs = np.empty((2, memory, dim))
    vectors[_POINT] = start
    vectors[_LOW : _HIGH + 1] = run.lattice.faces
    if home is not None:
        vectors[_HOME] = start + run.lattice.offsets(home, start)
    state = np.full(_LATEST + _WINDOW + memory, math.inf)
    state[_ALPHA:_LATEST] = 1, reach, min(step_length, _LONG), 0, 0, 0, 1, 0
    trial = start[None].copy()
    record = None
    end = _GOING
    nudged = False
    tolerance = limits.tolerance
    while end == _GOING:
        seen = yield Evaluate(trial)
        value = seen.merits.item()
        gradient = gradients.at(seen.rows[0])
        if gradient is None or value == math.inf:
            if record is None and (nudged or value == math.inf):
                return Iterate(Point(start, value), Status.STALLED, None, step_length)
            if record is None:
                trial = trial + np.copysign(_NUDGE, 0.5 - trial)
                nudged = True
                continue
            value = math.inf
            gradient = np.zeros(dim)
        if not gradients.trust.checked:
            yield from check_gradient(run, trial[0], seen.rows[0])
        if run.ftol:
            negligible = FTOL_MARGIN * run.archive.negligible(min(value, state.item(_VALUE)))
            limits = limits._replace(tolerance=max(tolerance, negligible))
        following = np.empty((1, dim))
        accepted, end = _advance(
            value, gradient, trial[0], following[0], vectors, pairs, state, *limits
        )
        trial = following
        record = seen.rows[0] if accepted else record
        if run.used >= until or value <= goal:
            break
    point = Point(vectors[_POINT].copy(), state.item(_VALUE))
    slopes = vectors[_GRADIENT] * ~run.lattice.pressed(point.x, vectors[_GRADIENT], slice(None))
    promise = float(slopes @ slopes) * (state.item(_SOFTEST) or _LONG)
    gamma = state.item(_GAMMA)
    return Iterate(point, _STATUSES[end], record, gamma if gamma < _LONG else math.inf, promise)
