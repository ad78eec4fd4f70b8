"""The loop of a run: evaluate what the gate hands out, until it has a reason to stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from valleys._arrays import Array
from valleys._progress_bar import ProgressBar
from valleys.engine.gate import Gate
from valleys.engine.options import Options, SearchCount
from valleys.engine.session import Session
from valleys.engine.setup import Setup
from valleys.evaluation.local import LocalEvaluator
from valleys.problem.objective import Objective
from valleys.problem.records import Value
from valleys.results.result import Result, Stop


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback is given after each batch.

    Attributes
    ----------
    x
        The best point so far.
    fun
        Its value.
    nfev
        The evaluations so far.
    phase
        The name of the search that asked for the batch, such as "descent".
    violation
        The sum of what the constraints are missed by at `x`. It is 0 if `x` is feasible.

    Examples
    --------
    >>> valleys.minimize(sum, [(0, 1)] * 2, callback=lambda now: now.fun < 0.1).stop.value
    'callback'
    """

    x: Array
    fun: float
    nfev: int
    phase: str
    violation: float = 0.0


class Evaluator(Protocol):
    """Turns the gate's points into values, in this process or on workers."""

    width: int  # how many points it evaluates at once

    @property
    def remark(self) -> str:
        """What it has to add to the result's message."""

    def evaluate(self, gate: Gate) -> None:
        """Go on until a batch is complete, or the gate has stopped."""

    def probe(self, points: Array) -> list[Value]:
        """Evaluate each row outside the run."""

    def drain(self, gate: Gate) -> None:
        """Wait for the evaluations that are still out."""

    def close(self) -> None: ...


def run_search(fun: Callable[..., Any], bounds: Any, options: Options) -> Result:
    """Run a search to its end. An exception that ends it carries the result so far."""
    if not callable(fun):
        raise TypeError(f"fun={fun!r} is not callable; give the function itself, not its value")
    setup = Setup(_own_bounds(fun) if bounds is None else bounds, options)
    objective = _objective(fun, setup)
    evaluator = _evaluator(objective, setup)
    try:
        session = Session(setup, objective, evaluator.probe, evaluator.width)
    except BaseException:
        evaluator.close()
        raise
    gate = session.gate
    bar = ProgressBar(options.progress, setup.budget or options.time_limit)
    callback = options.callback
    is_first_batch = True
    try:
        evaluator = _with_whole_searches(evaluator, objective, session)
        while gate.stop is None:
            evaluator.evaluate(gate)
            if is_first_batch:
                session.note_first_evaluations()
                is_first_batch = False
            if callback is not None and callback(_progress(gate)):
                gate.stop = gate.stop or Stop.CALLBACK
            gate.check_clock()
            if bar.enabled and bar.due:
                bar.show(*_status(gate))
        evaluator.drain(gate)
        return session.result(evaluator.remark)
    except BaseException as error:
        session.abort(error)
        raise
    finally:
        session.close()
        evaluator.close()
        bar.close(*_status(gate))


def _own_bounds(fun: Any) -> Any:
    """Return the box that a benchmark problem carries, or None."""
    if hasattr(fun, "lower_bounds"):  # COCO
        return np.column_stack([fun.lower_bounds, fun.upper_bounds])
    return getattr(fun, "bounds", None)


def _objective(fun: Callable[..., Any], setup: Setup) -> Objective:
    options = setup.options
    skipped: tuple[type[Exception], ...] = ()
    if options.on_error == "skip":
        skipped = (Exception,)
    elif setup.has_open_ranges:  # The user did not choose how far out a variable is tried.
        skipped = (OverflowError,)
    # A separate function for a gradient that is of no use is not called.
    jac = options.jac if setup.has_gradient and options.jac else options.jac is True
    return Objective(fun, options.args, setup.space.naming, options.vectorized, skipped, jac)


def _evaluator(objective: Objective, setup: Setup) -> Evaluator:
    # The imports that processes need would cost a small run much of its time.
    options = setup.options
    timed = None
    if options.timeout is not None:
        from valleys.evaluation.timeout import WithTimeout

        timed = WithTimeout(objective, options.timeout)
    if options.workers is None or options.workers is map or options.workers == 1:
        return LocalEvaluator(objective, timed)
    from valleys.evaluation.parallel import ParallelEvaluator

    return ParallelEvaluator(objective, options.workers, options.batch_size, timed, setup.noisy)


def _with_whole_searches(evaluator: Evaluator, objective: Objective, session: Session) -> Evaluator:
    """Let workers run whole searches where they may. Without workers, this process stands in."""
    setup = session.gate.setup
    must = session.searches or isinstance(setup.options.batch_size, SearchCount)
    is_local = isinstance(evaluator, LocalEvaluator)
    if not must and (is_local or setup.needs_every_point()):
        return evaluator
    from valleys.evaluation.parallel import ParallelEvaluator
    from valleys.evaluation.workers import PointsOrSearches

    if not isinstance(evaluator, ParallelEvaluator):
        evaluator = ParallelEvaluator(objective, map, 1, None, noisy=False)
    return PointsOrSearches(evaluator, objective, session)


def _progress(gate: Gate) -> Progress:
    incumbent = gate.incumbent()
    phase = str(gate.phase)
    if incumbent.best is None:
        return Progress(np.full(gate.space.size, np.nan), math.nan, incumbent.nfev, phase)
    record = incumbent.best.record
    return Progress(record.x.copy(), record.value, incumbent.nfev, phase, incumbent.best.violation)


def _status(gate: Gate) -> tuple[float, str]:
    """Return how much of the budget or the time is used, and the text beside the bar."""
    now = _progress(gate)
    time_limit = gate.setup.options.time_limit
    completed: float = now.nfev
    if gate.setup.budget is None and time_limit is not None:
        completed = time_limit - (gate.deadline - time.monotonic())
    best = f"infeasible by {now.violation:.3g}" if now.violation else f"best {now.fun:.8g}"
    return completed, f"{best}  {now.nfev:,} evaluations  {now.phase}"
