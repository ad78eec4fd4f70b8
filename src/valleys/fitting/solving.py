"""From a model and data, or from residuals, to a run and its `Fit`."""

import contextlib
import inspect
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np

from valleys._arrays import Array
from valleys._checks import real_number, unknown, whole_number
from valleys._warnings import suppress_foreign_warnings
from valleys.engine.options import Options
from valleys.evaluation.loop import Progress, run_search
from valleys.fitting.between import Between
from valleys.fitting.data import Data
from valleys.fitting.model import Misfit, Model, adapt
from valleys.fitting.orthogonal import OrthogonalMisfit
from valleys.fitting.parameters import bounds_by_name, names_of, starts_in
from valleys.fitting.problem import Manner, Problem
from valleys.fitting.reporting import as_fit
from valleys.fitting.residuals import SumOfSquares, flattened
from valleys.fitting.result import Fit
from valleys.fitting.solver.fitter import Facts
from valleys.fitting.solver.guesses import Clues
from valleys.fitting.solver.method import LeastSquares, WholeLeastSquares
from valleys.problem.kinds import ConstraintsGiven, Workers
from valleys.problem.losses import Deviance
from valleys.problem.points import as_mapping, with_own_spelling
from valleys.problem.space import Space
from valleys.results.result import Result

_FOLLOWED = 3  # valleys of the plain fit, from which one with errors in x descends


class FitOptions(TypedDict, total=False):
    """The arguments of `minimize` that a fit takes."""

    budget: float | None
    time_limit: float | None
    timeout: float | None
    target: float | None
    seed: int | np.random.Generator | None
    constraints: ConstraintsGiven
    equality_tolerance: float | None
    workers: Workers
    batch_size: int | None
    asynchronous: bool
    on_error: Literal["raise", "skip"]
    journal: str | os.PathLike[str] | None
    callback: Callable[[Progress], Any] | None
    progress: bool | None


class Template:
    """A model with its parameters, before any data."""

    def __init__(self, model: Callable[..., Any], x0: Any, bounds: Any) -> None:
        if not callable(model):
            raise TypeError(
                f"model={model!r} is not callable; give a function such as model(x, a, b)"
            )
        self._function = model
        self._names, self._by_keyword = names_of(model, as_mapping(x0), as_mapping(bounds))
        x0, bounds = (_by_name(given, self._names) for given in (x0, bounds))
        self.space = Space(bounds_by_name(self._names, bounds))
        self.starts = starts_in(self.space, x0)

    def _place(self, guess: float) -> dict[str, Any]:
        start = self.starts[0] if len(self.starts) else np.full(self.space.size, np.nan)
        return self.space.naming.params(self.space.nearest(np.nan_to_num(start, nan=guess)))

    def problem(self, data: Data, manner: Manner, options: dict[str, Any]) -> Problem:
        """The data are checked on the way."""
        complex_y = data.y.dtype.kind == "c"
        model = Model(self._function, self._names, self._by_keyword, complex_y, manner.vectorized)
        adapt(model, data, self._place)
        data.set_missing_aside(infinite_allowed=manner.as_scipy)
        if manner.loss.name == "poisson":
            manner = replace(manner, loss=Deviance(counts=data.counts()))
        misfit = Misfit(model, data, self.space.integer)
        source = misfit if data.sigma_x is None else OrthogonalMisfit(misfit)
        return Problem(source, self.space, manner, constraints_in(options))


def constraints_in(options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: options[name] for name in ("constraints", "equality_tolerance") if name in options
    }


def fit_data(
    model: Callable[..., Any],
    data: Data,
    x0: Any,
    bounds: Any,
    manner: Manner,
    options: dict[str, Any],
) -> Fit:
    template = Template(model, x0, bounds)
    check_parameters(template.space, template.starts, manner)
    return solve(template.problem(data, manner, options), template.starts, options)


def _by_name(given: Any, names: list[str]) -> Any:
    """A series with names goes by them, and they may be in another case."""
    named = as_mapping(given)
    return with_own_spelling(named, names) if isinstance(named, Mapping) else given


def _clues(misfit: Misfit) -> Clues:
    data = misfit.data
    between = Between(misfit)
    responses = flattened(data.weighted(data.y))
    height = np.abs(data.used(data.y)).max()
    return Clues(*data.layout(), float(height) or 1.0, responses, between.swing)


def solve(problem: Problem, starts: Array, options: dict[str, Any]) -> Fit:
    in_two = isinstance(problem.source, OrthogonalMisfit) and problem.manner.search == "global"
    try:
        result = (_plain_first if in_two else search)(problem, starts, options)
    except BaseException as error:
        if isinstance(partial := getattr(error, "result", None), Result):
            with contextlib.suppress(AttributeError), np.errstate(all="ignore"):
                error.result = as_fit(partial, problem)  # type: ignore[attr-defined]
        raise
    with np.errstate(all="ignore"):
        return as_fit(result, problem)


def first_stage_journal(journal: Path) -> Path:
    """Return where a fit with errors in x records the plain fit that precedes it."""
    return journal.with_suffix(".plain" + journal.suffix)


def _plain_first(problem: Problem, starts: Array, options: dict[str, Any]) -> Result:
    """Search as if x were exact, which is far cheaper, and descend from the best few valleys."""
    assert isinstance(problem.source, OrthogonalMisfit)
    first = options | {"target": None}
    second = dict(options)
    began = time.monotonic()
    if (budget := options.get("budget")) is not None:
        first["budget"] = whole_number("budget", budget, 2) * 2 // 3
    if (limit := options.get("time_limit")) is not None:
        first["time_limit"] = real_number("time_limit", limit, 0) * 2 / 3
    if (journal := options.get("journal")) is not None:
        first["journal"] = first_stage_journal(Path(journal))
    plain = search(replace(problem, source=problem.source.plain), starts, first)
    if not plain.success:
        return plain
    second |= {"seed": plain.seed, "budget": budget and int(budget) - plain.nfev}
    second["time_limit"] = limit and max(limit - (time.monotonic() - began), limit / 10)
    whole = starts[~np.isnan(starts).any(axis=1)]
    valleys = np.vstack([*(one.x for one in plain.optima[:_FOLLOWED]), whole])
    found = search(
        replace(problem, manner=replace(problem.manner, search="local")), valleys, second
    )
    return replace(
        found, nfev=plain.nfev + found.nfev, history=found.history + np.array([plain.nfev, 0])
    )


def search(problem: Problem, starts: Array, options: dict[str, Any]) -> Result:
    source = problem.source
    space = problem.space
    manner = problem.manner
    facts = Facts(
        box=np.array([space.low, space.high]),
        log=space.log,
        whole=space.integer,
        starts=starts,
        loss=manner.loss,
        clues=_clues(source) if isinstance(source, Misfit) else None,
        insistent=manner.insistent and options.get("budget") is not None,
        local=manner.search == "local",
        order=getattr(getattr(source, "_function", None), "_order", None),
        signal=getattr(getattr(source, "_function", None), "_signal", None) or 0.0,
    )
    method = (WholeLeastSquares if space.lattice.all_steps else LeastSquares)(facts=facts)
    objective = SumOfSquares(source, manner.loss.total, starts, manner.vectorized)
    given: Any = {**options, "method": method, "vectorized": manner.vectorized}

    with suppress_foreign_warnings():
        result = run_search(objective, space, Options(**given))
    if result.failures == result.nfev > 0 and options.get("on_error") != "skip":
        _show_why(objective, result)
    return result


def check_names(options: Iterable[str], function: Callable[..., Any]) -> None:
    """Of the `**options` that a public function has been given."""
    for name in set(options) - FitOptions.__annotations__.keys():
        own = [one for one in inspect.signature(function).parameters if one != "options"]
        raise TypeError(unknown("argument", name, [*own, *FitOptions.__annotations__]))


def check_parameters(space: Space, starts: Array, manner: Manner) -> None:
    if space.choices:
        raise ValueError("a fit cannot search a Choice; fit each option, or call minimize")
    for index in np.flatnonzero(space.periodic).tolist():
        raise ValueError(
            f"{space.label(index)} is Periodic, and a fit's descents and intervals would stop at"
            " its seam; leave it without bounds, and the fit finds a phase near zero"
        )
    missing = (np.isnan(starts).any(axis=0) | (not len(starts))) & (space.low < space.high)
    if manner.search == "local" and missing.any():
        names = ", ".join(map(space.label, np.flatnonzero(missing).tolist()))
        raise ValueError(f"a local search needs a whole x0, and {names} has no start; give one")
    if manner.search == "local" and space.integer[space.free].any():
        raise ValueError(
            "a local search follows slopes, which an Integer has not; fix it in bounds, or search"
            " globally"
        )


def _show_why(objective: SumOfSquares, result: Result) -> None:
    """Raise the error of a model that failed everywhere."""
    from_a_worker = result._record.exception
    if (error := objective.first_error or (from_a_worker and from_a_worker.rebuild())) is not None:
        error.add_note(
            f"the model failed at every one of the {result.nfev:,} points that were tried"
        )
        with contextlib.suppress(AttributeError):
            error.result = result  # type: ignore[union-attr]
        raise error
