"""The arithmetic of Levenberg–Marquardt descents in a trust region (Moré, 1978).

Each descent has a row in each array, and is a state machine: `ask` writes the points that all of
them need next, and `advance` takes in the residuals there.
"""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.local.projection import orthonormalise, place_probes
from valleys.kernels.algebra import add_multiple, dot
from valleys.kernels.compiler import inlined, kernel, tiered

# The states of a descent. In BROYDEN its Jacobian has been updated, and not differenced anew.
FREE, TRYING, BROYDEN, DIFFERENCING, CONVERGED, ABANDONED = range(6)

# The columns of `numbers`, shape (descents, NUMBERS). One row is called `scalars`.
STATE = 0
COST = 1
TOLERANCE = 2  # the relative gain in sight at which it has converged
ITERATIONS = 3  # that are left
RADIUS = 4  # of the trust region, in scaled parameters
LENGTH = 5  # of the step on trial
PROMISED = 6  # the gain that the linear model predicts for that step
REACHABLE = 7  # the same for the undamped step
BROYDEN_STEPS = 8  # since the last differences
EARLIER = 9  # and the next two: the costs of the last three iterations
NUMBERS = EARLIER + 3

# The rows of `vectors`, shape (descents, VECTORS, p). One descent's block is called `own`.
X = 0  # where it is
HEADING = 1  # its last step
# The other rows have an entry for each parameter that is moved, in the order of `axes`.
SIZES = 2  # of the parameters, with a memory of larger ones
NORMS = 3  # of the Jacobian's columns, or -1 where unknown
STEPS = 4  # of the finite differences
SCALES = 5  # Moré's diagonal D
ALONG = 6  # Qᵀr, where the scaled Jacobian is QR
SPARE = 7  # work space
Z = 8  # the scaled step
LOG = 9  # 1 for a parameter that moves by the factor whose first order is its step
VECTORS = 10

# The entries of `context`, which all descents share.
NOISE = 0  # of the residuals, as a part of the signal
SIGNAL = 1  # the norm of the data
FLOOR = 2  # a cost that cannot be told from zero
INCUMBENT = 3  # a descent that cannot come below this cost is abandoned
EAGER = 4  # 1 if a trial comes with its differences, in the hope that it is accepted
JITTER = 5  # the noise of a cost, over its square root

# Of a parameter's size, for a difference.
LONGEST_STEP = 1e-3
SHORTEST_STEP = 1e-14
LEAST_SCALING = 0.3  # A step that could cancel the residuals moves a parameter by its size / this.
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


@tiered(seconds=1.0)
def ask(
    numbers: Array,
    vectors: Array,
    trials: Array,
    axes: Indices,
    box: Array,
    context: Array,
    projection: tuple[Indices, Array, Indices, Array],
    points: Array,
    firsts: Indices,
) -> int:
    """Write the points that the descents need next, and return their number.

    `firsts[0]` gets the row at which each trial's probes start, or -1, and `firsts[1]` that of its
    differences. A difference goes the way that its parameter last moved, so that it meets any wall
    ahead.
    """
    row = 0
    part = math.sqrt(context[NOISE])
    for k in range(len(numbers)):
        state = numbers[k, STATE]
        own = vectors[k]
        firsts[0, k] = row if TRYING <= state <= BROYDEN else -1
        eager = context[EAGER] and state == TRYING
        if firsts[0, k] >= 0:
            linear, values, varying, _ = projection
            row = place_probes(trials[k : k + 1], linear, values, varying, points, row)
        firsts[1, k] = row
        centre = trials[k] if eager else own[X]
        if not (state == DIFFERENCING or eager):
            continue
        for j in range(len(axes)):
            x = centre[axes[j]]
            low = box[0, axes[j]]
            high = box[1, axes[j]]
            size = own[SIZES, j] = max(abs(x), own[SIZES, j] / 2) or 1.0
            step = part * (
                size if own[NORMS, j] < 0 else context[SIGNAL] / (own[NORMS, j] + 1e-300)
            )
            step = min(step, max(LONGEST_STEP, part) * size)
            step = max(step, max(SHORTEST_STEP, 10 * context[NOISE]) * abs(x))
            upwards = (x - own[X, axes[j]] if eager else own[HEADING, axes[j]]) >= 0
            if step > (high - x if upwards else x - low):
                upwards = high - x > x - low
            for i in range(points.shape[1]):
                points[row, i] = centre[i]
            points[row, axes[j]] = min(x + step, high) if upwards else max(x - step, low)
            own[STEPS, j] = points[row, axes[j]] - x
            row += 1
    return row


@kernel
def _damped(upper: Array, along: Array, damping: float, factor: Array, z: Array) -> float:
    """Set z to minimise |upper·z + along|² + damping·|z|², and return its length.

    Givens rotations eliminate the damping's rows, as in MINPACK's `qrsolv`.
    """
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
    """Return the fall of the cost that the linear model predicts for the scaled step z."""
    gain = 0.0
    for i in range(len(upper)):
        change = 0.0
        for j in range(i, len(upper)):
            change += upper[i, j] * z[j]
        gain -= change * (2 * along[i] + change)
    return gain


@kernel
def _linearise(
    scalars: Array,
    own: Array,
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
    if len(weights):
        for i in range(len(basis)):
            along = dot(basis[i], target)
            linear_gain += along * along
    for j in range(size):
        row = work[j]
        x = own[X, axes[j]]
        low = box[0, axes[j]]
        high = box[1, axes[j]]
        for m in range(count):
            row[m] = jacobian[j, m] * weights[m] if len(weights) else jacobian[j, m]
        for i in range(len(basis)):
            add_multiple(row, -dot(basis[i], row), basis[i])
        side = BOXED * (high - low) if high - low < math.inf else 0.0
        side = BOXED * x * (math.log(high) - math.log(low)) if own[LOG, j] else side
        least_scale = LEAST_SCALING * length / max(own[SIZES, j], side) + 1e-300
        own[SCALES, j] = max(max(math.sqrt(dot(row, row)), own[SCALES, j] / 2), least_scale)
        pressed = x <= low if dot(row, target) > 0 else x >= high
        factor = 0.0 if pressed else 1 / own[SCALES, j]
        for m in range(count):
            row[m] *= factor
    orthonormalise(work[:size], upper, 0.0, 0)
    for j in range(size):
        own[ALONG, j] = dot(work[j], target)
    if scalars[RADIUS] == math.inf:
        scalars[RADIUS] = length
    return linear_gain


@kernel
def _step(
    scalars: Array,
    own: Array,
    upper: Array,
    trial: Array,
    axes: Indices,
    box: Array,
    damping: float,
) -> None:
    """Set the next trial, about as far as the radius or less, and the gain that it promises."""
    size = len(axes)
    z = own[Z]
    factor = np.empty((size + 1, size + 1))
    q = own[SPARE]
    length = _damped(upper, own[ALONG], damping, factor, z)
    scalars[REACHABLE] = _gain(upper, own[ALONG], z)
    for _ in range(20):  # Newton's method on the secular equation
        if not length > 1.1 * scalars[RADIUS]:
            break
        square = 0.0
        for j in range(size):
            total = z[j] / length
            for i in range(j):
                total -= factor[i, j] * q[i]
            q[j] = total / factor[j, j]
            square += q[j] * q[j]
        damping += (length / scalars[RADIUS] - 1) / square
        length = _damped(upper, own[ALONG], damping, factor, z)
    if length > 1.1 * scalars[RADIUS]:
        for j in range(size):
            z[j] *= scalars[RADIUS] / length
    promised = _gain(upper, own[ALONG], z)
    square = 0.0
    for i in range(len(trial)):
        trial[i] = own[X, i]
    for j in range(size):
        x = own[X, axes[j]]
        low = box[0, axes[j]]
        high = box[1, axes[j]]
        change = z[j] / own[SCALES, j] if math.isfinite(z[j]) else 0.0
        moved = x * math.exp(change / x) if own[LOG, j] else x + change
        trial[axes[j]] = end = min(max(moved, low), high)
        if end != moved:
            z[j] = (x * math.log(end / x) if own[LOG, j] else end - x) * own[SCALES, j]
        square += z[j] * z[j]
    clipped = _gain(upper, own[ALONG], z)
    scalars[LENGTH] = math.sqrt(square)
    scalars[PROMISED] = clipped if clipped > 0 else promised


@kernel
def _difference(own: Array, jacobian: Array, found: Array, here: Array, axes: Indices) -> None:
    """Fill the Jacobian's rows by forward differences, from the residuals `found`."""
    for j in range(len(axes)):
        for m in range(len(here)):
            jacobian[j, m] = (found[j, m] - here[m]) * (1 / own[STEPS, j])
        own[NORMS, j] = math.sqrt(dot(jacobian[j], jacobian[j]))
        if not own[NORMS, j] < math.inf:  # it stays where it is, and looks back next time
            own[HEADING, axes[j]] = -own[STEPS, j]
            own[NORMS, j] = -1.0
            for m in range(len(here)):
                jacobian[j, m] = 0.0


@inlined
def _unseen(cost: float, context: Array) -> float:
    """Return the largest gain that the noise of the model would hide."""
    return context[FLOOR] + context[JITTER] * math.sqrt(cost)


@inlined
def _resize_region(scalars: Array, gain: float) -> None:
    """Grow or shrink the trust region, by how much of its promise a step has gained."""
    if gain > GOOD * scalars[PROMISED]:
        scalars[RADIUS] = max(scalars[RADIUS], 3 * scalars[LENGTH])
    elif not gain > POOR * scalars[PROMISED]:
        scalars[RADIUS] = scalars[LENGTH] / (2 if gain > 0 else 4)
    if not gain > 0:
        scalars[ITERATIONS] -= _REJECTION
    scalars[BROYDEN_STEPS] = 0


@kernel
def _update_jacobian(
    scalars: Array, own: Array, jacobian: Array, there: Array, here: Array, surprise: Array
) -> None:
    """Make Broyden's (1965) rank-one update for the last step, in the scaled parameters."""
    for m in range(len(here)):
        surprise[m] = there[m] - here[m]
    for j in range(len(jacobian)):
        add_multiple(surprise, -own[Z, j] / own[SCALES, j], jacobian[j])
    square = scalars[LENGTH] * scalars[LENGTH]
    for j in range(len(jacobian)):
        add_multiple(jacobian[j], own[Z, j] * own[SCALES, j] / square, surprise)


@inlined
def _ending(scalars: Array, context: Array) -> int:
    """Return the next state of a descent whose differences have just come in."""
    cost = scalars[COST]
    tolerance = scalars[TOLERANCE]
    incumbent = context[INCUMBENT]
    if not scalars[REACHABLE] > tolerance * cost + _unseen(cost, context):
        return CONVERGED
    last = scalars[EARLIER]
    second = scalars[EARLIER + 1]
    third = scalars[EARLIER + 2]
    scalars[EARLIER] = cost
    scalars[EARLIER + 1] = last
    scalars[EARLIER + 2] = second
    scalars[ITERATIONS] -= 1
    crawling = third - cost < _CRAWL * tolerance * cost
    too_slow = second - cost < CUTOFF * (cost - incumbent)
    too_shallow = last < math.inf and cost - scalars[REACHABLE] > max(incumbent, _SHALLOW * cost)
    return ABANDONED if crawling or too_slow or too_shallow or scalars[ITERATIONS] < 0 else TRYING


@tiered(seconds=4.0)
def advance(
    numbers: Array,
    vectors: Array,
    trials: Array,
    axes: Indices,
    box: Array,
    context: Array,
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
    """Take in the residuals `found`, and set each descent's next trial. Return how many have ended.

    Row 0 of `residuals` and of `bases` is for where the descents are, and row 1 for their trials,
    which cost `costs`.
    """
    size = len(axes)
    ended = 0
    least = _RESOLVED * _RESOLVED * context[NOISE]
    may_update = not (bases.shape[2] or weights.shape[1] or context[EAGER])
    for k in range(len(numbers)):
        scalars = numbers[k]
        own = vectors[k]
        here = residuals[0, k]
        jacobian = jacobians[k]
        state = scalars[STATE]
        gain = scalars[COST] - costs[k]
        fresh = False
        if not TRYING <= state <= DIFFERENCING:
            continue
        if state != DIFFERENCING:
            if state == TRYING and scalars[COST] < math.inf:
                _resize_region(scalars, gain)
            if gain > 0:
                updates = state == TRYING or gain > _BROYDEN_GAIN * costs[k]
                updates = (
                    updates
                    and may_update
                    and scalars[COST] < math.inf
                    and scalars[BROYDEN_STEPS] < size
                )
                if updates:
                    _update_jacobian(scalars, own, jacobian, residuals[1, k], here, work[size])
                for j in range(size):
                    if own[LOG, j] and scalars[COST] < math.inf:  # what is known holds per factor
                        shrunk = own[X, axes[j]] / trials[k, axes[j]]
                        own[SCALES, j] *= shrunk
                        own[NORMS, j] *= shrunk
                        own[SIZES, j] /= shrunk
                        for m in range(len(here)):
                            jacobian[j, m] *= shrunk
                for i in range(trials.shape[1]):
                    own[HEADING, i] = trials[k, i] - own[X, i]
                    own[X, i] = trials[k, i]
                for m in range(len(here)):
                    here[m] = residuals[1, k, m]
                for i in range(bases.shape[2]):
                    for m in range(len(here)):
                        bases[0, k, i, m] = bases[1, k, i, m]
                scalars[BROYDEN_STEPS] = scalars[BROYDEN_STEPS] + 1
                scalars[COST] = costs[k]
                scalars[STATE] = BROYDEN if updates else DIFFERENCING
            elif state == BROYDEN:
                scalars[STATE] = DIFFERENCING
            elif scalars[COST] == math.inf or scalars[ITERATIONS] < 0:
                scalars[STATE] = ABANDONED
            elif not scalars[PROMISED] > _NOT_WORTH_RETRYING * scalars[COST] + _unseen(
                scalars[COST], context
            ):
                level = (
                    scalars[REACHABLE] < CUTOFF * scalars[COST]
                    or scalars[COST] < 1e4 * context[FLOOR]
                )
                scalars[STATE] = CONVERGED if level else ABANDONED
            fresh = scalars[STATE] == BROYDEN
            state = DIFFERENCING if context[EAGER] and scalars[STATE] == DIFFERENCING else state
        if state == DIFFERENCING:
            _difference(own, jacobian, found[firsts[1, k] :], here, axes)
            fresh = True
        if fresh or scalars[STATE] == TRYING:
            extra = 0.0
            if fresh:
                rows = jacobian, here, weights[k], bases[0, k], uppers[k]
                extra = _linearise(scalars, own, *rows, axes, box, work)
            _step(scalars, own, uppers[k], trials[k], axes, box, least)
            scalars[REACHABLE] += extra
            scalars[PROMISED] += extra
            if state == DIFFERENCING:
                scalars[STATE] = _ending(scalars, context)
            elif (
                scalars[STATE] == BROYDEN
                and not scalars[PROMISED] > scalars[TOLERANCE] * scalars[COST]
            ):
                scalars[STATE] = DIFFERENCING
        ended += scalars[STATE] >= CONVERGED
    return ended
