"""The arithmetic of Levenberg–Marquardt descents in a trust region (Moré, 1978).

Each descent has a row in each array, and is a state machine: `ask` writes the points that all of
them need next, and `advance` takes in the residuals there.
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.projection import orthonormalise, place_probes
from valleys.kernels.algebra import add_multiple, dot
from valleys.kernels.compiler import inlined, kernel

FREE, TRYING, COASTING, DIFFERENCING, ARRIVED, ABANDONED = range(6)  # coasting: by Broyden's update
# Columns of `numbers`. The costs of the last three iterations follow the last of them.
STATE, COST, TOLERANCE, ITERATIONS, RADIUS, LENGTH, PROMISED, REACHABLE, COASTED, EARLIER = range(
    10
)
NUMBERS = EARLIER + 3
# Rows of `vectors`. All but the first two have an entry for each parameter that is moved.
# One that is LOG moves by the factor whose first order is its step.
X, HEADING, SIZES, NORMS, STEPS, SCALES, ALONG, SPARE, Z, LOG, VECTORS = range(11)
# Entries of `facts`. If eager, a trial comes with its differences, in the hope that it is taken.
NOISE, SIGNAL, FLOOR, INCUMBENT, EAGER, JITTER = range(6)

# Of a parameter's size, for a difference.
LONGEST_STEP = 1e-3
SHORTEST_STEP = 1e-14
LEASH = 0.3  # a step that could cancel the residuals moves a parameter by at most its size / this
BOXED = 0.1  # of its range: the least that counts as the size of a bounded parameter
# Of the promised gain, at which the trust region grows and shrinks.
GOOD = 0.7
POOR = 0.25
CUTOFF = 0.02  # of the gap to the incumbent: two iterations that gain less end the descent
_CRAWL = 1000  # times the tolerance: three iterations that gain less end the descent
_RESOLVED = 0.03  # of the Jacobian's own error: a weaker direction is not followed
_SHALLOW = 0.9  # of the cost: with no lower one in sight, a descent behind its incumbent ends
_REJECTION = 0.25  # of an iteration: what a rejected step counts as
_BROYDEN_GAIN = 0.02  # of the cost: a step without new differences that gains less is the last
_NOT_WORTH_RETRYING = 1e-11  # of the cost: a promise that small is lost in the differences


@kernel
def ask(
    numbers: Array,
    vectors: Array,
    trials: Array,
    axes: Indices,
    box: Array,
    facts: Array,
    projection: tuple[Indices, Array, Indices, Array],
    points: Array,
    firsts: Indices,
) -> int:
    """Returns the number of points. Row 0 of `firsts` has where each trial's start, or -1.

    A difference goes the way that its parameter last moved, so that it meets any wall ahead.
    """
    row = 0
    part = math.sqrt(facts[NOISE])
    for k in range(len(numbers)):
        state = numbers[k, STATE]
        v = vectors[k]
        firsts[0, k] = row if TRYING <= state <= COASTING else -1
        eager = facts[EAGER] and state == TRYING
        if firsts[0, k] >= 0:
            linear, values, varying, _ = projection
            row = place_probes(trials[k : k + 1], linear, values, varying, points, row)
        firsts[1, k] = row
        centre = trials[k] if eager else v[X]
        for j in range(len(axes) if state == DIFFERENCING or eager else 0):
            x = centre[axes[j]]
            low = box[0, axes[j]]
            high = box[1, axes[j]]
            size = v[SIZES, j] = max(abs(x), v[SIZES, j] / 2) or 1.0
            step = part * (size if v[NORMS, j] < 0 else facts[SIGNAL] / (v[NORMS, j] + 1e-300))
            step = min(step, max(LONGEST_STEP, part) * size)
            step = max(step, max(SHORTEST_STEP, 10 * facts[NOISE]) * abs(x))
            upwards = (x - v[X, axes[j]] if eager else v[HEADING, axes[j]]) >= 0
            if step > (high - x if upwards else x - low):
                upwards = high - x > x - low
            for i in range(points.shape[1]):
                points[row, i] = centre[i]
            points[row, axes[j]] = min(x + step, high) if upwards else max(x - step, low)
            v[STEPS, j] = points[row, axes[j]] - x
            row += 1
    return row


@kernel
def _damped(upper: Array, along: Array, damping: float, factor: Array, z: Array) -> float:
    """The z that minimises |upper·z + along|² + damping·|z|², by Givens rotations. Its length."""
    size = len(upper)
    extra = factor[size]
    for i in range(size):
        factor[i, size] = -along[i]
        for j in range(size):
            factor[i, j] = upper[i, j]
    for first in range(size):
        for j in range(size + 1):
            extra[j] = math.sqrt(damping) if j == first else 0.0
        for i in range(first, size):
            if extra[i] != 0:
                length = math.sqrt(factor[i, i] * factor[i, i] + extra[i] * extra[i])
                cosine = factor[i, i] / length
                sine = extra[i] / length
                for j in range(i, size + 1):
                    kept = cosine * factor[i, j] + sine * extra[j]
                    extra[j] = cosine * extra[j] - sine * factor[i, j]
                    factor[i, j] = kept
    square = 0.0
    for back in range(size):
        i = size - 1 - back
        total = factor[i, size]
        for j in range(i + 1, size):
            total -= factor[i, j] * z[j]
        z[i] = total / factor[i, i]
        square += z[i] * z[i]
    return math.sqrt(square)


@kernel
def _gain(upper: Array, along: Array, z: Array) -> float:
    """What the linear model promises for a step."""
    gain = 0.0
    for i in range(len(upper)):
        change = 0.0
        for j in range(i, len(upper)):
            change += upper[i, j] * z[j]
        gain -= change * (2 * along[i] + change)
    return gain


@kernel
def _linearise(
    n: Array,
    v: Array,
    jacobian: Array,
    residuals: Array,
    weights: Array,
    basis: Array,
    upper: Array,
    axes: Indices,
    box: Array,
    work: Array,
) -> float:
    """Factorise the scaled Jacobian, projected as Kaufman (1975) does.

    Returns what new weights alone would let the linear parameters gain.
    """
    size, count = jacobian.shape
    target = work[size]
    linear_gain = 0.0
    for m in range(count):
        target[m] = residuals[m] * weights[m] if len(weights) else residuals[m]
    length = math.sqrt(dot(target, target))
    for i in range(len(basis) if len(weights) else 0):
        linear_gain += dot(basis[i], target) ** 2
    for j in range(size):
        row = work[j]
        x = v[X, axes[j]]
        low = box[0, axes[j]]
        high = box[1, axes[j]]
        for m in range(count):
            row[m] = jacobian[j, m] * weights[m] if len(weights) else jacobian[j, m]
        for i in range(len(basis)):
            add_multiple(row, -dot(basis[i], row), basis[i])
        side = BOXED * (high - low) if high - low < math.inf else 0.0
        side = BOXED * x * (math.log(high) - math.log(low)) if v[LOG, j] else side
        leash = LEASH * length / max(v[SIZES, j], side) + 1e-300
        v[SCALES, j] = max(max(math.sqrt(dot(row, row)), v[SCALES, j] / 2), leash)
        pressed = x <= low if dot(row, target) > 0 else x >= high
        factor = 0.0 if pressed else 1 / v[SCALES, j]
        for m in range(count):
            row[m] *= factor
    orthonormalise(work[:size], upper, 0.0, 0)
    for j in range(size):
        v[ALONG, j] = dot(work[j], target)
    if n[RADIUS] == math.inf:
        n[RADIUS] = length
    return linear_gain


@kernel
def _step(
    n: Array, v: Array, upper: Array, trial: Array, axes: Indices, box: Array, damping: float
) -> None:
    """Set the next trial, about as far as the radius or less, and the gain that it promises."""
    size = len(axes)
    z = v[Z]
    factor = np.empty((size + 1, size + 1))
    q = v[SPARE]
    length = _damped(upper, v[ALONG], damping, factor, z)
    n[REACHABLE] = _gain(upper, v[ALONG], z)
    for _ in range(20):  # Newton's method on the secular equation
        if not length > 1.1 * n[RADIUS]:
            break
        square = 0.0
        for j in range(size):
            total = z[j] / length
            for i in range(j):
                total -= factor[i, j] * q[i]
            q[j] = total / factor[j, j]
            square += q[j] * q[j]
        damping += (length / n[RADIUS] - 1) / square
        length = _damped(upper, v[ALONG], damping, factor, z)
    for j in range(size if length > 1.1 * n[RADIUS] else 0):
        z[j] *= n[RADIUS] / length
    promised = _gain(upper, v[ALONG], z)
    square = 0.0
    for i in range(len(trial)):
        trial[i] = v[X, i]
    for j in range(size):
        x = v[X, axes[j]]
        low = box[0, axes[j]]
        high = box[1, axes[j]]
        change = z[j] / v[SCALES, j] if math.isfinite(z[j]) else 0.0
        moved = x * math.exp(change / x) if v[LOG, j] else x + change
        trial[axes[j]] = end = min(max(moved, low), high)
        if end != moved:
            z[j] = (x * math.log(end / x) if v[LOG, j] else end - x) * v[SCALES, j]
        square += z[j] * z[j]
    clipped = _gain(upper, v[ALONG], z)
    n[LENGTH] = math.sqrt(square)
    n[PROMISED] = clipped if clipped > 0 else promised


@kernel
def _difference(v: Array, jacobian: Array, found: Array, here: Array, axes: Indices) -> None:
    for j in range(len(axes)):
        for m in range(len(here)):
            jacobian[j, m] = (found[j, m] - here[m]) * (1 / v[STEPS, j])
        v[NORMS, j] = math.sqrt(dot(jacobian[j], jacobian[j]))
        if not v[NORMS, j] < math.inf:  # it stays where it is, and looks back next time
            v[HEADING, axes[j]] = -v[STEPS, j]
            v[NORMS, j] = -1.0
            for m in range(len(here)):
                jacobian[j, m] = 0.0


@inlined
def _unseen(cost: float, facts: Array) -> float:
    """A gain that the noise of the model would hide."""
    return facts[FLOOR] + facts[JITTER] * math.sqrt(cost)


@inlined
def _ending(n: Array, facts: Array) -> int:
    """The next state, once the differences are in."""
    cost = n[COST]
    tolerance = n[TOLERANCE]
    incumbent = facts[INCUMBENT]
    if not n[REACHABLE] > tolerance * cost + _unseen(cost, facts):
        return ARRIVED
    last = n[EARLIER]
    second = n[EARLIER + 1]
    third = n[EARLIER + 2]
    n[EARLIER] = cost
    n[EARLIER + 1] = last
    n[EARLIER + 2] = second
    n[ITERATIONS] -= 1
    crawling = third - cost < _CRAWL * tolerance * cost
    too_slow = second - cost < CUTOFF * (cost - incumbent)
    too_shallow = last < math.inf and cost - n[REACHABLE] > max(incumbent, _SHALLOW * cost)
    return ABANDONED if crawling or too_slow or too_shallow or n[ITERATIONS] < 0 else TRYING


@kernel
def advance(
    numbers: Array,
    vectors: Array,
    trials: Array,
    axes: Indices,
    box: Array,
    facts: Array,
    found: Array,
    firsts: Indices,
    costs: Array,
    residuals: Array,
    weights: Array,
    jacobians: Array,
    bases: Array,
    uppers: Array,
    work: Array,
) -> int:
    """Returns how many descents have ended.

    Row 0 of `residuals` and of `bases` is for where the descents are, and row 1 for their trials,
    which cost `costs`.
    """
    size = len(axes)
    ended = 0
    least = _RESOLVED**2 * facts[NOISE]
    may_coast = not (bases.shape[2] or weights.shape[1] or facts[EAGER])
    for k in range(len(numbers)):
        n = numbers[k]
        v = vectors[k]
        here = residuals[0, k]
        jacobian = jacobians[k]
        state = n[STATE]
        gain = n[COST] - costs[k]
        fresh = False
        if not TRYING <= state <= DIFFERENCING:
            continue
        if state != DIFFERENCING:
            if state == TRYING and n[COST] < math.inf:
                if gain > GOOD * n[PROMISED]:
                    n[RADIUS] = max(n[RADIUS], 3 * n[LENGTH])
                elif not gain > POOR * n[PROMISED]:
                    n[RADIUS] = n[LENGTH] / (2 if gain > 0 else 4)
                n[ITERATIONS] = n[ITERATIONS] - _REJECTION * (not gain > 0)
                n[COASTED] = 0
            if gain > 0:
                coasts = state == TRYING or gain > _BROYDEN_GAIN * costs[k]
                coasts = coasts and may_coast and n[COST] < math.inf and n[COASTED] < size
                if coasts:  # Broyden (1965), in the scaled parameters
                    surprise = work[size]
                    for m in range(len(here)):
                        surprise[m] = residuals[1, k, m] - here[m]
                    for j in range(size):
                        add_multiple(surprise, -v[Z, j] / v[SCALES, j], jacobian[j])
                    for j in range(size):
                        add_multiple(jacobian[j], v[Z, j] * v[SCALES, j] / n[LENGTH] ** 2, surprise)
                for j in range(size):
                    if v[LOG, j] and n[COST] < math.inf:  # what is known holds per factor
                        shrunk = v[X, axes[j]] / trials[k, axes[j]]
                        v[SCALES, j], v[NORMS, j] = v[SCALES, j] * shrunk, v[NORMS, j] * shrunk
                        v[SIZES, j] /= shrunk
                        for m in range(len(here)):
                            jacobian[j, m] *= shrunk
                for i in range(trials.shape[1]):
                    v[HEADING, i] = trials[k, i] - v[X, i]
                    v[X, i] = trials[k, i]
                for m in range(len(here)):
                    here[m] = residuals[1, k, m]
                for i in range(bases.shape[2]):
                    for m in range(len(here)):
                        bases[0, k, i, m] = bases[1, k, i, m]
                n[COASTED] = n[COASTED] + 1
                n[COST] = costs[k]
                n[STATE] = COASTING if coasts else DIFFERENCING
            elif state == COASTING:
                n[STATE] = DIFFERENCING
            elif n[COST] == math.inf or n[ITERATIONS] < 0:
                n[STATE] = ABANDONED
            elif not n[PROMISED] > _NOT_WORTH_RETRYING * n[COST] + _unseen(n[COST], facts):
                level = n[REACHABLE] < CUTOFF * n[COST] or n[COST] < 1e4 * facts[FLOOR]
                n[STATE] = ARRIVED if level else ABANDONED
            fresh = n[STATE] == COASTING
            state = DIFFERENCING if facts[EAGER] and n[STATE] == DIFFERENCING else state
        if state == DIFFERENCING:
            _difference(v, jacobian, found[firsts[1, k] :], here, axes)
            fresh = True
        if fresh or n[STATE] == TRYING:
            extra = 0.0
            if fresh:
                rows = jacobian, here, weights[k], bases[0, k], uppers[k]
                extra = _linearise(n, v, *rows, axes, box, work)
            _step(n, v, uppers[k], trials[k], axes, box, least)
            n[REACHABLE], n[PROMISED] = n[REACHABLE] + extra, n[PROMISED] + extra
            if state == DIFFERENCING:
                n[STATE] = _ending(n, facts)
            elif n[STATE] == COASTING and not n[PROMISED] > n[TOLERANCE] * n[COST]:
                n[STATE] = DIFFERENCING
        ended += n[STATE] >= ARRIVED
    return ended
