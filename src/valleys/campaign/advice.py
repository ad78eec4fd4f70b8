"""From earlier experiments to the next ones, by the search for small budgets."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from valleys._arrays import Array, Indices
from valleys._checks import whole_number
from valleys.campaign.candidates import Settable
from valleys.campaign.levels import Dials
from valleys.methods.auto.tuning import BOX_DIMENSION
from valleys.problem.constraints import Constraints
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
    points: Array  # as they were run, with a choice as its index
    values: Array  # NaN while one is pending, and infinite for a failure
    limits: Array  # a column for each measured constraint: ≤ 0 where it holds, or NaN

    def with_pending(self, points: Array) -> "Experiments":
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
    dials: Dials,
    done: Experiments,
    n: int,
    maximize: bool,
    budget: float | None,
    constraints: Constraints,
    seed: int | None,
) -> Advice:
    space = dials.space
    n = whole_number("n", n, 1, _MOST)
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
    settable = Settable(dials, constraints, rng)
    history, usable = _history(settable, done, sign)
    best = int(usable[(sign * done.values[usable]).argmin()]) if len(usable) else None
    if not space.dim:
        return Advice(np.tile(space.low, (n, 1)), None, best)
    proposer = Proposer(dials.modelled, rng, settable.linear, candidates=settable, single=True)
    with np.errstate(all="ignore"), one_thread():
        results = history.values[np.isfinite(history.values)]
        telling = len(results) >= space.dim + 3 and np.ptp(results) > 0
        model = proposer.model(history) if len(results) >= 3 else None
        points = dials.decode(proposer.propose(history, n, budget))
        if not (model and telling):
            return Advice(points, None, best)
        likeliest = None
        if proposer.noise > _NOISY and len(usable):
            likeliest = int(
                usable[model.mean(dials.encode(done.points[usable]), _CAUTION).argmin()]
            )
        middle, *ends = sign * model.forecast(dials.encode(points), LEVEL)
    expected = zip(middle.tolist(), *np.sort(ends, axis=0).tolist(), strict=True)
    return Advice(points, [Expectation(*one) for one in expected], best, likeliest)


def _history(settable: Settable, done: Experiments, sign: float) -> tuple[History, Indices]:
    """A row outside the bounds or the constraints teaches the model, but is not usable."""
    space = settable.dials.space
    history = History(settable.dials.space.dim)
    unit = settable.dials.encode(done.points)
    pending = np.isnan(done.values)
    values = np.where(np.isfinite(done.values), sign * done.values, math.nan)
    violations = np.nan_to_num(done.limits.clip(0), nan=math.inf).sum(axis=1)
    outside = (done.points != done.points.clip(space.low, space.high)) & ~space.periodic
    violations[outside.any(axis=1) | (settable.violations(done.points) > 0)] = math.inf
    merits = merits_of(values, violations.clip(0, 1e100))
    history.add(
        unit[~pending], Records(merits[~pending], values[~pending], done.limits[~pending], [])
    )
    history.pending = list(unit[pending])
    return history, np.flatnonzero(np.isfinite(values) & (violations == 0))
