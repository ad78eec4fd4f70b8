"""Searches along lines, for what no slope leads to.

The place of a step, or an integer, has no slope at all. A parameter that places several sharp peaks
has one only very near its right value.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from valleys._arrays import Array, Indices
from valleys.fitting.data.axes import PredictorAxis
from valleys.fitting.local.evaluator import Evaluator, Trial
from valleys.fitting.local.levenberg_marquardt import DescentEnd
from valleys.search.axes import along_axes
from valleys.search.protocol import Search

_OFFSETS = np.array([*range(1, 17), 20, 26, 35, 50, 80, 150])  # data points, or integers
_BOTH_WAYS = np.concatenate([_OFFSETS, -_OFFSETS])
_PASSES = 12
_ROUNDING_SLOPE = 1e-6  # of the signal, per relative change: rounding gives a difference as much
# One edge of a box moves alone if its middle moves by half the change of its length, if its middle
# and its half-length move alike, or if its start and its length move against each other.
_EDGE_MOVES = (0.5, 1), (0.5, -1), (1, 0.5), (1, -0.5), (0.5, 0.5), (0.5, -0.5), (1, -1)
_NEIGHBOURS = 2  # places in the signature, within which two parameters may describe one box

MOST_SWEPT = 6  # nonlinear parameters
_FACTORS = np.geomspace(1 / 2.5, 2.5, 400)  # steps of 0.5 %, the width of a diffraction line
_DIPS = 3  # of each sweep, from which descents start


def flat_axes(
    evaluator: Evaluator, end: DescentEnd, integer: np.ndarray, predictors: list[PredictorAxis]
) -> Indices:
    """Return the integers, and the places or lengths along x that do nothing when they move."""
    x = end.trial.x
    is_along_x = np.zeros(len(x), dtype=bool)
    for predictor in predictors:
        is_a_place = (predictor.low <= x) & (x <= predictor.low + predictor.span)
        is_a_length = (predictor.finest <= x) & (x <= predictor.span)
        is_along_x |= is_a_place | is_a_length
    has_no_slope = end.column_norms * np.abs(x) <= _ROUNDING_SLOPE * evaluator.signal
    return np.flatnonzero(integer | (is_along_x & has_no_slope))


def scan(
    evaluator: Evaluator,
    here: Trial,
    axes: Indices,
    integer: np.ndarray,
    predictors: list[PredictorAxis],
) -> Search[Trial]:
    """Move along each of the axes, and then along pairs of them, for as long as that gains."""
    for _ in range(_PASSES):
        before = here
        for axis in axes.tolist():
            values = _values_near(here.x[axis], integer[axis], predictors)
            here = yield from _best_of(evaluator, here, along_axes(here.x, axis, values))
        if here is before:
            for move in _edge_moves(axes[~integer[axes]], len(here.x), predictors):
                here = yield from _best_of(evaluator, here, here.x + np.outer(_BOTH_WAYS, move))
        if here is before:
            break
    return here


def _values_near(value: float, is_integer: bool, predictors: list[PredictorAxis]) -> Array:
    if is_integer:
        return value + _BOTH_WAYS
    values = []
    for predictor in predictors:
        if predictor.low <= value <= predictor.low + predictor.span:
            values.append(predictor.gaps_near(value, _BOTH_WAYS))
        else:
            values.append(value + predictor.spacing * _BOTH_WAYS)
    return np.unique(np.concatenate(values))


def _edge_moves(axes: Indices, size: int, predictors: list[PredictorAxis]) -> Iterator[Array]:
    """Yield moves of two parameters that may shift one edge by one data point."""
    for first, second in itertools.combinations(axes.tolist(), 2):
        if second - first <= _NEIGHBOURS:
            for shares in _EDGE_MOVES:
                move = np.zeros(size)
                move[[first, second]] = shares
                yield move * predictors[0].spacing


def _best_of(evaluator: Evaluator, here: Trial, points: Array) -> Search[Trial]:
    """Return the best of the points within the bounds if it gains, and else `here`."""
    points = points[evaluator.contains(points)]
    if not len(points) or len(points) > evaluator.affordable(evaluator.reserve):
        return here
    (best,) = (yield from evaluator.screen(points, [len(points)])).trials
    return best if best.cost < here.cost * (1 - 1e-12) else here


def sweep(evaluator: Evaluator, x: Array, axes: Indices) -> Search[list[Trial]]:
    """Multiply each parameter in turn by a fine range of factors, and return the deepest dips."""
    dips = []
    for axis in axes.tolist():
        points = along_axes(x, axis, x[axis] * _FACTORS)
        points = points[evaluator.contains(points)]
        if len(points) < 3:
            continue
        costs = (yield from evaluator.screen(points, [len(points)])).costs
        is_a_dip = (costs[1:-1] < costs[:-2]) & (costs[1:-1] < costs[2:])
        is_elsewhere = np.abs(points[1:-1, axis] - x[axis]) > 0.005 * abs(x[axis])
        rows = 1 + np.flatnonzero(is_a_dip & is_elsewhere)
        dips += list(points[rows[costs[rows].argsort()[:_DIPS]]])
    if not dips:
        return []
    return (yield from evaluator.screen(np.array(dips), list(range(1, len(dips) + 1)))).trials
