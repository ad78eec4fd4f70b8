"""Ask and tell, for people who run their own loop."""

from __future__ import annotations  # so that `help` shows the types by their short names

import os
import threading
import warnings
from typing import Any, Literal, NoReturn, Self, overload

import numpy as np

from valleys._arrays import Array
from valleys._checks import switch, whole_number
from valleys._docstrings import with_parameters_of
from valleys.api import minimize
from valleys.engine.batch import Batch
from valleys.engine.options import Options
from valleys.engine.pending import Pending, Place
from valleys.engine.session import Session
from valleys.engine.setup import Setup
from valleys.methods.method import Method
from valleys.problem.kinds import Bounds, ConstraintsGiven
from valleys.problem.outcomes import as_rows
from valleys.problem.points import as_numbers, as_points
from valleys.results.result import Result, Stop


@with_parameters_of(minimize)
class Optimizer:
    """The search of `minimize`, with the evaluations left to you. It is safe across threads.

    Call `ask` for points and `tell` with their values, until `done`. A journal stays locked until
    then, or until `close`.

    Parameters
    ----------
    batch_size
        How many points can usefully be evaluated at once.
    maximize
        Whether to seek the highest value.
    asynchronous
        Whether `ask` gives new points while earlier ones are still pending.

    Examples
    --------
    >>> optimizer = valleys.Optimizer([(-3, 3)] * 2, budget=300, seed=0)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(points, [np.sum((x - 1) ** 2) for x in points])
    >>> optimizer.result.x.round(3)
    array([1., 1.])
    """

    def __init__(
        self,
        bounds: Bounds | None = None,
        *,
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
        batch_size: int | None = None,
        journal: str | os.PathLike[str] | None = None,
        maximize: bool = False,
        noisy: bool = False,
        asynchronous: bool = False,
    ) -> None:
        arguments = dict(locals())
        del arguments["self"], arguments["bounds"]
        self._session = Session(Setup(bounds, Options(**arguments)))
        self._lock = threading.RLock()
        self._gate = self._session.gate
        self._pending = Pending(self._session.gate)
        self._keep_up()

    def _keep_up(self) -> None:
        """Release the journal once the run has stopped and no point is out."""
        gate = self._gate
        gate.check_clock()
        has_points_out = any(batch.next_row > min(batch.waiting()) for batch in gate.open)
        if gate.stop and not has_points_out:
            self._session.close()

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        with self._lock:
            self._keep_up()
            return self._gate.stop is not None

    @property
    def result(self) -> Result:
        """The result so far, at any time."""
        with self._lock:
            return self._session.result()

    @overload
    def ask(self, n: int | None = None, named: Literal[False] = False) -> Array: ...

    @overload
    def ask(self, n: int | None = None, *, named: Literal[True]) -> list[dict[str, Any]]: ...

    def ask(self, n: int | None = None, named: bool = False) -> Array | list[dict[str, Any]]:
        """Return up to `n` new points. It never waits.

        There are none once the run is done, or while the search needs the pending values. With
        `asynchronous`, there are `n` for as long as the budget lasts.

        Parameters
        ----------
        n
            The most points. By default, all that the search has ready.
        named
            Return each point as a dict by name, with a `Choice` as its option.

        Returns
        -------
        ndarray or list of dict
            An array with a row for each point, or a list of dicts. `tell` takes either back.
        """
        space = self._gate.space
        if switch("named", named) and not space.names:
            raise ValueError(
                "named=True needs variables with names; give bounds as a mapping, such as"
                " {'rate': (0, 1)}"
            )
        rows = self._rows(n)
        return [space.naming.params(x) for x in rows] if named else rows

    def _rows(self, n: int | None) -> Array:
        with self._lock:
            gate = self._gate
            parts = [np.empty((0, self._gate.space.size))]
            left = gate.run.workers if gate.run.asynchronous else None
            left = left if n is None else whole_number("n", n, 0)
            while left != 0 and not self.done and (work := gate.hand_out(left)):
                parts.append(work[0].points[list(work[1])])
                left = left and left - len(work[1])
            self._keep_up()
            return np.concatenate(parts)

    def tell(self, points: Any, values: Any) -> None:
        """Report values, for any of the asked points in any order.

        Parameters
        ----------
        points
            Rows or dicts, as `ask` has given them. They may have been rounded to six digits or
            more, as by a spreadsheet. Any other point is added as known, and is not charged.
        values
            A number or an `Outcome` for each point. NaN marks a failure.
        """
        with self._lock:
            gate = self._gate
            # A batch that these very values open cannot have been asked for yet.
            open_before = None if gate.run.asynchronous else set(gate.open)
            rows = as_numbers(gate.space, "points", points)
            told = as_rows(values, len(rows), "values is")
            nearest = gate.space.nearest(rows)
            if not ((rows == nearest).all() and np.isfinite(rows).all()):
                # This refuses a point outside the space, unless rounding has put it there.
                as_points(gate.space, "points", [x for x in rows if not self._was_asked(x)])
            try:
                for x, value in zip(nearest, told, strict=True):
                    if place := self._place_of(x, open_before):
                        gate.take_back(*place, value)
                    else:
                        gate.tell(x, value)
            except BaseException as error:
                self._session.abort(error)
                raise
            self._keep_up()

    def _was_asked(self, x: Array) -> bool:
        rounding = self._pending.rounded(x)
        return rounding is not None and rounding[1]

    def _place_of(self, x: Array, among: set[Batch] | None) -> Place | None:
        """Return the open row that a told point stands for, or None."""
        if among is not None and among.isdisjoint(self._gate.open):
            return None
        if place := self._pending.exactly(x):
            return place
        place, has_enough_digits = self._pending.rounded(x) or (None, True)
        if not has_enough_digits:
            warnings.warn(
                f"{x.tolist()} is an asked point with too few digits, so it is added as known and"
                " the asked one stays pending; keep at least six digits",
                stacklevel=3,
            )
        return place if has_enough_digits else None

    def close(self) -> None:
        """End the run and release its journal."""
        with self._lock:
            self._gate.stop = self._gate.stop or Stop.INTERRUPTED
            self._session.close()

    def __getstate__(self) -> NoReturn:
        raise TypeError(
            "an Optimizer cannot be pickled or copied, since its search is under way; give it"
            " journal='run.jsonl', and the same call resumes from that file in any process"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()
