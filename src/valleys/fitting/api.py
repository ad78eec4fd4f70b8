"""`fit`, `fit_groups`, `least_squares` and `max_likelihood`."""

from __future__ import annotations  # so that `help` shows the types by their short names

from collections.abc import Callable, Sequence
from typing import Any, Literal, Unpack

from valleys._docstrings import with_parameters_of
from valleys.api import minimize
from valleys.engine.setup import bounds_for
from valleys.fitting.costs.likelihood import LikelihoodCost
from valleys.fitting.costs.problem import FitProblem, FitSettings, settings_of
from valleys.fitting.costs.residual import ResidualCost
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.datetimes import Times
from valleys.fitting.data.parameters import bounds_of_function, refuse_scipys_bounds, starts_in
from valleys.fitting.data.splitting import split
from valleys.fitting.group_fits import GroupFits
from valleys.fitting.groups import fit_each
from valleys.fitting.result import Fit
from valleys.fitting.single import fit_cost, fit_data
from valleys.fitting.template import FitOptions, Template, check_names, lasting
from valleys.problem.kinds import Bounds, ParameterBounds
from valleys.problem.losses import LogLikelihood
from valleys.problem.space import Space


@with_parameters_of(minimize, FitOptions.__annotations__)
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
    f_scale: float | None = None,
    covariance: Literal["auto", "classical"] = "auto",
    nan_policy: Literal["raise", "omit"] = "raise",
    time_unit: Literal["s", "min", "h", "d"] | None = None,
    search: Literal["global", "local"] = "global",
    vectorized: bool = False,
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit `model(x, a, b, ...)` to `y`. It needs no starting values and no bounds.

    Parameters
    ----------
    model
        As for SciPy's `curve_fit`. The parameters' names come from its signature.
    x
        One predictor, rows of several, a table or any object. Lists and series arrive as arrays of
        floats, unless the model needs them as they are. It may also take one x at a time.
    y
        The measured values, real or complex, in the shape that the model returns. Masked ones are
        left out.
    sigma
        The standard deviation of each value, or their covariance matrix.
    sigma_x
        The standard deviation of each x, for orthogonal distance regression.
    absolute_sigma
        Take `sigma` as it is. By default errors are scaled to the residuals.
    x0
        Starting values, by name for some parameters or in order for all.
    bounds
        `(low, high)` pairs, by name for some parameters or in order for all. None leaves a side
        open, and a number fixes a parameter.
    loss
        "linear"; "poisson" for counts; or "soft_l1", "huber", "cauchy" or "arctan" to discount
        outliers.
    f_scale
        The size of a weighted residual at which a robust loss starts to discount it. By default it
        is 1 if there is a `sigma`, and else twice the residuals' robust deviation.
    covariance
        "auto" for errors that allow for uneven or correlated residuals where tests find them, or
        "classical" for the textbook's in any case.
    nan_policy
        "raise", or "omit" to leave out the rows that hold NaN or an infinity.
    time_unit
        The unit in which an x of dates or durations reaches the model. Dates count from the
        earliest. By default it is "d" for whole days, and "s" for several readings a day.
    search
        "global", or "local" for one descent from a whole `x0`.
    vectorized
        Each parameter arrives as a (k, 1) column, and the model returns k curves.
    budget
        The most calls of the model. Without one, the search ends when it stops gaining.
    batch_size
        How many evaluations can usefully run at once. By default it is the number of workers.

    Returns
    -------
    Fit
        The parameters with their errors, the residuals, and notes on what not to trust.

    Examples
    --------
    >>> found = valleys.fit(lambda t, a, tau: a * np.exp(-t / tau), [0, 1, 2], [8, 4, 2])
    >>> round(found.params["tau"], 2)
    1.44
    """
    check_names(options, fit)
    data = Data(x, y, sigma, nan_policy, sigma_x, Times(x, time_unit))
    refuse_scipys_bounds(bounds)
    settings = settings_of(loss, f_scale, absolute_sigma, search, vectorized, covariance)
    return fit_data(model, data, x0, bounds, settings, dict(options))


@with_parameters_of(fit, FitOptions.__annotations__)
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
    f_scale: float | None = None,
    covariance: Literal["auto", "classical"] = "auto",
    nan_policy: Literal["raise", "omit"] = "raise",
    time_unit: Literal["s", "min", "h", "d"] | None = None,
    search: Literal["global", "local"] = "global",
    vectorized: bool = False,
    **options: Unpack[FitOptions],
) -> GroupFits:
    """Fit one model to many curves, such as the wells of a plate or the pixels of an image.

    Parameters
    ----------
    by
        A label for each row of x and y. Without it, each row of y is a group, and x is either
        common to all or has a row for each.
    shared
        The names of the parameters that have one value in all groups.
    budget
        The most calls of the model for each group.
    time_limit
        The seconds for all groups together.
    journal
        A folder, which gets a file for each run. The same call again resumes from it.

    Returns
    -------
    GroupFits
        A `Fit` for each label, with their total `fun`, a `table()` and a `plot()`.

    Examples
    --------
    >>> plate = valleys.fit_groups(lambda x, a: a * x, [1, 2, 3], [[2, 4, 6], [3, 6, 9]])
    >>> plate.table()["a"].round(6).tolist()
    [2.0, 3.0]
    """
    check_names(options, fit_groups)
    refuse_scipys_bounds(bounds)
    settings = settings_of(loss, f_scale, absolute_sigma, search, vectorized, covariance)
    groups = split(x, y, by, sigma, sigma_x, nan_policy, time_unit)
    return fit_each(Template(model, x0, bounds), groups, shared, settings, dict(options))


@with_parameters_of(fit, FitOptions.__annotations__)
def least_squares(
    residuals: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    args: tuple[Any, ...] = (),
    x0: Any = None,
    loss: str = "linear",
    f_scale: float | None = None,
    covariance: Literal["auto", "classical"] = "auto",
    absolute_sigma: bool = False,
    search: Literal["global", "local"] = "global",
    **options: Unpack[FitOptions],
) -> Fit:
    """Find the least sum of squares of residuals that you compute yourself, with its errors.

    Parameters
    ----------
    residuals
        It is called with an array of the parameters, or with keyword arguments if they have names,
        and returns an array of residuals.
    bounds
        A `(low, high)` pair, a `Log`, a `Periodic` or an `Integer` for each parameter. A mapping
        gives them names, and a name may stand for an `Array`. Give `bounds`, `x0` or both.
    args
        Further arguments of `residuals`.
    loss
        "linear", or "soft_l1", "huber", "cauchy" or "arctan" to discount outliers.
    absolute_sigma
        Whether the residuals are known to have a deviation of 1. By default the errors are scaled
        to them.

    Returns
    -------
    Fit
        The parameters with their errors. It has no curve to predict or plot.

    Examples
    --------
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
    source = ResidualCost(residuals, space.naming, args if isinstance(args, tuple) else (args,))
    if loss == "poisson":
        raise ValueError('loss="poisson" needs the counts, and residuals hide them; use fit')
    settings = settings_of(loss, f_scale, absolute_sigma, search, covariance=covariance)
    starts = starts_in(space, x0)
    return fit_cost(
        FitProblem(source, space, settings, lasting(dict(options))), starts, dict(options)
    )


@with_parameters_of(fit, FitOptions.__annotations__)
def max_likelihood(
    log_likelihood: Callable[..., Any],
    bounds: Bounds | None = None,
    x0: Any = None,
    *,
    args: tuple[Any, ...] = (),
    search: Literal["global", "local"] = "global",
    **options: Unpack[FitOptions],
) -> Fit:
    """Find the parameters of greatest likelihood, with their errors and the other maxima.

    Parameters
    ----------
    log_likelihood
        It is called with the parameters by name, or as one array. It returns the log-likelihood, or
        one term for each observation. Where the parameters are impossible, it may return NaN or
        -inf.
    bounds
        A `(low, high)` pair for each parameter, with None for no limit. By name, a number fixes a
        parameter, and a parameter of the signature that is left out has no limits.
    x0
        Starting values, by name for some parameters or in order for all.
    args
        Further arguments of `log_likelihood`.
    search
        "global", or "local" for one descent from a whole `x0`.

    Returns
    -------
    Fit
        A fit whose `fun` is −2 log L. Its errors come from the Hessian. It has `intervals`,
        `derive` and `aic`, and `bic` if it was given the terms.

    Examples
    --------
    >>> waits = np.array([0.4, 1.1, 0.7, 2.9, 0.2, 1.9, 0.8, 4.0])
    >>> found = valleys.max_likelihood(lambda tau: -waits / tau - np.log(tau), {"tau": (0, 99)})
    >>> "{:.2f} ± {:.2f}".format(found.params["tau"], found.errors["tau"])
    '1.50 ± 0.53'
    """
    check_names(options, max_likelihood)
    refuse_scipys_bounds(bounds)
    if not callable(log_likelihood):
        raise TypeError(
            f"log_likelihood={log_likelihood!r} is not callable; give the function itself"
        )
    args = args if isinstance(args, tuple) else (args,)
    space = Space(bounds_of_function(log_likelihood, len(args), bounds, x0))
    cost = LikelihoodCost(log_likelihood, space.naming, args)
    settings = FitSettings(LogLikelihood(), search=search)
    problem = FitProblem(cost, space, settings, lasting(dict(options)))
    return fit_cost(problem, starts_in(space, x0), dict(options))
