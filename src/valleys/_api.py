"""`minimize`, `maximize` and `find_optima`: check the input once, then drive the loop."""

from __future__ import annotations  # so that `help` shows the types by their short names

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from valleys._arrays import Array
from valleys._checks import real_number, unknown
from valleys._progress_bar import ProgressBar
from valleys.engine.gate import Gate
from valleys.engine.session import Session, Subject, Watcher
from valleys.engine.settings import Settings
from valleys.evaluation.local import LocalEvaluator
from valleys.evaluation.objective import Objective
from valleys.methods._base import Method
from valleys.methods.optima.method import Niching
from valleys.problem.kinds import Bounds, ConstraintsGiven, Workers
from valleys.results.result import Result, Stop


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback is given after each batch.

    Attributes:
        x: The best point so far.
        fun: Its value.
        nfev: The evaluations so far.
        phase: The name of the search that asked for the batch, such as "descent".

    Example:
        >>> valleys.minimize(sum, [(0, 1)] * 2, callback=lambda now: now.fun < 0.1).stop.value
        'callback'
    """

    x: Array
    fun: float
    nfev: int
    phase: str


class Options(TypedDict, total=False):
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
    known: Any
    constraints: ConstraintsGiven
    equality_tolerance: float | None
    tolerance: float | None
    noisy: bool
    asynchronous: bool
    vectorized: bool
    workers: Workers
    batch_size: int | None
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
    known: Any = None,
    constraints: ConstraintsGiven = None,
    equality_tolerance: float | None = None,
    tolerance: float | None = None,
    noisy: bool = False,
    vectorized: bool = False,
    workers: Workers = None,
    batch_size: int | None = None,
    asynchronous: bool = False,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | None = None,
    journal: str | os.PathLike[str] | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the lowest point of `fun` in a box, and list the valleys met on the way.

    Args:
        fun: Called as `fun(x, *args)` with a private 1-D array; returns a real number, or an
            `Outcome` with constraints. Values that are not finite rank last.
        bounds: `(low, high)`, `Log`, `Periodic`, `Integer` or `Choice` for each variable; also
            a (D, 2) array or SciPy's `Bounds`. With a mapping, `fun` gets keyword arguments.
            None or an infinity leaves a side open, and `x0` then gives the scale. With `x0` alone,
            every variable is free. Benchmark problems that carry their own bounds need none.
        args: Further arguments of `fun`.
        jac: True if `fun` returns `(value, gradient)`, or a function of the same arguments that
            returns the gradient. The pair counts as one evaluation. The gradient is an array or a
            tensor in the order of the variables, or a mapping by name.
        budget: The most evaluations. Without one, growing rounds run until they stop paying.
        time_limit: Start no evaluation after so many seconds.
        target: Stop after the batch that reaches this value.
        method: A name, or a settings object from `valleys.methods`.
        seed: An integer or a NumPy `Generator`. Without one, `Result.seed` tells what was drawn.
        x0: A start point, or rows of them, evaluated first.
        known: Earlier evaluations, never repeated or charged: `(points, values)`, a table with a
            column for each variable and `fun`, or the path of such a table or of a journal.
        constraints: Functions that are feasible where every value is ≤ 0, and SciPy's
            `NonlinearConstraint` and `LinearConstraint`.
        equality_tolerance: How far an equality (`lb == ub`) may be missed. By default, a
            millionth of its size, and at most 1e-4.
        tolerance: How far from the best value an optimum may be and still count as global.
            By default it follows the scale of `fun`.
        noisy: The values are random. `x` is then an estimate of the best point, and `fun` and
            `fun_error` are the mean and its standard error over fresh evaluations there.
        vectorized: `fun` takes an (n, D) array and returns n values.
        workers: A number of processes (-1 for all cores), an `Executor`, a Dask client, a
            `multiprocessing.Pool`, or a function like `map`.
        batch_size: How many evaluations can usefully run at once; by default, the workers.
        asynchronous: Give a free worker a new point at once, for evaluations of uneven length.
            The result then depends on the order in which they finish.
        on_error: "raise", or "skip" to count an exception in `fun` as a failure and go on.
        timeout: Seconds for one evaluation, after which it is ended and counts as a failure. `fun`
            then runs in a child process, so what it changes in memory is not seen here.
        journal: A file that records every evaluation. The same call again resumes from it.
        callback: Called with a `Progress` after each batch; a true return stops the run.
        progress: Whether to show a bar. By default, only for long runs in a terminal or notebook.

    An exception that ends the run, Ctrl-C included, carries the best so far as `.result`.

    Example:
        >>> def wavy(a, b):
        ...     return a**2 + b**2 - 5 * np.cos(3 * (a - 2))
        >>> found = valleys.minimize(wavy, {"a": (-9, 9), "b": (-9, 9)}, budget=2000, seed=0)
        >>> round(found.fun, 3), round(found.params["a"], 3)
        (-4.991, -0.09)
    """
    return run_search(maximize=False, **locals())


def maximize(
    fun: Callable[..., Any], bounds: Bounds | None = None, **options: Unpack[Options]
) -> Result:
    """Find the highest point of `fun`. The arguments are those of `minimize`.

    Example:
        >>> valleys.maximize(lambda x: np.sin(x[0]), [(0, 6)], budget=100).x.round(3)
        array([1.571])
    """
    return run_search(fun=fun, bounds=bounds, maximize=True, **with_defaults(options))


def find_optima(
    fun: Callable[..., Any],
    bounds: Bounds | None = None,
    *,
    maximize: bool = False,
    gap: float = 0.0,
    **options: Unpack[Options],
) -> Result:
    """Find every valley that is as deep as the best, or within `gap` of it: see `Result.optima`.

    The other arguments are those of `minimize`. There is one method, so `method` stays "auto".

    Example:
        >>> found = valleys.find_optima(lambda x: np.cos(x[0]), [(0, 17)], budget=1000, seed=0)
        >>> sorted(round(one.x.item(), 2) for one in found.optima)
        [3.14, 9.42, 15.71]
    """
    settings = with_defaults(options)
    if settings["method"] != "auto":
        raise ValueError(
            f"method={settings['method']!r} seeks one optimum; leave it out, or call minimize"
        )
    if settings["noisy"]:
        raise ValueError("noisy=True seeks one optimum; call minimize, or average inside fun")
    settings["method"] = Niching(gap=gap)
    return run_search(fun=fun, bounds=bounds, maximize=maximize, **settings)


_DEFAULTS: dict[str, Any] = dict(minimize.__kwdefaults__ or {})


def with_defaults(options: Options) -> dict[str, Any]:
    for name in options.keys() - _DEFAULTS.keys():
        raise TypeError(unknown("argument", name, _DEFAULTS))
    return {**_DEFAULTS, **options}


def _own_bounds(fun: Any) -> Any:
    if hasattr(fun, "lower_bounds"):  # COCO
        return np.column_stack([fun.lower_bounds, fun.upper_bounds])
    return getattr(fun, "bounds", None)


def run_search(
    *,
    fun: Callable[..., Any],
    bounds: Any,
    args: tuple[Any, ...],
    jac: Callable[..., Any] | bool | None,
    vectorized: bool,
    workers: Any,
    on_error: str,
    timeout: float | None,
    journal: str | os.PathLike[str] | None,
    callback: Callable[[Progress], Any] | None,
    progress: bool | None,
    **search: Any,
) -> Result:
    if not callable(fun):
        raise TypeError(f"fun={fun!r} is not callable; give the function itself, not its value")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback={callback!r} is not callable; give a function of one argument")
    if on_error not in ("raise", "skip"):
        raise ValueError(unknown("on_error", on_error, ["raise", "skip"]))
    if not (callable(jac) or jac is None or isinstance(jac, bool | np.bool)):
        raise TypeError(
            f"jac={jac!r} is not a gradient; give a function, or True if fun returns (value,"
            " gradient). Without it, differences are taken where they pay"
        )
    jac = jac if callable(jac) else bool(jac)
    bounds = _own_bounds(fun) if bounds is None else bounds
    settings = Settings(bounds, has_gradient=jac is not False, **search)
    jac = jac if settings.has_gradient else jac is True  # a function of no use is not called
    # The user did not choose how far out a variable without limits is tried.
    skipped: tuple[type[Exception], ...] = (OverflowError,) if settings.roams else ()
    skipped = (Exception,) if on_error == "skip" else skipped
    args = args if isinstance(args, tuple) else (args,)
    objective = Objective(fun, args, settings.space.naming, vectorized, skipped, jac)
    evaluator = _evaluator(objective, workers, settings, timeout)
    subject = Subject(
        inputs=[fun, args, jac],
        probe=evaluator.probe,
        label=getattr(fun, "_journal_label", None),  # Our own objectives say what they are.
        watcher=_watcher(fun, settings),
    )
    try:
        session = Session(settings, subject, journal, evaluator.width)
    except BaseException:
        evaluator.close()
        raise
    gate = session.gate
    bar = ProgressBar(progress, settings.budget or settings.time_limit)
    is_first_batch = True
    try:
        while gate.stop is None:
            evaluator.evaluate(gate)
            if is_first_batch:
                session.note_first_evaluations()
                is_first_batch = False
            if callback is not None and callback(_progress(gate)):
                gate.stop = gate.stop or Stop.CALLBACK
            gate.check_clock()
            if bar.enabled and bar.due:
                bar.show(*_status(gate, settings))
        evaluator.drain(gate)
        return session.result(evaluator.remark)
    except BaseException as error:
        session.abort(error)
        raise
    finally:
        session.close()
        evaluator.close()
        bar.close(*_status(gate, settings))


def _watcher(fun: Any, settings: Settings) -> Watcher | None:
    """An external program that keeps the best folder is told how its points are judged."""
    if (review := getattr(fun, "_review_folders", None)) is None:
        return None
    named = settings.space.naming.params
    return lambda *lists: review(*([named(record.x) for record in one] for one in lists))


def _evaluator(
    objective: Objective, workers: Any, settings: Settings, timeout: float | None
) -> Any:
    """The imports that processes need would cost a small run much of its time."""
    timed = None
    if timeout is not None:
        from valleys.evaluation.timed import Timed

        timed = Timed(objective, real_number("timeout", timeout, 0))
    if workers is None or workers is map or workers == 1:
        return LocalEvaluator(objective, timed)
    from valleys.evaluation.parallel import ParallelEvaluator

    return ParallelEvaluator(objective, workers, settings.batch_size, timed, settings.noisy)


def _progress(gate: Gate) -> Progress:
    standing = gate.standing()
    nfev = standing.nfev
    best = standing.best
    if best is None:
        return Progress(np.full(gate.space.size, np.nan), math.nan, nfev, gate.phase)
    return Progress(best.record.x.copy(), best.record.value, nfev, gate.phase)


def _status(gate: Gate, settings: Settings) -> tuple[float, str]:
    now = _progress(gate)
    completed: float = now.nfev
    if settings.budget is None and settings.time_limit is not None:
        completed = settings.time_limit - (gate.deadline - time.monotonic())
    return completed, f"best {now.fun:.8g}  {now.nfev:,} evaluations  {now.phase}"
