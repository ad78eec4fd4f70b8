"""The default method."""

from dataclasses import dataclass
from typing import ClassVar

from valleys.methods.auto.evidence import Evidence
from valleys.methods.auto.plan import SCHEDULES
from valleys.methods.auto.stages import Schedule
from valleys.methods.method import Method, Traits
from valleys.search.lanes import Lanes
from valleys.search.protocol import Search
from valleys.search.run import Run


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Several cheap searches that fail on different functions, sized by the budget."""

    name = "auto"
    revision = 4
    traits = Traits(has_lanes=True, uses_gradient=True, searches_choices=True, zooms_above=0.0)
    schedules: ClassVar[tuple[Schedule, ...]] = SCHEDULES

    def search(self, run: Run) -> Search[None]:
        evidence = Evidence(run, self.search)
        return self._schedule(evidence).alone.search(evidence)

    def lanes(self, run: Run) -> Lanes:
        evidence = Evidence(run, self.search)
        return self._schedule(evidence).lanes(evidence)

    def lane_width(self, run: Run) -> int:
        # With uneven times, each point added to a step of a search makes that step wait longer.
        return 1 if run.asynchronous else self._schedule(Evidence(run, self.search)).width(run)

    def _schedule(self, evidence: Evidence) -> Schedule:
        return next(schedule for schedule in self.schedules if schedule.when(evidence))
