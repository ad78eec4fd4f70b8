"""`fit`, `fit_groups` and `least_squares`."""

from __future__ import annotations  # so that `help` shows the types by their short names

from collections.abc import Callable, Sequence
from typing import Any, Literal, Unpack

from valleys.engine.setup import bounds_for
from valleys.fitting.data import Data
from valleys.fitting.datetimes import Times
from valleys.fitting.group_fits import GroupFits
from valleys.fitting.grouping import fit_each
from valleys.fitting.parameters import refuse_scipys_bounds, starts_in
from valleys.fitting.problem import Manner, Problem
from valleys.fitting.residuals import OwnResiduals
from valleys.fitting.result import Fit
from valleys.fitting.solving import (
    FitOptions,
    Template,
    check_names,
    check_parameters,
    constraints_in,
    fit_data,
    solve,
)
from valleys.fitting.splitting import split
from valleys.problem.kinds import Bounds, ParameterBounds
from valleys.problem.losses import Loss
from valleys.problem.space import Space


def fit(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    *,
    sigma: Any = None,
    sigma_x: Any = None,
    absolute_sigma: bool = False,
    x0: Any = None,
    bounds: ParameterBounds = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    nan_policy: Literal["raise", "omit"] = "raise",
    time_unit: Literal["s", "min", "h", "d"] | None = None,
    search: Literal["global", "local"] = "global",
    vectorized: bool = False,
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
        sigma_x: The standard deviation of each x, for orthogonal distance regression.
        absolute_sigma: Take `sigma` as it is. By default errors are scaled to the residuals.
        x0: Starting values, by name for some parameters or in order for all.
        bounds: Likewise `(low, high)` pairs, with None for no limit. A number fixes a parameter.
        loss: "linear"; "poisson" for counts; or "soft_l1", "huber", "cauchy" or "arctan" to
            discount outliers.
        f_scale: The size of a weighted residual at which a robust loss starts to discount it.
        nan_policy: "raise", or "omit" to leave out the rows that hold NaN or an infinity.
        time_unit: The unit in which an x of dates or durations reaches the model. Dates count from
            the earliest. By default it is "d" for whole days, and "s" for several readings a day.
        search: "global", or "local" for one descent from a whole `x0`.
        vectorized: Each parameter arrives as a (k, 1) column, and the model returns k curves.
        options: As for `minimize`. Without a `budget`, the search ends when it stops gaining.

    Example:
        >>> found = valleys.fit(lambda t, a, tau: a * np.exp(-t / tau), [0, 1, 2], [8, 4, 2])
        >>> round(found.params["tau"], 2)
        1.44
    """
    check_names(options, fit)
    data = Data(x, y, sigma, nan_policy, sigma_x, Times(x, time_unit))
    refuse_scipys_bounds(bounds)
    manner = Manner(Loss(loss, f_scale), absolute_sigma, search, vectorized)
    return fit_data(model, data, x0, bounds, manner, dict(options))


def fit_groups(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    *,
    by: Any = None,
    shared: str | Sequence[str] = (),
    sigma: Any = None,
    sigma_x: Any = None,
    absolute_sigma: bool = False,
    x0: Any = None,
    bounds: ParameterBounds = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    nan_policy: Literal["raise", "omit"] = "raise",
    time_unit: Literal["s", "min", "h", "d"] | None = None,
    search: Literal["global", "local"] = "global",
    vectorized: bool = False,
    **options: Unpack[FitOptions],
) -> GroupFits:
    """Fit one model to many curves, such as the wells of a plate or the pixels of an image.

    Args:
        by: A label for each row of x and y. Without it, each row of y is a group, and x is either
            common to all or has a row for each.
        shared: The names of the parameters that have one value in all groups.
        options: `workers` take whole groups, `time_limit` is for all, and `budget` for each.

    The other arguments are those of `fit`. The result maps each label to its `Fit`, and has their
    total `fun`, a `table()` and a `plot()`.

    Example:
        >>> plate = valleys.fit_groups(lambda x, a: a * x, [1, 2, 3], [[2, 4, 6], [3, 6, 9]])
        >>> plate.table()["a"].round(6).tolist()
        [2.0, 3.0]
    """
    check_names(options, fit_groups)
    refuse_scipys_bounds(bounds)
    manner = Manner(Loss(loss, f_scale), absolute_sigma, search, vectorized)
    groups = split(x, y, by, sigma, sigma_x, nan_policy, time_unit)
    return fit_each(Template(model, x0, bounds), groups, shared, manner, dict(options))


def least_squares(
    residuals: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    args: tuple[Any, ...] = (),
    x0: Any = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    absolute_sigma: bool = False,
    search: Literal["global", "local"] = "global",
    **options: Unpack[FitOptions],
) -> Fit:
    """Find the least sum of squares of `residuals`, which is called as `minimize` calls `fun`.

    The other arguments are as for `fit`. Give `bounds`, `x0` or both.

    Example:
        >>> t = np.arange(4)
        >>> found = valleys.least_squares(lambda k: np.exp(-k * t) - 0.5**t, {"k": (0, 9)})
        >>> round(found.params["k"], 3)
        0.693
    """
    check_names(options, least_squares)
    refuse_scipys_bounds(bounds)
    if not callable(residuals):
        raise TypeError(f"residuals={residuals!r} is not callable; give the function itself")
    space = Space(bounds_for(bounds, x0, None))
    source = OwnResiduals(residuals, space.naming, args if isinstance(args, tuple) else (args,))
    if loss == "poisson":
        raise ValueError('loss="poisson" needs the counts, and residuals hide them; use fit')
    manner = Manner(Loss(loss, f_scale), absolute_sigma, search)
    starts = starts_in(space, x0)
    check_parameters(space, starts, manner)
    return solve(
        Problem(source, space, manner, constraints_in(dict(options))), starts, dict(options)
    )
