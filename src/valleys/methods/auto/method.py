"""The default method."""

from dataclasses import dataclass
from typing import ClassVar

from valleys.methods.auto.features import Features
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
        features = Features(run, self.search)
        return self._schedule(features).alone.search(features)

    def lanes(self, run: Run) -> Lanes:
        features = Features(run, self.search)
        return self._schedule(features).lanes(features)

    def lane_width(self, run: Run) -> int:
        # With uneven times, each point added to a step of a search makes that step wait longer.
        return 1 if run.asynchronous else self._schedule(Features(run, self.search)).width(run)

    def _schedule(self, features: Features) -> Schedule:
        return next(schedule for schedule in self.schedules if schedule.when(features))
