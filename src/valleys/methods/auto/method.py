"""The default method."""

from dataclasses import dataclass
from typing import ClassVar

from valleys.methods._base import Method
from valleys.methods.auto.evidence import Evidence
from valleys.methods.auto.plan import SCHEDULES
from valleys.methods.auto.stages import Schedule
from valleys.search.lanes import Lanes
from valleys.search.run import Run, Search


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Several cheap searches that fail on different functions, sized by the budget."""

    name = "auto"
    revision = 3
    zooms_above = 0.0
    searches_choices = True
    fills_batches = True
    descends = True
    schedules: ClassVar[tuple[Schedule, ...]] = SCHEDULES

    def search(self, run: Run) -> Search[None]:
        evidence = Evidence(run, self.search)
        return self._schedule(evidence).alone.search(evidence)

    def lanes(self, run: Run) -> Lanes:
        evidence = Evidence(run, self.search)
        return self._schedule(evidence).lanes(evidence)

    def _schedule(self, evidence: Evidence) -> Schedule:
        return next(schedule for schedule in self.schedules if schedule.when(evidence))
