"""What a method is: frozen settings, and the search that they describe."""

import abc
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from valleys.search.lanes import Lanes, endlessly, near_the_best
from valleys.search.protocol import Search
from valleys.search.run import Run

VAST = 1e10  # a side above which the cube cannot resolve six decimals


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a method declares of itself. The defaults suit one that only compares values.

    Attributes
    ----------
    has_lanes
        With several workers it runs as its `lanes`, and not by its own populations.
    uses_gradient
        It has a use for the user's gradient.
    searches_choices
        It does not take unordered options for neighbours.
    ends_by_itself
        Without a budget it needs no rounds of growing length.
    measures_answer
        It measures its own answer, so the engine need not repeat the best point.
    zooms_above
        The side of a box above which the engine looks for an optimum that is too near zero for the
        cube to resolve. Published methods are left alone in any ordinary box.
    """

    has_lanes: bool = False
    uses_gradient: bool = False
    searches_choices: bool = False
    ends_by_itself: bool = False
    measures_answer: bool = False
    zooms_above: float = VAST


@dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """The base of every method. Its dataclass fields are its settings.

    Attributes
    ----------
    name
        As journals and studies record it.
    revision
        Raise it when the search changes, so that no study or benchmark mixes the two.
    traits
        What the engine may ask of it.
    """

    name: ClassVar[str]
    revision: ClassVar[int] = 1
    traits: ClassVar[Traits] = Traits()

    @abc.abstractmethod
    def search(self, run: Run) -> Search[None]:
        """Spend one round. The engine drops the generator when `run.budget` is used."""

    def lanes(self, run: Run) -> Lanes:
        """Return the same round as searches side by side, for when workers must not wait."""
        return Lanes(run, [self.search(run)], endlessly(lambda: near_the_best(run)))

    def lane_width(self, run: Run) -> int:
        """Return how many points each lane should offer at once, which becomes `run.batch_size`."""
        return run.batch_size

    def listed_gap(self) -> float | None:
        """Return how far above the best a listed valley may lie, if finding valleys is the aim."""
        return None

    def describe(self) -> dict[str, Any]:
        """Return the name and the settings, as plain data."""
        return {"name": self.name, **asdict(self)}
