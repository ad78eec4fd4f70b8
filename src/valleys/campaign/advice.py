"""From earlier experiments to the next ones, by the search for small budgets."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys._checks import whole_number
from valleys.campaign.candidates import SettableCandidates
from valleys.campaign.levels import FactorLevels
from valleys.methods.auto.tuning import BOX_DIMENSION
from valleys.problem.constraints import Constraints
from valleys.problem.judge import total_violation
from valleys.problem.records import Records
from valleys.search.merits import merits_of
from valleys.search.models.history import History
from valleys.search.models.proposals import Proposer
from valleys.search.threads import one_thread

LEVEL = 0.8  # the chance that a result falls in the range that is expected of it
_MOST = 500  # suggestions at once
# Of the results' deviation; deviations that count against a row.
_NOISY = 0.03
_CAUTION = 0.5
_USUAL_BUDGET = 20, 6  # experiments: so many, and so many more per variable


@dataclass
class Experiments:
    """The experiments so far, a row each."""

    points: Array  # as they were run, with a choice as its index
    values: Array  # NaN while one is pending, and infinite for a failure
    limits: Array  # a column for each measured constraint: ≤ 0 where it holds, or NaN

    def with_pending(self, points: Array) -> "Experiments":
        """Return them with further points that have no result yet."""
        unknown = np.full((len(points), 1 + self.limits.shape[1]), math.nan)
        values = np.append(self.values, unknown[:, 0])
        limits = np.vstack([self.limits, unknown[:, 1:]])
        return Experiments(np.vstack([self.points, points]), values, limits)


class Expectation(NamedTuple):
    fun: float
    low: float
    high: float


@dataclass
class Advice:
    points: Array
    expected: list[Expectation] | None  # None while there are too few results for a model
    best: int | None  # the row of the best result that keeps the constraints
    likeliest: int | None = None  # if the results are noisy, the row that the model rates best


def advise(
    levels: FactorLevels,
    done: Experiments,
    n: int,
    maximize: bool,
    budget: float | None,
    constraints: Constraints,
    seed: int | None,
) -> Advice:
    """Propose the next `n` settings, and say what the model expects of them."""
    space = levels.space
    n = whole_number("n", n, 0, _MOST)
    sign = -1.0 if maximize else 1.0
    if space.dim > BOX_DIMENSION:
        raise ValueError(
            f"bounds has {space.dim} free variables, and experiments by hand can tell of"
            f" {BOX_DIMENSION} at most; fix some"
        )
    if budget is None:
        budget = max(_USUAL_BUDGET[0] + _USUAL_BUDGET[1] * space.dim, 2 * len(done.values))
    budget = whole_number("budget", budget, 1)
    # One seed for a whole campaign must not give the same draws at every call.
    rng = np.random.default_rng(
        None if seed is None else [whole_number("seed", seed, 0), len(done.values)]
    )
    settable = SettableCandidates(levels, constraints, rng)
    history, usable = _history(settable, done, sign)
    best = int(usable[(sign * done.values[usable]).argmin()]) if len(usable) else None
    if not space.dim:
        return Advice(np.tile(space.low, (n, 1)), None, best)
    proposer = Proposer(levels.modelled, rng, settable.linear, candidates=settable, single=True)
    proposer.may_zoom = len(usable) > 0
    with np.errstate(all="ignore"), one_thread():
        results = history.values[np.isfinite(history.values)]
        has_enough_results = len(results) >= space.dim + 3 and np.ptp(results) > 0
        model = proposer.model(history) if len(results) >= 3 else None
        points = levels.decode(proposer.propose(history, n, budget).reshape(n, levels.dim))
        if not (model and has_enough_results):
            return Advice(points, None, best)
        likeliest = None
        if proposer.noise > _NOISY and len(usable):
            likeliest = int(
                usable[model.mean(levels.encode(done.points[usable]), _CAUTION).argmin()]
            )
        if not n:
            return Advice(points, None, best, likeliest)
        middle, *ends = sign * model.forecast(levels.encode(points), LEVEL)
    expected = zip(middle.tolist(), *np.sort(ends, axis=0).tolist(), strict=True)
    return Advice(points, [Expectation(*one) for one in expected], best, likeliest)


def repeats(earlier: Array, points: Array) -> list[int | None]:
    """Return for each point the first row with its settings, among the earlier ones and these."""
    firsts: dict[tuple[float, ...], int] = {}
    rows = [tuple(x) for x in np.vstack([earlier, points]).tolist()]
    for row, settings in enumerate(rows):
        firsts.setdefault(settings, row)
    new_rows = range(len(earlier), len(rows))
    return [None if firsts[rows[row]] == row else firsts[rows[row]] for row in new_rows]


def budget_remark(budget: float | None, spent: int, n: int) -> str:
    """Return a sentence on a budget that is spent, or that `n` more experiments will pass."""
    if budget is None:
        return ""
    whole = f"The campaign's budget of {int(budget):,} experiments"
    if spent >= budget:
        return f"{whole} is spent" + (", and these go beyond it." if n else ".")
    if spent + n > budget or not n:
        return f"{whole} has room for {int(budget) - spent:,} more."
    return ""


def _history(
    settable: SettableCandidates, done: Experiments, sign: float
) -> tuple[History, Indices]:
    """Return the model's history, and the rows that could be the best.

    A row outside the bounds or the constraints teaches the model, but cannot be the best.
    """
    space = settable.levels.space
    history = History(settable.levels.dim)
    unit = settable.levels.encode(done.points)
    pending = np.isnan(done.values)
    values = np.where(np.isfinite(done.values), sign * done.values, math.nan)
    violations = total_violation(done.limits)
    outside = (done.points != done.points.clip(space.low, space.high)) & ~space.periodic
    is_ruled_out = outside.any(axis=1) | (settable.violations(done.points) > 0)
    is_usable = np.isfinite(values) & (violations == 0) & ~is_ruled_out
    if is_usable.any():  # Otherwise the others are all that the model can try to improve on.
        violations[is_ruled_out] = math.inf
    merits = merits_of(values, violations.clip(0, 1e100))
    history.add(
        unit[~pending], Records(merits[~pending], values[~pending], done.limits[~pending], [])
    )
    history.pending = list(unit[pending])
    return history, np.flatnonzero(is_usable)
