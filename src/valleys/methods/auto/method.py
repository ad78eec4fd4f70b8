"""The default method."""

from dataclasses import dataclass
from typing import ClassVar

from valleys.methods._base import Method
from valleys.methods.auto.plan import PLAN
from valleys.methods.auto.stages import Plan
from valleys.search.composition import keep_busy
from valleys.search.run import Run, Search


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Several cheap searches that fail on different functions, sized by the budget."""

    name = "auto"
    revision = 2
    zooms_above = 0.0
    plan: ClassVar[Plan] = PLAN

    def search(self, run: Run) -> Search[None]:
        return keep_busy(run, self.plan.search(run))
