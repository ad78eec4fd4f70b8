"""What a method is."""

import abc
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from valleys.search.lanes import Lanes, endlessly, near_the_best
from valleys.search.run import Run, Search

VAST = 1e10  # a side above which the cube cannot resolve six decimals


@dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """Frozen settings, and the search that they describe."""

    name: ClassVar[str]
    revision: ClassVar[int] = 1  # raised when its search changes, so that no study mixes the two
    ends_by_itself: ClassVar[bool] = False  # then it needs no rounds when there is no budget
    fills_batches: ClassVar[bool] = False  # by its `lanes`; or it keeps its own populations
    searches_choices: ClassVar[bool] = False  # without taking unordered options for neighbours
    measures_answer: ClassVar[bool] = False  # so the gate need not repeat its best point
    descends: ClassVar[bool] = False  # so it has a use for a gradient
    # The side of a box above which the gate looks for an optimum too near zero for the cube to
    # resolve. Published methods are left alone in any ordinary box.
    zooms_above: ClassVar[float] = VAST

    @abc.abstractmethod
    def search(self, run: Run) -> Search[None]:
        """Spend one round. The gate ends the generator when `run.budget` is used."""

    def lanes(self, run: Run) -> Lanes:
        """The same round as searches side by side, for when workers must not wait."""
        return Lanes(run, [self.search(run)], endlessly(lambda: near_the_best(run)))

    def listed_gap(self) -> float | None:
        """How far above the best a listed valley may lie, if finding valleys is the aim."""
        return None

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, **asdict(self)}
