"""What a plan of `auto` is made of, and how it is carried out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from valleys.methods.auto.features import Features
from valleys.search.lanes import Lanes, endlessly
from valleys.search.portfolio import share_out
from valleys.search.protocol import Publish, Search
from valleys.search.run import Run

Allowance = Callable[[Run], float]  # in evaluations
Move = Callable[[Features, int], Search[object]]  # ends about when `run.used` reaches the number
_PARTS = "opening", "turns", "ending"


def of_budget(part: float) -> Allowance:
    return lambda run: part * run.budget


def of_rest(part: float) -> Allowance:
    return lambda run: part * run.left


@dataclass(frozen=True)
class Stage:
    """Runs once, if its condition holds when its turn comes."""

    name: str
    when: Callable[[Features], bool]
    allowance: Allowance
    move: Move


@dataclass(frozen=True)
class Turn:
    """Runs again and again, for a time in proportion to its weight and to what it gains."""

    name: str
    weight: Callable[[Features], float]
    allowance: Allowance
    move: Move


@dataclass(frozen=True)
class Plan:
    name: str
    opening: tuple[Stage, ...]
    turns: tuple[Turn, ...]
    reserve: Allowance  # for the ending
    ending: tuple[Stage, ...]

    def rows(self) -> Iterator[tuple[str, Stage | Turn]]:
        """Yield each row under a label of its own, such as `main.turns.sweep`."""
        for part in _PARTS:
            names: list[str] = []
            for row in getattr(self, part):
                names.append(row.name)
                repeat = f"-{count}" if (count := names.count(row.name)) > 1 else ""
                yield f"{self.name}.{part}.{row.name}{repeat}", row

    def without(self, label: str) -> "Plan":
        dropped = dict(self.rows()).get(label)
        kept: Any = {p: tuple(r for r in getattr(self, p) if r is not dropped) for p in _PARTS}
        return replace(self, **kept)

    def search(self, features: Features) -> Search[None]:
        run = features.run
        yield from _in_order(features, self.opening)
        end = run.budget - math.floor(self.reserve(run))
        turns = {
            turn.name: (partial(turn.weight, features), partial(_start, features, turn, end))
            for turn in self.turns
        }
        yield from share_out(run, turns, end)
        yield from _in_order(features, self.ending)


@dataclass(frozen=True)
class Schedule:
    """The plans for one kind of problem: one for a single worker, and lanes for several."""

    when: Callable[[Features], bool]
    alone: Plan
    side_by_side: tuple[Plan, ...]
    spare: Callable[[Features], Search[object]]  # for a worker that no lane has a point for
    width: Callable[[Run], int]  # how many points each lane offers at once

    def without(self, label: str) -> "Schedule":
        lanes = tuple(plan.without(label) for plan in self.side_by_side)
        return replace(self, alone=self.alone.without(label), side_by_side=lanes)

    def lanes(self, features: Features) -> Lanes:
        searches = [plan.search(features) for plan in self.side_by_side]
        return Lanes(features.run, searches, endlessly(lambda: self.spare(features)))


def _in_order(features: Features, stages: tuple[Stage, ...]) -> Search[None]:
    for stage in stages:
        if stage.when(features):
            yield Publish(phase=stage.name)
            yield from _start(features, stage, features.run.budget)


def _start(features: Features, row: Stage | Turn, end: int) -> Search[object]:
    run = features.run
    return row.move(features, min(end, run.used + math.ceil(row.allowance(run))))
