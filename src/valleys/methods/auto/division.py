"""Divides a budget into whole searches, for workers on which single points would not pay.

A few long tasks each run the whole of `auto`. The other workers run bred restarts, and a last task
polishes the best point. Results are taken in the order in which their tasks were made, and only
when the next task needs them. So the tasks do not depend on which worker is the quicker.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from valleys.methods.auto import descents, tuning
from valleys.methods.auto.features import Features, is_plain
from valleys.methods.auto.method import Auto
from valleys.methods.auto.minima import Minima
from valleys.methods.method import Method, Traits
from valleys.search.protocol import Phase, Point, Search, in_phase
from valleys.search.restart import Restart
from valleys.search.run import Run


@dataclass(frozen=True, kw_only=True)
class OneRestart(Method):
    """A restart as a run of its own."""

    name = "restart"
    traits = Traits(measures_answer=True)  # The last task does so for all.
    restart: Restart

    def search(self, run: Run) -> Search[None]:
        yield from in_phase(Phase.BREEDING, self.restart.search(run))


@dataclass(frozen=True, kw_only=True)
class Polish(Method):
    """The end of `auto`, as a run of its own from a known point."""

    name = "polish"
    traits = Auto.traits

    def search(self, run: Run) -> Search[None]:
        return in_phase(Phase.POLISH, descents.polish(Features(run, Auto().search), run.budget))


class Task(NamedTuple):
    """A search for one worker. It may know one point, in the cube, from an earlier task."""

    number: int
    method: Method
    allowance: int
    seed: int
    start: Point | None = None


def long_share(run: Run, budget: float, workers: int) -> float:
    """Return the share of a budget that each long task gets, which bounds the gain in speed."""
    even = tuning.LONG_SHARE / workers
    return max(even, min(tuning.LONG_WANTED * run.dim / budget, tuning.LONGEST_SHARE))


class Division:
    """Makes the tasks of a run, one budget after another."""

    def __init__(self, run: Run, workers: int, seed: int) -> None:
        self._run = run
        self._workers = workers
        self._rng = np.random.Generator(np.random.SFC64([seed, workers]))
        self._minima = Minima(run)
        self.best = run.best
        self._count = 0
        self._whole = 0  # the budgets so far
        self._left = 0  # of them, which no task holds
        self._reserve = 0  # for the last task
        self._long: deque[int] = deque()  # allowances that have no task yet
        self._restarts: deque[Task] = deque()  # those whose results have not been taken
        self._others: deque[Task] = deque()
        self._results: dict[int, tuple[Point, int]] = {}

    def extend(self, budget: int) -> None:
        """Plan for further evaluations, once the earlier ones are all spent."""
        run = self._run
        self._whole += budget
        self._reserve = math.ceil(
            min(tuning.POLISH_SHARE * budget, tuning.POLISH_LONGEST * run.dim)
        )
        self._left = budget - self._reserve
        share = long_share(run, budget, self._workers)
        count = math.ceil(self._workers / tuning.WORKERS_PER_LONG_TASK)
        if not is_plain(run):  # A restart knows nothing of constraints or integers.
            count = self._workers
        for _ in range(count):
            self._long.append(allowance := min(math.ceil(share * budget), self._left))
            self._left -= allowance

    @property
    def is_spent(self) -> bool:
        """Whether every task of the budgets so far has been made, and has ended."""
        return not (self._left or self._reserve or self._long or self._restarts or self._others)

    def note(self, task: Task, best: Point, spent: int) -> None:
        """Hear of a task's end."""
        self._results[task.number] = best, spent

    def next_task(self) -> Task | None:
        """Return a task, or None if the next one waits for a result."""
        while self._long:
            if allowance := self._long.popleft():
                return self._new(self._others, Auto(), allowance)
        while not self._has_room_for_a_restart() and (self._restarts or self._others):
            if not self._take_result(self._restarts or self._others):
                return None
        if self._has_room_for_a_restart():
            done = 1 - self._left / self._whole
            restart = self._minima.restart(self._rng, done, self._left, self.best.f)
            self._left -= restart.allowance
            return self._new(self._restarts, OneRestart(restart=restart), restart.allowance)
        allowance = self._left + self._reserve
        self._left = 0
        self._reserve = 0
        if not allowance:
            return None
        # More than a polish can use is left only where a long task was lost with its worker.
        is_short = allowance < tuning.POLISH_MOST * self._whole and self.best.f < math.inf
        return self._new(self._others, Polish() if is_short else Auto(), allowance)

    def _has_room_for_a_restart(self) -> bool:
        may_run_ahead = len(self._restarts) < tuning.RESTARTS_AHEAD * self._workers
        is_affordable = self._left >= tuning.SHORTEST_RESTART * self._run.dim
        return may_run_ahead and is_affordable and is_plain(self._run)

    def _take_result(self, tasks: deque[Task]) -> bool:
        """Take in the result of the oldest of these tasks. Returns False if it has none yet."""
        if tasks[0].number not in self._results:
            return False
        task = tasks.popleft()
        best, spent = self._results.pop(task.number)
        self._minima.add(best)
        self.best = min(self.best, best, key=lambda point: point.f)
        if spent:  # or a task that can do nothing would be made for ever
            self._left += max(task.allowance - spent, 0)
        return True

    def _new(self, tasks: deque[Task], method: Method, allowance: int) -> Task:
        """Make a task. Of the long ones that run side by side, only the first knows the best."""
        knows_the_best = tasks is self._others and not tasks and self.best.f < math.inf
        start = self.best if knows_the_best else None
        tasks.append(Task(self._count, method, allowance, int(self._rng.integers(1 << 32)), start))
        self._count += 1
        return tasks[-1]
