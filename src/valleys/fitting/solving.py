"""From a model and data, or from residuals, to a run and its `Fit`."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np

from valleys._api import Progress, run_search, with_defaults
from valleys._arrays import Array
from valleys._checks import switch, unknown
from valleys.fitting.between import Between
from valleys.fitting.data import Data
from valleys.fitting.model import Misfit, Model, adapt
from valleys.fitting.parameters import bounds_by_name, names_of, starts_in
from valleys.fitting.reporting import as_fit
from valleys.fitting.residuals import Residuals, SumOfSquares, flattened, hushed
from valleys.fitting.result import Fit
from valleys.methods.least_squares.fitter import Facts
from valleys.methods.least_squares.guesses import Clues
from valleys.methods.least_squares.method import LeastSquares, WholeLeastSquares
from valleys.problem.losses import Loss
from valleys.problem.points import as_mapping
from valleys.problem.space import Space
from valleys.results.result import Result

SEARCHES = "global", "local"


class FitOptions(TypedDict, total=False):
    """The arguments of `minimize` that a fit takes."""

    budget: float | None
    time_limit: float | None
    target: float | None
    seed: int | np.random.Generator | None
    constraints: Any
    equality_tolerance: float | None
    workers: Any
    batch_size: int | None
    asynchronous: bool
    on_error: Literal["raise", "skip"]
    journal: str | os.PathLike[str] | None
    callback: Callable[[Progress], Any] | None
    progress: bool | None


@dataclass(frozen=True)
class Manner:
    """The arguments that only a fit has."""

    loss: Loss
    absolute_sigma: bool = False
    search: str = "global"
    vectorized: bool = False
    insistent: bool = True  # a budget is to be spent, and is not merely a cap
    as_scipy: bool = False  # x and sigma may be infinite, and a robust loss has SciPy's covariance

    def __post_init__(self) -> None:
        if self.search not in SEARCHES:
            raise ValueError(unknown("search", self.search, SEARCHES))
        switch("vectorized", self.vectorized)


def fit_data(
    model: Callable[..., Any],
    data: Data,
    x0: Any,
    bounds: Any,
    manner: Manner,
    options: dict[str, Any],
) -> Fit:
    return solve(*prepared(model, data, x0, bounds, manner), manner, options)


def prepared(
    model: Callable[..., Any], data: Data, x0: Any, bounds: Any, manner: Manner
) -> tuple[Misfit, Space, Array]:
    """The residuals, the parameters and their starts. The data are checked on the way."""
    if not callable(model):
        raise TypeError(f"model={model!r} is not callable; give a function such as model(x, a, b)")
    names, by_keyword = names_of(model, as_mapping(x0), as_mapping(bounds))
    x0, bounds = (_by_name(given, names) for given in (x0, bounds))
    space = Space(bounds_by_name(names, bounds))
    called = Model(model, names, by_keyword, data.y.dtype.kind == "c", manner.vectorized)
    starts = starts_in(space, x0)

    def place(guess: float) -> dict[str, Any]:
        start = starts[0] if len(starts) else np.full(space.size, np.nan)
        return space.naming.params(space.nearest(np.nan_to_num(start, nan=guess)))

    adapt(called, data, place)
    data.set_missing_aside(infinite_allowed=manner.as_scipy)
    return Misfit(called, data, space.integer), space, starts


def _by_name(given: Any, names: list[str]) -> Any:
    """A series that has any of the parameters' names is a mapping."""
    named = as_mapping(given)
    return named if named is not given and named.keys() & set(names) else given


def _clues(misfit: Misfit) -> Clues:
    data, between = misfit.data, Between(misfit)
    responses, height = flattened(data.weighted(data.y)), np.abs(data.used(data.y)).max()
    return Clues(*data.layout(), float(height) or 1.0, responses, between.swing)


def solve(
    source: Residuals, space: Space, starts: Array, manner: Manner, options: dict[str, Any]
) -> Fit:
    _check(space, starts, manner, options)
    facts = Facts(
        box=np.array([space.low, space.high]),
        log=space.log,
        whole=space.integer,
        starts=starts,
        loss=manner.loss,
        clues=_clues(source) if isinstance(source, Misfit) else None,
        insistent=manner.insistent and options.get("budget") is not None,
        local=manner.search == "local",
    )
    method = (WholeLeastSquares if space.lattice.all_steps else LeastSquares)(facts=facts)
    objective = SumOfSquares(source, manner.loss.total, starts, manner.vectorized)
    settings = with_defaults({**options, "method": method, "vectorized": manner.vectorized})
    try:
        with hushed():
            result = run_search(fun=objective, bounds=space, maximize=False, **settings)
        if result.failures == result.nfev > 0 and options.get("on_error") != "skip":
            _show_why(objective, result)
    except BaseException as error:
        if isinstance(partial := getattr(error, "result", None), Result):
            with contextlib.suppress(AttributeError), np.errstate(all="ignore"):
                error.result = as_fit(partial, source, manner)  # type: ignore[attr-defined]
        raise
    with np.errstate(all="ignore"):
        return as_fit(result, source, manner)


def _check(space: Space, starts: Array, manner: Manner, options: dict[str, Any]) -> None:
    for name in options.keys() - FitOptions.__annotations__.keys():
        known = [*FitOptions.__annotations__, "x0", "bounds", "sigma", "loss", "search"]
        raise TypeError(unknown("argument", name, known))
    if space.choices:
        raise ValueError("a fit cannot search a Choice; fit each option, or call minimize")
    missing = (np.isnan(starts).any(axis=0) | (not len(starts))) & (space.low < space.high)
    if manner.search == "local" and missing.any():
        names = ", ".join(map(space.label, np.flatnonzero(missing)))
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
