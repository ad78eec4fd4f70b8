"""What a plan is made of, and how it is carried out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from valleys.methods.auto.evidence import Evidence
from valleys.search.portfolio import share_out
from valleys.search.run import Run, Search

Allowance = Callable[[Run], float]  # in evaluations
Move = Callable[[Evidence, int], Search[object]]  # ends about when `run.used` reaches the number


def of_budget(part: float) -> Allowance:
    return lambda run: part * run.budget


def of_rest(part: float) -> Allowance:
    return lambda run: part * run.left


@dataclass(frozen=True)
class Stage:
    """Runs once, if its condition holds when its turn comes."""

    name: str
    when: Callable[[Evidence], bool]
    allowance: Allowance
    move: Move


@dataclass(frozen=True)
class Turn:
    """Runs again and again, for a time in proportion to its weight and to what it gains."""

    name: str
    weight: Callable[[Evidence], float]
    allowance: Allowance
    move: Move


@dataclass(frozen=True)
class Plan:
    opening: tuple[Stage, ...]
    turns: tuple[Turn, ...]
    turns_end: float  # the part of the budget after which the ending starts
    ending: tuple[Stage, ...]

    def without(self, name: str) -> "Plan":
        opening, ending = (
            tuple(stage for stage in stages if stage.name != name)
            for stages in (self.opening, self.ending)
        )
        turns = tuple(turn for turn in self.turns if turn.name != name)
        return replace(self, opening=opening, turns=turns, ending=ending)

    def search(self, known: Evidence) -> Search[None]:
        run = known.run
        yield from _in_order(known, self.opening)
        turns = {t.name: (t.weight(known), partial(_start, known, t)) for t in self.turns}
        yield from share_out(run, turns, self.turns_end * run.budget)
        yield from _in_order(known, self.ending)


def _in_order(known: Evidence, stages: tuple[Stage, ...]) -> Search[None]:
    for stage in stages:
        if stage.when(known):
            known.run.phase = stage.name
            yield from _start(known, stage)


def _start(known: Evidence, row: Stage | Turn) -> Search[object]:
    run = known.run
    return row.move(known, min(run.budget, run.used + math.ceil(row.allowance(run))))
