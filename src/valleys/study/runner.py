"""Computes the runs that a study folder still lacks."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from valleys._progress_bar import ProgressBar
from valleys.evaluation.executors import count_workers
from valleys.evaluation.pool import Pool
from valleys.study.plan import Study, Task
from valleys.study.store import Store
from valleys.study.trial import Trace, run_trial


class Tally(NamedTuple):
    stored: int
    computed: int
    failures: dict[Task, BaseException]


def _outcomes(study: Study, tasks: list[Task], workers: Any) -> Iterator[tuple[Task, Any]]:
    if workers != 1:
        with contextlib.closing(Pool(functools.partial(run_trial, study), workers)) as pool:
            yield from pool.results({task: task for task in tasks})
        return
    for task in tasks:
        try:
            yield task, run_trial(study, task)
        except (Exception, SystemExit) as error:
            yield task, error


def run_study(study: Study, folder: Path, workers: Any = 1, progress: bool | None = None) -> Tally:
    """Make the missing and the failed runs, and store each as it ends."""
    count_workers(workers)
    with contextlib.closing(Store(folder, writing=True)) as store:
        for label, kept in store.enrol(study).items():
            message = f"{label} has been revised, so its stored runs are now labelled {kept!r}"
            warnings.warn(message, stacklevel=1)
        finished = store.finished()
        planned = list(study.tasks())
        tasks = [task for task in planned if task not in finished]
        failures: dict[Task, BaseException] = {}
        bar = ProgressBar(progress, sum(task.dim**2 for task in tasks))
        work = 0
        text = ""
        try:
            for count, (task, outcome) in enumerate(_outcomes(study, tasks, workers), 1):
                store.add(task, study.seed_of(task), outcome)
                if not isinstance(outcome, Trace):
                    failures[task] = outcome
                work += task.dim**2  # about how a run's time grows, for the estimate of time left
                text = f"{count:,} of {len(tasks):,} runs, {len(failures)} failed"
                if bar.due:
                    bar.show(work, text)
        finally:
            bar.close(work, text)
    return Tally(len(planned) - len(tasks), len(tasks) - len(failures), failures)
