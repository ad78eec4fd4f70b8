"""The default method."""

from dataclasses import dataclass
from typing import ClassVar

from valleys.methods._base import Method
from valleys.methods.auto import tuning
from valleys.methods.auto.discrete import lone_switch
from valleys.methods.auto.evidence import Evidence, model_suits_workers
from valleys.methods.auto.modelling import one_proposal
from valleys.methods.auto.plan import CHOICE_PLAN, LANES, PLAN
from valleys.methods.auto.runs import spare_run
from valleys.methods.auto.stages import Plan
from valleys.search.lanes import Lanes, endlessly
from valleys.search.run import Run, Search


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Several cheap searches that fail on different functions, sized by the budget."""

    name = "auto"
    revision = 2
    zooms_above = 0.0
    searches_choices = True
    fills_batches = True
    plan: ClassVar[Plan] = PLAN

    def search(self, run: Run) -> Search[None]:
        plan = CHOICE_PLAN if run.lattice.unordered.any() else self.plan
        return plan.search(self._evidence(run))

    def _evidence(self, run: Run) -> Evidence:
        return Evidence(run, lambda part: self.plan.search(self._evidence(part)))

    def lanes(self, run: Run) -> Lanes:
        known = self._evidence(run)
        if run.lattice.unordered.any():
            run.batch_size = 1
            return Lanes(run, [CHOICE_PLAN.search(known)], endlessly(lambda: lone_switch(known)))
        if model_suits_workers(known):
            run.batch_size = 1 if run.asynchronous else run.workers
            return Lanes(run, [self.plan.search(known)], endlessly(lambda: one_proposal(known)))
        # With uneven times, each point added to a step of a search makes that step wait longer.
        run.batch_size = 1 if run.asynchronous else max(1, run.workers // tuning.LANE_WORKERS)
        return Lanes(
            run, [lane.search(known) for lane in LANES], endlessly(lambda: spare_run(known))
        )
