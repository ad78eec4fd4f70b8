"""`minimize`, `maximize` and `find_optima`."""

from __future__ import annotations  # so that `help` shows the types by their short names

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from valleys._docstrings import with_parameters_of
from valleys.engine.options import Options
from valleys.evaluation.loop import Progress, run_search
from valleys.methods.method import Method
from valleys.methods.optima.method import Niching
from valleys.problem.kinds import Bounds, ConstraintsGiven, Workers
from valleys.results.result import Result


class SearchOptions(TypedDict, total=False):
    """The keyword arguments that the three functions share. `minimize` describes them."""

    args: tuple[Any, ...]
    jac: Callable[..., Any] | bool | None
    budget: float | None
    time_limit: float | None
    timeout: float | None
    target: float | None
    method: str | Method
    seed: int | np.random.Generator | None
    x0: Any
    sigma0: Any
    ftol: float | None
    known: Any
    constraints: ConstraintsGiven
    equality_tolerance: float | None
    tolerance: float | None
    noisy: bool
    asynchronous: bool
    vectorized: bool
    workers: Workers
    batch_size: int | str | None
    on_error: Literal["raise", "skip"]
    journal: str | os.PathLike[str] | None
    callback: Callable[[Progress], Any] | None
    progress: bool | None


def minimize(
    fun: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Any] | bool | None = None,
    budget: float | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    method: str | Method = "auto",
    seed: int | np.random.Generator | None = None,
    x0: Any = None,
    sigma0: Any = None,
    ftol: float | None = None,
    known: Any = None,
    constraints: ConstraintsGiven = None,
    equality_tolerance: float | None = None,
    tolerance: float | None = None,
    noisy: bool = False,
    vectorized: bool = False,
    workers: Workers = None,
    batch_size: int | str | None = None,
    asynchronous: bool = False,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | None = None,
    journal: str | os.PathLike[str] | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the lowest point of `fun` in a box, and list the valleys met on the way.

    It needs no gradient, no start and no tuning. Bad input raises `ValueError` or `TypeError`
    before anything is evaluated. An exception that ends the run, Ctrl-C included, carries the best
    so far as its attribute `result`.

    Parameters
    ----------
    fun
        The objective. It is called as `fun(x, *args)` with an array of its own, or with keyword
        arguments if the variables have names. It returns a real number, or an `Outcome` with
        constraints. Values that are not finite rank last.
    bounds
        An entry for each variable: `(low, high)`, `Log`, `Periodic`, `Integer`, `Stepped` or
        `Choice`. A (D, 2) array, SciPy's `Bounds` or one `Array` will do too. A mapping gives the
        variables names, and a name may stand for an `Array` or a list of entries. Both ends are
        included, and equal ends fix a variable. None or an infinity leaves a side open, and `x0`
        then gives the scale. With `x0` and no bounds, every variable is free. A benchmark problem
        brings its own.
    args
        Further arguments of `fun`.
    jac
        True if `fun` returns `(value, gradient)`, or a function of the same arguments that returns
        the gradient. The pair counts as one evaluation. The gradient is an array or a tensor in the
        order of the variables, or a mapping by name.
    budget
        The most evaluations. The search plans by it. Without one, rounds of growing length run
        until they stop gaining.
    time_limit
        The seconds after which no evaluation starts.
    target
        The run stops after the batch that reaches this value.
    method
        A name such as "auto" or "kbp-laf-cmaes", or a settings object from `valleys.methods`.
    seed
        An integer or a NumPy `Generator`. Without one, `Result.seed` tells what was drawn.
    x0
        A start, or rows of starts, to be evaluated first. A mapping, a series or a table goes by
        name, with a `Choice` as its option.
    sigma0
        How far from `x0` to look first, in the variables' own units: one number, or one for each,
        in order or by name. That look takes half of the budget at most, and the whole box follows.
    ftol
        Gains under this share of the value's size are not worth evaluations. Descents end there,
        and a run without a budget ends as soon as several searches agree.
    known
        Earlier evaluations, which are neither repeated nor charged: `(points, values)`, a table
        with a column for each variable and `fun`, or the path of such a table or of a journal.
    constraints
        Functions that are feasible where every value is ≤ 0, and SciPy's `NonlinearConstraint`,
        `LinearConstraint` and dictionaries. A mapping of them gives each a name, and so does a
        function that returns a mapping.
    equality_tolerance
        How far an equality (`lb == ub`) may be missed. By default it is a millionth of the
        equality's size, and at most 1e-4.
    tolerance
        How far from the best value an optimum may be and still count as its equal. By default it
        follows the scale of `fun`.
    noisy
        Whether the values are random. `x` is then an estimate of the best point, and `fun` and
        `fun_error` are the mean and its standard error over fresh evaluations there.
    vectorized
        Whether `fun` takes an (n, D) array, or a column for each name, and returns n values.
    workers
        A number of processes (-1 for all cores), an `Executor`, a Dask client, a
        `multiprocessing.Pool`, or a function like `map`.
    batch_size
        How many evaluations can usefully run at once. By default it is the number of workers, and
        `minimize` sends them whole searches where `fun` is too cheap for single points to pay. A
        text such as "8 searches" asks for that outright.
    asynchronous
        Whether a free worker gets a new point at once, which suits evaluations of uneven length.
        The result then depends on the order in which they finish.
    on_error
        "raise", or "skip" to count an exception in `fun` as a failure and go on.
    timeout
        The seconds after which one evaluation is ended, and counts as a failure. `fun` then runs in
        a child process, so what it changes in memory is not seen here.
    journal
        A file that records every evaluation. The same call again resumes from it.
    callback
        It is called with a `Progress` after each batch, and a true return stops the run.
    progress
        Whether to show a bar on stderr. By default it appears after two seconds, in a terminal or a
        notebook.

    Returns
    -------
    Result
        The best point found, the other valleys, and the evidence for the answer.

    Examples
    --------
    >>> def wavy(a, b):
    ...     return a**2 + b**2 - 5 * np.cos(3 * (a - 2))
    >>> found = valleys.minimize(wavy, {"a": (-9, 9), "b": (-9, 9)}, budget=2000, seed=0)
    >>> round(found.fun, 3), round(found.params["a"], 3)
    (-4.991, -0.09)
    """
    arguments = dict(locals())
    del arguments["fun"], arguments["bounds"]
    return run_search(fun, bounds, Options(**arguments))


@with_parameters_of(minimize, SearchOptions.__annotations__)
def maximize(
    fun: Callable[..., Any], bounds: Bounds | None = None, **options: Unpack[SearchOptions]
) -> Result:
    """Find the highest point of `fun` in a box, and list the peaks met on the way.

    Parameters
    ----------
    target
        The run stops after the batch that reaches this value or a higher one.

    Returns
    -------
    Result
        The best point found, with its value in the sign of `fun`.

    Examples
    --------
    >>> valleys.maximize(lambda x: np.sin(x[0]), [(0, 6)], budget=100).x.round(3)
    array([1.571])
    """
    return run_search(fun, bounds, Options.of(options, maximize=True))


@with_parameters_of(
    minimize, [name for name in SearchOptions.__annotations__ if name not in ("method", "noisy")]
)
def find_optima(
    fun: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    maximize: bool = False,
    gap: float = 0.0,
    **options: Unpack[SearchOptions],
) -> Result:
    """Find every valley that is as deep as the best, or within `gap` of it.

    It needs no niche radius and no count of optima.

    Parameters
    ----------
    maximize
        Whether to seek peaks in place of valleys.
    gap
        How far from the best value a local optimum may be and still be listed. An infinite gap asks
        for all of them.

    Returns
    -------
    Result
        Its `optima` lists the valleys, and its `message` says whether more are likely.

    Examples
    --------
    >>> found = valleys.find_optima(lambda x: np.cos(x[0]), [(0, 17)], budget=1000, seed=0)
    >>> sorted(round(one.x.item(), 2) for one in found.optima)
    [3.14, 9.42, 15.71]
    """
    checked = Options.of(options, maximize=maximize)
    if checked.method.name != "auto":
        raise ValueError(
            f"method={options['method']!r} seeks one optimum; leave it out, or call minimize"
        )
    if checked.noisy:
        raise ValueError("noisy=True seeks one optimum; call minimize, or average inside fun")
    return run_search(fun, bounds, replace(checked, method=Niching(gap=gap)))
