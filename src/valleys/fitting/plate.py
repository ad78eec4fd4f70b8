"""Fits many groups apart, each to the fit that it would get alone.

A few pilot groups get the whole search. Every other group first descends from the pilots' answers.
That short fit stands only if it is beyond doubt: strongly determined, with residuals that are mere
noise, and as good as is usual in a sample of the groups. Otherwise the group gets the whole search
too. No group learns from any but the pilots and that sample, so workers change no result.
"""

import contextlib
import math
import pickle
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from valleys._arrays import Array
from valleys.fitting.costs.problem import FitProblem
from valleys.fitting.result import Fit
from valleys.fitting.single import fit_cost
from valleys.search.answer import ALIASED

_PILOTS = 3
_SAMPLE = 15  # groups; with few points each, the pilots alone may all have fitted well by chance
_MOST_UNEXPLAINED = 0.2  # of the data's variance
_HARDLY_UNEXPLAINED = 0.02
_CLEARLY = 0.99  # of a cost
_WORSE = 3.5  # times the usual unexplained share: a fit that leaves more may be in a wrong valley
_NEARLY_LINEAR = 0.12  # a lopsidedness; a peak that is fitted to noise has several times as much
_STANDING_OUT = 4.0  # standard errors of a run of residuals, as a missed peak would leave
_RUNS = 1, 2, 4, 8, 16  # their lengths
# With these, the whole search is wanted for its own sake, or a second one would repeat its record.
_NEED_THE_SEARCH = "budget", "target", "callback", "constraints"

Fitted = Fit | Exception


@dataclass
class Plate:
    """Fits one group at a time, here or on a worker.

    Attributes
    ----------
    options
        For each group's run. A `journal` is a folder, with a file for each run.
    deadline
        On the calendar's clock, which workers share.
    stage
        Tells the journals of one pass over the groups from those of another.
    hints
        The pilots' answers, if they can stand for the others.
    usual_unexplained
        The share of the variance that sound fits have left.
    """

    starts: Array
    options: dict[str, Any]
    deadline: float
    stage: str = "group"
    hints: list[Array] = field(default_factory=list)
    usual_unexplained: float = 0.0

    def fit(self, place: int, problem: FitProblem) -> Fitted:
        """Return the group's fit, or whatever has gone wrong."""
        if time.time() > self.deadline:
            return TimeoutError("the time was up before this group's turn")
        capped = replace(problem, settings=replace(problem.settings, insistent=False))
        try:
            short = None
            if self.hints:
                options = self._options(f"{self.stage}-{place}-short")
                short = fit_cost(capped, self.starts, options, np.array(self.hints), True)
                is_as_good = _unexplained(short) <= _WORSE * self.usual_unexplained
                if is_beyond_doubt(short) and is_as_good:
                    return short
            found = fit_cost(capped, self.starts, self._options(f"{self.stage}-{place}"))
            if short is None:
                return found
            better = short if _is_clearly_better(short, found) else found
            return replace(better, nfev=found.nfev + short.nfev)
        except Exception as error:
            return error

    def _options(self, name: str) -> dict[str, Any]:
        options: dict[str, Any] = self.options | {"progress": False}
        if self.deadline < math.inf:
            options["time_limit"] = max(self.deadline - time.time(), 1e-3)
        if options.get("journal") is not None:
            options["journal"] = Path(options["journal"], f"{name}.jsonl")
        return options

    def learn(self, pilots: list[Fitted], problem: FitProblem) -> None:
        """Take hints from the pilots, unless one has shown that this model has rival solutions."""
        fits = [one for one in pilots if isinstance(one, Fit) and one.success]
        is_ambiguous = any(one._answer and one._answer.indistinguishable for one in fits)
        is_searched = problem.settings.search == "global" and not problem.settings.estimates_scale
        has_needs = any(self.options.get(name) is not None for name in _NEED_THE_SEARCH)
        has_integers = problem.space.integer[problem.space.free].any()
        sound = [one for one in fits if is_beyond_doubt(one)]
        if sound and is_searched and not (is_ambiguous or has_needs or has_integers):
            self.hints = [one.x for one in sound]
            self.take_usual_from(pilots)

    def take_usual_from(self, sample: list[Fitted]) -> None:
        """Set what a sound fit usually leaves unexplained."""
        sound = [one for one in sample if isinstance(one, Fit) and is_beyond_doubt(one)]
        if sound:
            self.usual_unexplained = float(np.median([_unexplained(one) for one in sound]))


def fit_apart(
    problems: Mapping[int, FitProblem], plate: Plate, workers: Any
) -> Iterator[tuple[int, Fitted]]:
    """Yield each group's place and its fit, as they are done."""
    places = list(problems)

    with contextlib.ExitStack() as stack:
        pool = None
        if workers not in (None, 1):
            from valleys.evaluation.pool import Pool

            pool = stack.enter_context(contextlib.closing(Pool(_fit_sent, workers)))

        def results(chosen: list[int]) -> Iterator[tuple[int, Fitted]]:
            if pool is None:
                return ((place, plate.fit(place, problems[place])) for place in chosen)
            return pool.results(
                {place: _pickled(plate, place, problems[place]) for place in chosen}
            )

        found: dict[int, Fitted] = {}

        def spread_over_the_plate(count: int) -> Iterator[tuple[int, Fitted]]:
            chosen = {places[k] for k in np.linspace(0, len(places) - 1, count).astype(int)}
            for place, fit in results(sorted(chosen - found.keys())):
                found[place] = fit
                yield place, fit

        yield from spread_over_the_plate(_PILOTS)
        plate.learn([found[place] for place in sorted(found)], problems[places[0]])
        yield from spread_over_the_plate(_SAMPLE)
        plate.take_usual_from(list(found.values()))
        yield from results([place for place in places if place not in found])


def is_beyond_doubt(fit: Fit) -> bool:
    """Tell whether a fit is so well determined and so clean that no search would better it."""
    jacobian = fit._answer.jacobian if fit._answer else None
    if not (fit.success and jacobian and np.isfinite(fit.covariance).all()):
        return False
    data = fit._problem.get().data
    has_own_notes = len(fit.notes) > len(data.notes if data else ())
    is_very_strong = _unexplained(fit) < _HARDLY_UNEXPLAINED
    is_nearly_linear = (
        is_very_strong
        or jacobian.lopsidedness is None
        or jacobian.lopsidedness.max() < _NEARLY_LINEAR
    )
    is_strong = _unexplained(fit) < _MOST_UNEXPLAINED
    return bool(is_strong and is_nearly_linear) and not (has_own_notes or _stands_out(fit))


def _is_clearly_better(short: Fit, searched: Fit) -> bool:
    """Tell whether the pilots have led to a fit that the group's own search has missed."""
    if not (short.success and short._answer and searched.success):
        return False
    return short.fun < _CLEARLY * searched.fun and not short._answer.aliasing > ALIASED


def _unexplained(fit: Fit) -> float:
    """Return 1 − R², adjusted for the degrees of freedom."""
    if fit.r_squared is None or not fit.dof or math.isnan(fit.r_squared):
        return math.inf
    return (1 - fit.r_squared) * fit.residuals.size / fit.dof


def _stands_out(fit: Fit) -> bool:
    """Tell whether some run of neighbouring residuals lies far to one side."""
    sums = np.cumsum(np.append(0, fit.residuals))
    scatter = math.sqrt(fit.redchi)
    return any(
        np.abs(sums[length:] - sums[:-length]).max() > _STANDING_OUT * scatter * math.sqrt(length)
        for length in _RUNS
        if length < len(sums)
    )


def _pickled(*task: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception:  # Only a model that holds a handle needs the slower way.
        from valleys.evaluation.serialisation import ship

        return ship(task)


def _fit_sent(task: bytes) -> Fitted:
    plate, place, problem = pickle.loads(task)
    fit: Fitted = plate.fit(place, problem)
    return fit
