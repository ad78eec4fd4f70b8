"""The default method."""

from dataclasses import dataclass
from typing import ClassVar

from valleys.methods._base import Method
from valleys.methods.auto.plan import CHOICE_PLAN, PLAN
from valleys.methods.auto.stages import Plan
from valleys.search.composition import keep_busy
from valleys.search.run import Run, Search


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Several cheap searches that fail on different functions, sized by the budget."""

    name = "auto"
    revision = 2
    zooms_above = 0.0
    searches_choices = True
    plan: ClassVar[Plan] = PLAN

    def search(self, run: Run) -> Search[None]:
        plan = CHOICE_PLAN if run.lattice.unordered.any() else self.plan
        return keep_busy(run, plan.search(run, self.plan))
