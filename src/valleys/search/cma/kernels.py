"""The arithmetic of one CMA-ES generation. Equation numbers are those of arXiv:1604.00772."""

import math

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.algebra import banded_product, cholesky, product
from valleys.kernels.compiler import inlined, tiered
from valleys.kernels.interpreter import stands_in_for, sum_in_order

# Rows of the `vectors` array; one array crosses into a kernel faster than five.
MEAN, PATH_SIGMA, PATH_C, FLOOR, PERIODIC = range(5)
TURN = 0.05  # half the width of the parabola that joins the box to its mirror image
WIDEST = 1 / 3  # a wider distribution only wraps around the box


@tiered()
def place_smoothly(y: Array, vectors: Array, sigma: float, points: Array) -> None:
    """Map samples into the box by a reflection with parabolic turns.

    An optimum on a face becomes an ordinary smooth minimum, and is reached as fast as any other.
    """
    period = 2 * (1 + 2 * TURN)
    for k in range(points.shape[0]):
        for i in range(points.shape[1]):
            x = sample = vectors[MEAN, i] + sigma * y[k, i]
            folded = abs(x + TURN - period * np.rint((x + TURN) * (1 / period)))
            beyond = period / 2 - folded
            x = x if TURN <= x <= 1 - TURN else folded - TURN
            x = folded * folded * (0.25 / TURN) if folded < 2 * TURN else x
            x = 1 - beyond * beyond * (0.25 / TURN) if beyond < 2 * TURN else x
            points[k, i] = sample if vectors[PERIODIC, i] else x


@stands_in_for(place_smoothly)
def _place_smoothly_by_arrays(y: Array, vectors: Array, sigma: float, points: Array) -> None:
    period = 2 * (1 + 2 * TURN)
    sample = vectors[MEAN] + sigma * y[: len(points)]
    folded = np.abs(sample + TURN - period * np.rint((sample + TURN) * (1 / period)))
    beyond = period / 2 - folded
    x = np.where((sample >= TURN) & (sample <= 1 - TURN), sample, folded - TURN)
    x = np.where(folded < 2 * TURN, folded * folded * (0.25 / TURN), x)
    x = np.where(beyond < 2 * TURN, 1 - beyond * beyond * (0.25 / TURN), x)
    points[:] = np.where(vectors[PERIODIC], sample, x)


@tiered(seconds=0.7)
def colour_and_place(
    z: Array, upper: Array, y: Array, vectors: Array, sigma: float, points: Array
) -> None:
    """Turn normal draws z into steps y and points of the box (39, 40)."""
    banded_product(z, upper, y, np.intp(0))  # a literal 0 would be compiled apart
    place_smoothly(y, vectors, sigma, points)


def unplace(x: Array, periodic: np.ndarray) -> Array:
    """Return a sample that `place_smoothly` maps to x."""
    low = 2 * np.sqrt(TURN * x) - TURN
    high = 1 + TURN - 2 * np.sqrt(TURN * (1 - x))
    return np.where(periodic, x, np.where(x < TURN, low, np.where(x > 1 - TURN, high, x)))


@tiered()
def nearest_sample(x: Array, vectors: Array, sample: Array) -> None:
    """Write the sample nearest to the mean among those that `place_smoothly` maps to x."""
    period = 2 * (1 + 2 * TURN)
    for i in range(len(x)):
        if vectors[PERIODIC, i]:
            sample[i] = x[i] - np.rint(x[i] - vectors[MEAN, i])
            continue
        folded = 2 * math.sqrt(TURN * x[i]) if x[i] < TURN else x[i] + TURN
        if x[i] > 1 - TURN:
            folded = period / 2 - 2 * math.sqrt(TURN * (1 - x[i]))
        origin = period * np.rint((vectors[MEAN, i] + TURN) / period) - TURN
        sample[i] = origin + (folded if vectors[MEAN, i] >= origin else -folded)
        if TURN <= x[i] <= 1 - TURN and abs(sample[i] - x[i]) < 1e-9:
            sample[i] = x[i]  # without the rounding


@tiered()
def place_reflected(y: Array, vectors: Array, sigma: float, points: Array) -> None:
    """Mirror samples into the box, and make `y` the steps to the mirrored points."""
    for k in range(points.shape[0]):
        for i in range(points.shape[1]):
            x = vectors[MEAN, i] + sigma * y[k, i]
            points[k, i] = inside = x if vectors[PERIODIC, i] else abs(x - 2 * np.rint(x / 2))
            y[k, i] += (inside - x) * (1 / sigma)


@tiered()
def limit_steps(z: Array, y: Array) -> None:
    """Shorten steps that were moved after sampling; a long one would wreck the covariance."""
    longest = math.sqrt(z.shape[1]) + 2
    for k in range(z.shape[0]):
        square = 0.0
        for i in range(z.shape[1]):
            square += z[k, i] * z[k, i]
        if square > longest * longest:
            factor = longest / math.sqrt(square)
            for i in range(z.shape[1]):
                z[k, i] *= factor
                y[k, i] *= factor


@inlined
def _recombine(
    z: Array,
    y: Array,
    order: Indices,
    weights: Array,
    vectors: Array,
    weighted: Array,
    gain: float,
    c_mu: float,
) -> None:
    """Add the better samples to the last row of `y` and to p_σ, and weigh all of them for C."""
    count, dim = z.shape
    for rank in range(count):
        k = order[rank]
        weight = weights[rank]
        if weight > 0:
            for i in range(dim):
                y[count, i] += weight * y[k, i]  # (41)
            for i in range(dim):
                vectors[PATH_SIGMA, i] += gain * weight * z[k, i]  # (43)
        else:
            square = 1e-300
            for i in range(dim):
                square += z[k, i] * z[k, i]
            weight *= dim / square  # (46)
        for i in range(dim):
            weighted[i, k] = c_mu * weight * y[k, i]


@stands_in_for(_recombine)
def _recombine_by_arrays(
    z: Array,
    y: Array,
    order: Indices,
    weights: Array,
    vectors: Array,
    weighted: Array,
    gain: float,
    c_mu: float,
) -> None:
    count, dim = z.shape
    z = z[order]
    steps = y[order]
    weights = weights[:count, None]
    is_parent = weights[:, 0] > 0
    y[count] = sum_in_order((weights * steps)[is_parent])
    pulls = (gain * weights * z)[is_parent]
    pulls[0] += vectors[PATH_SIGMA]
    vectors[PATH_SIGMA] = sum_in_order(pulls)
    squares = z * z
    squares[:, 0] += 1e-300
    weights = np.where(weights > 0, weights, weights * (dim / sum_in_order(squares, 1)[:, None]))
    weighted[:, order] = (c_mu * weights * steps).T


@inlined
def _adapt(
    z: Array,
    y: Array,
    order: Indices,
    weights: Array,
    rates: Array,
    vectors: Array,
    weighted: Array,
    sigma: float,
    generation: int,
) -> tuple[float, float]:
    """Move the mean and the paths. Returns the new σ and the share of C that is kept.

    The spare last row of `y` receives p_c, and `weighted` @ `y` is then what C gains (47).
    """
    count, dim = z.shape
    mu_eff = rates[0]
    c_sigma = rates[1]
    d_sigma = rates[2]
    c_c = rates[3]
    c_1 = rates[4]
    c_mu = rates[5]
    chi = rates[6]
    for i in range(dim):
        vectors[PATH_SIGMA, i] *= 1 - c_sigma
        y[count, i] = 0.0
    gain = math.sqrt(c_sigma * (2 - c_sigma) * mu_eff)
    kept = 1 - c_1
    for rank in range(count):
        kept -= c_mu * weights[rank]
    _recombine(z, y, order, weights, vectors, weighted, gain, c_mu)
    square = 0.0
    for i in range(dim):
        square += vectors[PATH_SIGMA, i] * vectors[PATH_SIGMA, i]
    length = math.sqrt(square)
    warmed = math.sqrt(1 - math.pow(1 - c_sigma, 2.0 * (generation + 1)))
    steady = length < (1.4 + 2 / (dim + 1)) * chi * warmed  # h_σ
    gain = math.sqrt(c_c * (2 - c_c) * mu_eff) if steady else 0.0
    for i in range(dim):
        vectors[MEAN, i] += sigma * y[count, i]  # (42)
        path = (1 - c_c) * vectors[PATH_C, i] + gain * y[count, i]  # (45)
        vectors[PATH_C, i] = y[count, i] = path
        weighted[i, count] = c_1 * path
    change = c_sigma / d_sigma * (length / chi - 1)  # (44)
    sigma *= math.exp(change if change < 1 else 1.0)
    return sigma, kept if steady else kept + c_1 * c_c * (2 - c_c)


@inlined
def _blend(cov: Array, change: Array, kept: float) -> None:
    for row in range(cov.shape[0]):
        for i in range(cov.shape[1]):
            cov[row, i] = kept * cov[row, i] + change[row, i]


@stands_in_for(_blend)
def _blend_by_arrays(cov: Array, change: Array, kept: float) -> None:
    cov[:] = kept * cov + change


@inlined
def _absorb(
    cov: Array, change: Array, upper: Array, vectors: Array, kept: float, sigma: float
) -> float:
    """Update C, then hold each coordinate's deviation between its floor and WIDEST.

    A diagonal model has one row. Returns the largest deviation that is not held up by a floor.
    """
    rows, dim = cov.shape
    _blend(cov, change, kept)
    largest = 0.0
    for i in range(dim):
        deviation = sigma * math.sqrt(cov[i if rows > 1 else 0, i])
        floor = vectors[FLOOR, i]
        if not 0 < deviation < math.inf:
            return math.nan
        if deviation > largest and deviation > 2 * floor:
            largest = deviation
        if not floor <= deviation <= WIDEST:
            factor = (floor if deviation < floor else WIDEST) / deviation
            vectors[PATH_C, i] *= factor
            for row in range(rows):
                cov[row, i] *= factor
                upper[row, i] *= factor
                cov[i if rows > 1 else 0, row if rows > 1 else i] *= factor
    return largest


@tiered(seconds=2.4)
def learn(
    z: Array,
    y: Array,
    order: Indices,
    weights: Array,
    rates: Array,
    vectors: Array,
    weighted: Array,
    cov: Array,
    change: Array,
    upper: Array,
    sigma: float,
    generation: int,
    refactor: bool,
) -> tuple[float, float, float]:
    """Update the whole distribution from a ranking.

    It is one call, since in few variables a call costs as much as its arithmetic. Returns σ, the
    deviation of `_absorb`, and the pivot of `cholesky`, which is 1 if none was due.
    """
    sigma, kept = _adapt(z, y, order, weights, rates, vectors, weighted, sigma, generation)
    diagonal = len(cov) < len(weighted)
    if diagonal:
        for i in range(len(weighted)):
            change[0, i] = 0.0
            for k in range(len(y)):
                change[0, i] += weighted[i, k] * y[k, i]
    else:
        product(weighted, y, change)
    deviation = _absorb(cov, change, upper, vectors, kept, sigma)
    if math.isnan(deviation):
        return sigma, deviation, 0.0
    if diagonal:
        for i in range(len(weighted)):
            upper[0, i] = math.sqrt(cov[0, i])
    return sigma, deviation, cholesky(cov, upper) if refactor and not diagonal else 1.0
