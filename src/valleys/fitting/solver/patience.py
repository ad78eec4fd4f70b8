"""How many descents without a gain end a fit's search, by the evidence so far."""

from valleys.fitting.local.surface import Surface, Trial
from valleys.fitting.solver.findings import Valley
from valleys.fitting.solver.rulers import Ruler

# So many, and so many more per nonlinear parameter.
_CLEAN = 6, 4  # when the residuals could show a pattern, and show none
_UNKNOWN = 20, 12  # when they are too few to tell, or have no x
_IN_DOUBT = 60, 40  # when they show one, or the best fit has close rivals
FOR_A_TAMER_FIT = 20, 36

_CONFIRMED = 4  # descents from fresh starts that agree
_SOONER = 0.4  # of the patience, which is left then or after a good start
_LONGER = 3  # times the patience, for a clean fit that no fresh start has reached
_RIVAL = 15  # residual variances above the best
_PURSUIT = 3  # terms, above which it falls with their square: moving one is worth many descents
_PATTERN = 3  # standard errors of likeness between neighbouring residuals: something is missed
_EXACT = 1e4  # times the cost that cannot be told from zero
_SMALL = 1e-4  # of the signal: larger residuals are never taken for rounding


def _is_exact(surface: Surface, cost: float) -> bool:
    return cost <= min(_EXACT * surface.floor, (_SMALL * surface.signal) ** 2)


def has_pattern(surface: Surface, trial: Trial, rulers: list[Ruler]) -> bool:
    if _is_exact(surface, trial.cost):
        return False
    weighted = trial.residuals * surface.loss.weights(trial.residuals)
    return any(ruler.autocorrelation(weighted) > _PATTERN for ruler in rulers)


def has_rivals(surface: Surface, valleys: list[Valley]) -> bool:
    """Among valleys that chance could reorder, even a clean one may well not be the best."""
    if len(valleys) < 2:
        return False
    near = valleys[0].merit + _RIVAL * surface.variance(valleys[0].merit)
    rivals = sum(other.arrived and other.merit < near for other in valleys[1:5])
    return rivals >= (2 if valleys[0].hits >= _CONFIRMED else 1)


def patience(
    surface: Surface, valleys: list[Valley], nonlinear: int, terms: int, pattern: bool, has_x: bool
) -> float:
    if not valleys or (best := valleys[0]).merit >= surface.run.infeasible:
        return _IN_DOUBT[0] + _IN_DOUBT[1] * nonlinear
    if not nonlinear and not (surface.run.constrained or surface.loss.weighted):
        return 0
    if surface.count <= len(surface.free):  # every root is wanted
        return 2 * (_UNKNOWN[0] + _UNKNOWN[1] * nonlinear)
    if _is_exact(surface, best.cost):
        return _CLEAN[0]
    could_show = has_x and surface.count >= (2 * _PATTERN) ** 2
    doubtful = pattern or has_rivals(surface, valleys)
    fixed, each = _IN_DOUBT if doubtful else _CLEAN if could_show else _UNKNOWN
    confirmed = best.hits >= _CONFIRMED * (3 if doubtful else 1) and not best.idle.any()
    trusted = confirmed or (best.given and not pattern)
    factor = _SOONER if trusted else 1 if best.hits or doubtful else _LONGER
    return max((fixed + each * nonlinear) / max(1, terms / _PURSUIT) ** 2, _CLEAN[0]) * factor
