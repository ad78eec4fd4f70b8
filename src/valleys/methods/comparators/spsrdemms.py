"""SPSRDEMMS (Zamuda, Brest and Mezura-Montes, IEEE CEC 2013), as the authors' program has it.

An individual is one row: its point, then its value, F and CR.
"""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array
from valleys.kernels.compiler import kernel
from valleys.methods.method import Method
from valleys.search.evolution.donors import other_than
from valleys.search.protocol import Phase, Publish, Search
from valleys.search.run import Run, uniform

_POPULATION = 100
_SMALLEST = 10
_GREEDY = 6
_VALUE = -3
_F = -2
_CR = -1
# Rows of `records`: the specification's a and b.
_MAIN = 0
_GREEDY_RECORD = 1
_DRAWS = 7  # per trial, after one for each coordinate


@dataclass(frozen=True, kw_only=True)
class Spsrdemms(Method):
    """Self-adaptive differential evolution with a halving population and a greedy part."""

    name = "spsrdemms"

    def search(self, run: Run) -> Search[None]:
        """Evolve the two subpopulations of self-adaptive DE, and halve their size in stages."""
        yield Publish(phase=Phase.DIFFERENTIAL_EVOLUTION)
        points, values = yield from uniform(run, _POPULATION, with_best=True)
        settings = run.rng.uniform([0.1, 0], 1, (_POPULATION, 2))
        population = np.column_stack([points, values, settings])
        records = population[[values.argmin(), values[-_GREEDY:].argmin() - _GREEDY]]
        exchanged = records[_GREEDY_RECORD, : run.dim].copy()
        generation = 0
        while True:
            size = len(population)
            if generation > run.budget // (4 * size) and math.ceil(size / 2) >= _SMALLEST:
                population = _halve(population)
                size = len(population)
            draws = run.rng.random((size, run.dim + _DRAWS))
            following = population.copy()
            yield from _breed(population, following, records, draws, 0, size - _GREEDY)
            if records[_MAIN, _VALUE] < records[_GREEDY_RECORD, _VALUE]:
                records[_GREEDY_RECORD] = records[_MAIN]
                exchanged = records[_MAIN, : run.dim].copy()
            for slot in range(size - _GREEDY, size):  # one by one: each may move the record
                yield from _breed(population, following, records, draws, slot, slot + 1)
            if records[_GREEDY_RECORD, _VALUE] < records[_MAIN, _VALUE]:
                greedy = records[_GREEDY_RECORD, : run.dim]
                inside = exchanged > 0
                if abs((greedy[inside] / exchanged[inside]).sum() / run.dim - 1) > 0.5:
                    following[following[:-_GREEDY, _VALUE].argmin()] = records[_GREEDY_RECORD]
                    exchanged = greedy.copy()
            population = following
            generation = generation + 1


def _halve(population: Array) -> Array:
    size = math.ceil(len(population) / 2)
    kept = population[:size].copy()
    challengers = population[size:]
    beaten = np.flatnonzero(challengers[:, _VALUE] < kept[: len(challengers), _VALUE])
    kept[beaten] = challengers[beaten]
    return kept


def _breed(
    population: Array, following: Array, records: Array, draws: Array, first: int, end: int
) -> Search[None]:
    trials = np.empty((end - first, population.shape[1] - 3))
    _trials(population, records, draws, first, trials)
    _select(following, records, draws, first, trials, (yield trials))


@kernel
def _trials(population: Array, records: Array, draws: Array, first: int, trials: Array) -> None:
    """Write the trials from member `first` on. Each one's F and CR end its row of `draws`."""
    size = len(population)
    dim = trials.shape[1]
    for k in range(len(trials)):
        i = first + k
        f = 0.1 + 0.9 * draws[i, _F] if draws[i, dim] < 0.1 else population[i, _F]
        cr = draws[i, _CR] if draws[i, dim + 1] < 0.1 else population[i, _CR]
        draws[i, _F] = f
        draws[i, _CR] = cr
        r1 = other_than(draws[i, dim + 2], size, i, -1, -1)
        r2 = other_than(draws[i, dim + 3], size, i, r1, -1)
        r3 = other_than(draws[i, dim + 4], size, i, r1, r2)
        base = records[_GREEDY_RECORD] if i >= size - _GREEDY else population[r1]
        for j in range(dim):
            mutant = base[j] + f * (population[r2, j] - population[r3, j])
            own = population[i, j]
            mutant = 0.0 if mutant < 0 else mutant
            mutant = 1.0 if mutant > 1 else mutant
            trials[k, j] = mutant if draws[i, j] < cr else own


@kernel
def _select(
    following: Array, records: Array, draws: Array, first: int, trials: Array, values: Array
) -> None:
    """Replace each member by its trial if that is lower, and keep the subpopulations' records."""
    for k in range(len(trials)):
        i = first + k
        if values[k] < following[i, _VALUE]:
            for j in range(trials.shape[1]):
                following[i, j] = trials[k, j]
            following[i, _VALUE] = values[k]
            following[i, _F] = draws[i, _F]
            following[i, _CR] = draws[i, _CR]
            record = _GREEDY_RECORD if i >= len(following) - _GREEDY else _MAIN
            if values[k] < records[record, _VALUE]:
                for j in range(following.shape[1]):
                    records[record, j] = following[i, j]
