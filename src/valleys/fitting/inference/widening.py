"""Errors that follow the residuals, where those are clearly uneven or correlated.

With orthonormal directions Q and residuals of covariance Ω, the parameters' covariance is the
sandwich Q·Ω·Qᵀ, and the textbook takes Ω = s²·I. That stands unless one of two tests fires.

- Uneven scatter, by a score test along the curve's height and along x (Cook and Weisberg, 1983), or
  for few points by a likelihood ratio. Ω is the HC3 diagonal (MacKinnon and White, 1985).
  Where that has few degrees of freedom (Bell and McCaffrey, 2002), it is shrunk towards a fitted
  variance function.
- Correlated scatter, by a restricted likelihood ratio. Ω is that of an AR(1) process, averaged over
  the restricted likelihood of ρ, and rescaled if a longer autoregression fits clearly better.
- Both: the same, for residuals that are divided by the fitted variance function.

The constants were chosen with `benchmarks/runs/error_bars.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.costs.cost import DataScales
from valleys.fitting.costs.problem import FitSettings
from valleys.fitting.data.axes import orders_along

LEVEL = 0.008  # of each test, so that about 98.5 % of fits to white noise keep the classical errors
_FEWEST = 8  # degrees of freedom, for either test
_EXACT = 1e-6  # of the data's size: what is left of an exact fit is rounding, which has any pattern
_CORRELATIONS = np.tanh(np.linspace(0, 2.65, 28))  # up to 0.99
_WORTH_TESTING = 1.0  # standard errors of the residuals' own lag-1 correlation
_PRIOR_POWER = 0.35  # of 1 − ρ², for the prior of ρ
_ORDER_PRICE = 3.0  # in twice the log-likelihood, for each further term of an autoregression
_LONGEST_MEMORY = 12  # the order of an autoregression
_LEAST_MEMORY = 0.35  # the most that it shrinks the variances
_FEW = 25  # degrees of freedom, up to which the score test is weak
_POWERS = 0.0, 0.5, 1.0  # of the height, for the scatter
_LEAST_HEIGHT = 0.01  # of the largest
_FITTED_DOF = 12.0  # what the variance function counts for against HC3
_MOST_LEVERAGE = 0.99
_FEWEST_DOF = 2.0
_SCATTER_RANGE = 1e4  # the largest ratio of two fitted standard deviations

UNEVEN = "from a sandwich, since the scatter is uneven"


class Widening(NamedTuple):
    matrix: Array  # the covariance along the directions, over the classical variance
    reason: str  # for the summary
    relative_scatter: Array | None = None  # of each residual, if that is uneven
    is_correlated: bool = False


def widening_of(
    directions: Array,
    residuals: Array,
    settings: FitSettings,
    scales: DataScales | None,
    fitted: int | None = None,
    tests: int = 1,
) -> Widening | None:
    """Return the sandwich along some directions, or None if the classical errors hold.

    Parameters
    ----------
    directions
        Shape (k, n). How each weighted residual moves the estimate along each.
    residuals
        Over sigma, but not yet weighted by a robust loss.
    settings
        Those of the fit.
    scales
        They give the order and the heights of the residuals, if there are data.
    fitted
        So many of the first directions are orthonormal and fitted to these residuals alone.
    tests
        The level is shared among so many sets of residuals.
    """
    basis = directions[:fitted]
    dof = len(residuals) - len(basis)
    signal = float(np.linalg.norm(scales.responses)) if scales else 0.0
    is_exact = not np.linalg.norm(residuals) > _EXACT * signal
    is_classical = settings.covariance == "classical" or settings.loss.is_likelihood
    if is_classical or is_exact or dof < _FEWEST or not len(directions):
        return None
    scores = settings.loss.influence(residuals)[0] if settings.loss.robust else residuals
    scores = scores / math.sqrt(scores @ scores / dof)
    level = LEVEL / tests
    orders = [np.arange(len(residuals))]
    covariates = [np.arange(len(residuals), dtype=float)]
    if scales:
        orders += [
            one
            for one in orders_along(scales.predictors, scales.series)
            if (np.diff(one) != 1).any()
        ]
        covariates = [np.abs(scales.responses - residuals), *scales.predictors]
        if scales.series.max() > 0:
            covariates.append(scales.series.astype(float))

    first = _strongest_correlation(basis, scores, orders, level)
    order = first.order if first else orders[0]
    rho = first.rho if first else 0.0
    leverages = np.square(basis).sum(axis=0).clip(0, _MOST_LEVERAGE)
    innovations = scores / np.sqrt(1 - leverages)
    if first:
        innovations[order] = _whitened(scores[order], rho)
    scatter = None
    if scales and dof <= _FEW and first is None:
        scatter = _power_law(basis, scores, covariates[0], level)
    if scatter is None and _is_uneven(innovations, covariates, level):
        scatter = _fitted_scatter(innovations, covariates)
    if scatter is None:
        return first and _autoregressive(directions, np.ones(len(scores)), scores, first)
    second = _strongest_correlation(basis / scatter, scores / scatter, orders, level)
    if second is None:
        return Widening(_hc3(directions, basis, scores, leverages, scatter), UNEVEN, scatter)
    both = _autoregressive(directions, scatter, scores, second)
    reason = f"widened for uneven scatter and for correlated residuals (ρ = {second.rho:.2f})"
    return both._replace(reason=reason, relative_scatter=scatter)


def matrix_root(matrix: Array) -> Array:
    """Return R with RᵀR equal to a symmetric matrix that has no negative eigenvalue."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(values.clip(0))).T)


def student_ratio(effective_dof: float, dof: float) -> float:
    """Return the factor that lets a 95 % interval by t(dof) stand for one by t(effective_dof)."""
    from scipy.special import stdtrit

    return max(1.0, float(stdtrit(max(effective_dof, _FEWEST_DOF), 0.975) / stdtrit(dof, 0.975)))


class _Correlation(NamedTuple):
    order: Indices
    rho: float  # the likeliest
    likelihoods: Array  # of the cell around each of `_CORRELATIONS`
    variances: Array  # that go with each
    evidence: float  # twice the log-likelihood ratio against white noise


def _strongest_correlation(
    basis: Array, scores: Array, orders: list[Indices], level: float
) -> _Correlation | None:
    """Return the AR(1) fit along the order in which it is clearest, if it is significant."""
    from scipy.special import ndtri

    fits = []
    for order in orders:
        ordered = scores[order]
        # Fitting makes neighbours less alike, by about one part in n for each parameter.
        lag_one = ordered[1:] @ ordered[:-1] / (ordered @ ordered) + len(basis) / len(scores)
        if lag_one * math.sqrt(len(scores)) > _WORTH_TESTING:
            fits.append(_restricted_likelihood(basis[:, order], ordered, order))
    best = max(fits, key=lambda fit: fit.evidence, default=None)
    return best if best and best.evidence > ndtri(level / len(orders)) ** 2 else None


def _restricted_likelihood(basis: Array, scores: Array, order: Indices) -> _Correlation:
    """Evaluate it for each ρ, with the variance integrated out (Patterson and Thompson, 1971)."""
    dof = len(scores) - len(basis)
    rows = np.vstack([basis, scores])
    same = rows @ rows.T
    inner = rows[:, 1:-1] @ rows[:, 1:-1].T
    lagged = rows[:, 1:] @ rows[:, :-1].T
    rho = _CORRELATIONS[:, None, None]
    products = same - rho * (lagged + lagged.T) + rho**2 * inner  # of the whitened rows
    log_of_basis = np.linalg.slogdet(products[:, :-1, :-1])[1]
    log_of_squares = np.linalg.slogdet(products)[1] - log_of_basis
    stationary = 1 - _CORRELATIONS**2
    twice_log = np.log(stationary) - log_of_basis - dof * log_of_squares
    weights = (
        np.exp((twice_log - twice_log.max()) / 2) * stationary
    )  # The grid is even in artanh ρ.
    variances = np.exp(log_of_squares) / dof / stationary
    likeliest = float(_CORRELATIONS[twice_log.argmax()])
    return _Correlation(order, likeliest, weights, variances, twice_log.max() - twice_log[0])


def _autoregressive(
    directions: Array, scatter: Array, scores: Array, correlation: _Correlation
) -> Widening:
    rows = (directions * scatter)[:, correlation.order]
    # The prior falls towards 1, where a drift could be of any size. A fitted variance function
    # takes up a part of any drift, and then the prior is even.
    weights = correlation.likelihoods
    if not np.ptp(scatter):
        weights = weights * (1 - _CORRELATIONS**2) ** _PRIOR_POWER
    weights = weights / weights.sum() * correlation.variances
    autocovariances = weights @ _CORRELATIONS[:, None] ** np.arange(rows.shape[1])
    factor = _longer_memory(rows, (scores / scatter)[correlation.order])
    reason = f"widened for correlated residuals (ρ = {correlation.rho:.2f})"
    return Widening(factor * _sandwich(rows, autocovariances), reason, is_correlated=True)


def _sandwich(rows: Array, autocovariances: Array) -> Array:
    """Return rows·Ω·rowsᵀ for the Toeplitz matrix Ω of these autocovariances."""
    from scipy.linalg import matmul_toeplitz

    return np.asarray(rows @ matmul_toeplitz(autocovariances, rows.T))


def _longer_memory(rows: Array, ordered: Array) -> float:
    """Return the sandwich's size under the best autoregression, over that under AR(1).

    Smoothed readings forget sooner than AR(1) has it, and a drift under white noise later. Both are
    Yule–Walker estimates, whose biases largely cancel.
    """
    from scipy.linalg import solve_toeplitz
    from scipy.signal import lfilter, lfiltic

    count = len(ordered)
    longest = min(_LONGEST_MEMORY, count // 5)
    known = np.array([ordered[lag:] @ ordered[: count - lag] for lag in range(longest + 1)])
    fits = [solve_toeplitz(known[:p], known[1 : p + 1]) for p in range(1, longest + 1)]
    criteria = [
        count * math.log(known[0] - fit @ known[1 : len(fit) + 1]) + len(fit) * _ORDER_PRICE
        for fit in fits
    ]

    def size(coefficients: Array) -> float:
        polynomial = np.append(1, -coefficients)
        state = lfiltic([1], polynomial, known[len(coefficients) : 0 : -1])
        later = lfilter([1], polynomial, np.zeros(count - len(polynomial)), zi=state)[0]
        return float(np.trace(_sandwich(rows, np.append(known[: len(polynomial)], later))))

    ratio = size(fits[int(np.argmin(criteria))]) / size(fits[0])
    return max(ratio, _LEAST_MEMORY)


def _power_law(basis: Array, scores: Array, heights: Array, level: float) -> Array | None:
    """Return a scatter that is a power of the curve's height, if that is clearly likelier."""
    from scipy.special import ndtri

    dof = len(scores) - len(basis)
    rows = np.vstack([basis, scores])
    heights = heights + _LEAST_HEIGHT * heights.max() + 1e-300
    likelihoods = []
    scatters = []
    for power in _POWERS:
        scatter = (heights / heights.max()) ** power
        products = (rows / scatter) @ (rows / scatter).T
        log_of_basis = np.linalg.slogdet(products[:-1, :-1])[1]
        log_of_squares = np.linalg.slogdet(products)[1] - log_of_basis
        likelihoods.append(-2 * np.log(scatter).sum() - log_of_basis - dof * log_of_squares)
        scatters.append(scatter * math.sqrt(math.exp(log_of_squares) / dof))
    best = int(np.argmax(likelihoods))
    return scatters[best] if likelihoods[best] - likelihoods[0] > ndtri(level) ** 2 else None


def _whitened(ordered: Array, rho: float) -> Array:
    return np.append(math.sqrt(1 - rho**2) * ordered[0], ordered[1:] - rho * ordered[:-1])


def _standard_ranks(values: Array) -> Array:
    """Return ranks with mean 0 and variance 1, or zeros for a constant. Ties share one."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[places]
    return np.asarray((ranks - ranks.mean()) / (ranks.std() or 1))


def _is_uneven(innovations: Array, covariates: list[Array], level: float) -> bool:
    """Test whether the residuals' sizes follow a covariate, or its ranks.

    Sizes in place of squares keep the level under heavy tails (Glejser, 1969).
    """
    from scipy.special import ndtri

    sizes = np.abs(innovations)
    sizes = (sizes - sizes.mean()) / (sizes.std() or 1)
    height = covariates[0]
    trends = [*map(_standard_ranks, covariates), (height - height.mean()) / (height.std() or 1)]
    strongest = max(abs(trend @ sizes) for trend in trends) / math.sqrt(len(sizes))
    return bool(strongest > -ndtri(level / 2 / len(covariates)))


def _fitted_scatter(innovations: Array, covariates: list[Array]) -> Array:
    """Fit each residual's standard deviation, by a gamma regression of the squares."""
    height = covariates[0]
    columns = [np.ones(len(height)), np.log(height + 1e-3 * height.max() + 1e-300)]
    design = np.column_stack([*columns, *map(_standard_ranks, covariates)])
    squares = innovations**2 / np.mean(innovations**2)
    projector = np.linalg.pinv(design, rcond=1e-8)
    logs = design @ (projector @ np.log(squares + 1e-12))
    logs += math.log(np.mean(squares / np.exp(logs)))
    for _ in range(20):
        logs += (design @ (projector @ (squares / np.exp(logs) - 1))).clip(-1, 1) / 2
    scatter = np.exp(np.maximum(logs - logs.max(), -2 * math.log(_SCATTER_RANGE)) / 2)
    return np.asarray(scatter / math.sqrt(np.mean(scatter**2)))


def _hc3(directions: Array, basis: Array, scores: Array, leverages: Array, scatter: Array) -> Array:
    """Return the sandwich, with each principal direction shrunk and widened for its few data."""
    values, vectors = np.linalg.eigh((directions * scatter**2) @ directions.T)
    influences = vectors.T @ directions
    observed = (influences * (scores / (1 - leverages)) ** 2) @ influences.T
    dof = len(scores) - len(basis)
    trust = np.empty(len(values))  # in the observed sandwich
    widths = np.empty(len(values))
    for k, influence in enumerate(influences):
        weights = (influence * scatter / (1 - leverages)) ** 2
        mean = weights @ (1 - leverages)
        square = weights**2 @ (1 - 2 * leverages) + np.square((basis * weights) @ basis.T).sum()
        own_dof = mean**2 / square if square > 0 else 0.0
        trust[k] = own_dof / (own_dof + _FITTED_DOF)
        widths[k] = student_ratio(own_dof + min(_FITTED_DOF, dof / 3), dof)
    blend = observed * np.sqrt(np.outer(trust, trust)) + np.diag((1 - trust) * values)
    return np.asarray(vectors @ (blend * np.outer(widths, widths)) @ vectors.T)
