"""How many descents without a gain end a fit's search, by the evidence so far."""

from valleys.fitting.data.axes import PredictorAxis
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.solver.minima import Valley

# So many, and so many more per nonlinear parameter.
_CLEAN = 6, 4  # when the residuals could show a pattern, and show none
_UNKNOWN = 20, 12  # when they are too few to tell, or have no x
_IN_DOUBT = 60, 40  # when they show one, or the best fit has close rivals
FOR_AN_UNALIASED_FIT = 20, 36

_CONFIRMED = 4  # descents from fresh starts that agree
_SOONER = 0.4  # of the patience, which is left then or after a good start
_LONGER = 3  # times the patience, for a clean fit that no fresh start has reached
_RIVAL = 15  # residual variances above the best
_PURSUIT = 3  # terms, above which it falls with their square: moving one is worth many descents
_PATTERN = 3  # standard errors of likeness between neighbouring residuals: something is missed
_EXACT = 1e4  # times the cost that cannot be told from zero
_SMALL = 1e-4  # of the signal: larger residuals are never taken for rounding


def _is_exact(evaluator: Evaluator, cost: float) -> bool:
    return cost <= min(_EXACT * evaluator.floor, (_SMALL * evaluator.signal) ** 2)


def has_pattern(evaluator: Evaluator, trial: Trial, predictors: list[PredictorAxis]) -> bool:
    """Tell whether neighbouring residuals are alike along any predictor."""
    if _is_exact(evaluator, trial.cost):
        return False
    weighted = trial.residuals * evaluator.loss.weights(trial.residuals)
    return any(predictor.autocorrelation(weighted) > _PATTERN for predictor in predictors)


def has_rivals(evaluator: Evaluator, valleys: list[Valley]) -> bool:
    """Tell whether chance could reorder the best valleys, so that a better one may well exist."""
    if len(valleys) < 2:
        return False
    near = valleys[0].merit + _RIVAL * evaluator.variance(valleys[0].merit)
    rivals = sum(other.converged and other.merit < near for other in valleys[1:5])
    return rivals >= (2 if valleys[0].hits >= _CONFIRMED else 1)


def patience(
    evaluator: Evaluator,
    valleys: list[Valley],
    nonlinear: int,
    terms: int,
    pattern: bool,
    has_x: bool,
) -> float:
    """Return the number of descents without a gain after which the search ends."""
    if not valleys or (best := valleys[0]).merit >= evaluator.run.infeasible:
        return _IN_DOUBT[0] + _IN_DOUBT[1] * nonlinear
    if not nonlinear and not (evaluator.run.constrained or evaluator.loss.weighted):
        return 0
    if evaluator.count <= len(evaluator.free):  # every root is wanted
        return 2 * (_UNKNOWN[0] + _UNKNOWN[1] * nonlinear)
    if _is_exact(evaluator, best.cost):
        return _CLEAN[0]
    could_show = has_x and evaluator.count >= (2 * _PATTERN) ** 2
    doubtful = pattern or has_rivals(evaluator, valleys)
    fixed, each = _IN_DOUBT if doubtful else _CLEAN if could_show else _UNKNOWN
    confirmed = best.hits >= _CONFIRMED * (3 if doubtful else 1) and not best.idle.any()
    trusted = confirmed or (best.given and not pattern)
    factor = _SOONER if trusted else 1 if best.hits or doubtful else _LONGER
    return max((fixed + each * nonlinear) / max(1, terms / _PURSUIT) ** 2, _CLEAN[0]) * factor
