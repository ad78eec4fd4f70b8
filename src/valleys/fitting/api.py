"""`fit` and `least_squares`."""

import contextlib
import os
from collections.abc import Callable
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from valleys._api import Progress, run_search, with_defaults
from valleys._checks import unknown
from valleys.engine.settings import bounds_for
from valleys.fitting.data import Data
from valleys.fitting.model import Misfit, Model, adapt
from valleys.fitting.parameters import bounds_by_name, names_of, starts_in, warn_of_scipys_bounds
from valleys.fitting.reporting import as_fit
from valleys.fitting.residuals import SumOfSquares, flattened, hushed
from valleys.fitting.result import Fit
from valleys.methods.least_squares.guesses import Clues
from valleys.methods.least_squares.method import LeastSquares, WholeLeastSquares
from valleys.problem.losses import Loss
from valleys.problem.points import as_mapping
from valleys.problem.space import Space
from valleys.results.result import Result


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


def fit(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    x0: Any = None,
    bounds: Any = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    nan_policy: Literal["raise", "omit"] = "raise",
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit `model(x, a, b, ...)` to `y`. It needs no starting values and no bounds.

    Args:
        model: As for SciPy's `curve_fit`. The parameters' names come from its signature.
        x: One predictor, rows of several, a table or any object. Lists and series arrive as arrays
            of floats, unless the model needs them as they are. It may also take one x at a time.
        y: The measured values, real or complex, in the shape that the model returns. Masked
            ones are left out.
        sigma: The standard deviation of each value, or their covariance matrix.
        absolute_sigma: Take `sigma` as it is. By default errors are scaled to the residuals.
        x0: Starting values, by name for some parameters or in order for all.
        bounds: Likewise `(low, high)` pairs, with None for no limit. A number fixes a parameter.
        loss: "linear", or "soft_l1", "huber", "cauchy" or "arctan" to discount outliers.
        f_scale: The size of a weighted residual at which a robust loss starts to discount it.
        nan_policy: "raise", or "omit" to leave out the rows that hold NaN or an infinity.
        options: As for `minimize`. Without a `budget`, the search ends when it stops gaining.
    """
    data = Data(x, y, sigma, nan_policy)
    warn_of_scipys_bounds(bounds)
    return fit_data(model, data, x0, bounds, Loss(loss, f_scale), absolute_sigma, dict(options))


def least_squares(
    residuals: Callable[..., Any],
    bounds: Any = None,
    *,
    args: tuple[Any, ...] = (),
    x0: Any = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    absolute_sigma: bool = False,
    **options: Unpack[FitOptions],
) -> Fit:
    """Find the least sum of squares of `residuals`, which is called as `minimize` calls `fun`.

    The other arguments are those of `fit`. Give `bounds`, `x0` or both.
    """
    warn_of_scipys_bounds(bounds)
    box = bounds_for(bounds, x0, None)
    return _solve(
        residuals, box, x0, Loss(loss, f_scale), None, absolute_sigma, dict(options), args
    )


def fit_data(
    model: Callable[..., Any],
    data: Data,
    x0: Any,
    bounds: Any,
    loss: Loss,
    absolute_sigma: bool,
    options: dict[str, Any],
    insistent: bool = True,
    infinite_allowed: bool = False,
) -> Fit:
    """`insistent` says that a budget is to be spent, and is not merely a cap."""
    if not callable(model):
        raise TypeError(f"model={model!r} is not callable; give a function such as model(x, a, b)")
    names, by_keyword = names_of(model, as_mapping(x0), as_mapping(bounds))
    x0, bounds = (_by_name(given, names) for given in (x0, bounds))
    box = bounds_by_name(names, bounds)
    space, called = Space(box), Model(model, names, by_keyword, data.y.dtype.kind == "c")
    start = np.vstack([starts_in(space, x0), np.full(space.size, np.nan)])[0]

    def place(guess: float) -> dict[str, Any]:
        return space.naming.params(space.nearest(np.nan_to_num(start, nan=guess)))

    adapt(called, data, place)
    data.set_missing_aside(infinite_allowed)
    misfit = Misfit(called, data)
    return _solve(misfit, box, x0, loss, data, absolute_sigma, options, (), insistent)


def _by_name(given: Any, names: list[str]) -> Any:
    """A series that has any of the parameters' names is a mapping."""
    named = as_mapping(given)
    return named if named is not given and named.keys() & set(names) else given


def _clues(data: Data) -> Clues:
    parts = 2 if data.y.dtype.kind == "c" else 1
    columns = (data.used(column).ravel() for column in data.predictors())
    predictors = [np.repeat(column, parts) for column in columns if np.isfinite(column).all()]
    responses = flattened(data.weighted(data.y))
    return Clues(predictors, float(np.abs(data.used(data.y)).max()) or 1.0, responses)


def _solve(
    residuals: Callable[..., Any],
    bounds: Any,
    x0: Any,
    loss: Loss,
    data: Data | None,
    absolute_sigma: bool,
    options: dict[str, Any],
    args: tuple[Any, ...],
    insistent: bool = True,
) -> Fit:
    if not callable(residuals):
        raise TypeError(f"residuals={residuals!r} is not callable; give the function itself")
    for name in options.keys() - FitOptions.__annotations__.keys():
        raise TypeError(
            unknown(
                "argument", name, [*FitOptions.__annotations__, "x0", "bounds", "sigma", "loss"]
            )
        )
    space = Space(bounds)
    if space.choices:
        raise ValueError("a fit cannot search a Choice; fit each option, or call minimize")
    method = (WholeLeastSquares if space.lattice.all_steps else LeastSquares)(
        low=space.low,
        high=space.high,
        log=space.log,
        whole=space.integer,
        starts=starts_in(space, x0),
        loss=loss,
        clues=_clues(data) if data else None,
        insistent=insistent and options.get("budget") is not None,
    )
    objective = SumOfSquares(residuals, loss.total)
    settings: Any = {**options, "method": method, "args": args}
    try:
        with hushed():
            result = run_search(
                fun=objective, bounds=bounds, maximize=False, **with_defaults(settings)
            )
        if result.failures == result.nfev > 0 and options.get("on_error") != "skip":
            _show_why(objective, result)
    except BaseException as error:
        if isinstance(partial := getattr(error, "result", None), Result):
            with contextlib.suppress(AttributeError), np.errstate(all="ignore"):
                error.result = as_fit(partial, loss, data, absolute_sigma)  # type: ignore[attr-defined]
        raise
    with np.errstate(all="ignore"):
        return as_fit(result, loss, data, absolute_sigma)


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
