"""Which variables interact, from the entries of the gradient that stay as they are.

This is group testing (Aldridge, Johnson and Scarlett, 2019, the COMP rule). A random group of
variables is nudged, and an entry that does not notice has no neighbour in that group. With d
neighbours each, some 4·d·ln D groups leave hardly a pair in doubt.
"""

import math
from dataclasses import dataclass

import numpy as np

from valleys._arrays import Array, Indices
from valleys.kernels.compiler import inlined, kernel
from valleys.search.protocol import Search, observe
from valleys.search.run import Run

_NUDGE = 1e-3  # of the box; single precision shows it, and few contacts are made or broken
_UNNOTICED = 1e-5  # of the largest change
_SAMPLED = 4  # variables that are nudged alone, to count their neighbours
# Neighbours on average, and of all variables; more tie all together.
_MOST = 40
_MOST_PART = 0.25
_GROUPS = 4.0  # per neighbour and per ln D
_WORD = 16  # groups in a batch, each a bit of one number


@dataclass
class Neighbours:
    """A sparse graph.

    Variable i has the neighbours `others[starts[i] : starts[i + 1]]`, itself too.
    """

    starts: Indices
    others: Indices

    def __len__(self) -> int:
        return len(self.starts) - 1

    def mean(self, values: Array) -> Array:
        """Average the values over each variable's neighbours."""
        return np.add.reduceat(values[self.others], self.starts[:-1]) / np.diff(self.starts)

    def patches(self, rng: np.random.Generator, size: int) -> Indices:
        """Label the variables by random patches, with −1 in the lanes between them."""
        labels = np.full(len(self), -2)
        _grow(self.starts, self.others, rng.permutation(len(self)), size, labels, labels.copy())
        return labels

    def watershed(self, heights: Array, dip: float) -> Indices:
        """Label each variable by its peak.

        Peaks merge if the way between stays above `dip` of the lower.
        """
        peaks = np.full(len(self), -1)
        _flood(self.starts, self.others, heights, np.argsort(-heights), dip, peaks)
        return peaks


def find_neighbours(run: Run, x: Array, allowance: float) -> Search[Neighbours | None]:
    """Return the graph, or None if it is dense or would cost more than `allowance`."""
    dim = run.dim
    rng = run.rng
    alone = np.arange(dim) == rng.permutation(dim)[:_SAMPLED, None]
    count = max((yield from _noticed(run, x, alone)).sum() / _SAMPLED, 1) + 1
    words = math.ceil(_GROUPS * count * math.log(dim) / _WORD)
    if count > min(_MOST, _MOST_PART * dim) or words * (_WORD + 1) > allowance:
        return None
    members, unmoved = np.zeros((2, dim, words), np.int64)
    bits = 1 << np.arange(_WORD)
    for word in range(words):
        groups = rng.random((_WORD, dim)) < 1 / count
        noticed = yield from _noticed(run, x, groups)
        members[:, word] = bits @ groups
        unmoved[:, word] = bits @ ~noticed
    starts = np.zeros(dim + 1, np.intp)
    others = np.empty(2 * _MOST * dim, np.intp)
    fits = _pair_up(members, unmoved, starts, others)
    return Neighbours(starts, others[: starts[-1]].copy()) if fits else None


def _noticed(run: Run, x: Array, groups: np.ndarray) -> Search[np.ndarray]:
    """Return for each group the entries of the gradient that change. All do at a failure."""
    assert run.gradients is not None
    # Even with the first row, no point is one that the run already knows without its gradient.
    inward = np.copysign(_NUDGE, 0.5 - x)
    base = x + inward * run.rng.random(run.dim)
    steps = inward * run.rng.uniform(0.5, 1, groups.shape) * groups
    gradients = run.gradients.along((yield from observe(np.vstack([base, base + steps]))).rows)
    changes = np.abs(gradients[1:] - gradients[0])
    return ~(changes <= _UNNOTICED * changes.max(axis=1, keepdims=True))


@kernel
def _pair_up(members: Indices, unmoved: Indices, starts: Indices, others: Indices) -> bool:
    """List the pairs that no group has cleared, and return whether there was room for them."""
    filled = 0
    for i in range(len(members)):
        for j in range(len(members)):
            cleared = 0
            for word in range(members.shape[1]):
                cleared |= members[i, word] & unmoved[j, word] | members[j, word] & unmoved[i, word]
            if i == j or not cleared:
                if filled == len(others):
                    return False
                others[filled] = j
                filled = filled + 1
        starts[i + 1] = filled
    return True


@kernel
def _grow(
    starts: Indices, others: Indices, seeds: Indices, size: int, labels: Indices, queue: Indices
) -> None:
    """Grow a patch breadth first from each free seed, and mark a lane around it."""
    for seed in seeds:
        if labels[seed] != -2:
            continue
        queue[0] = seed
        head = 0
        tail = 1
        labels[seed] = -1
        while head < min(tail, 3 * size):
            i = queue[head]
            head = head + 1
            labels[i] = seed if head <= size else -1
            for k in range(starts[i], starts[i + 1]):
                if labels[others[k]] == -2:
                    labels[others[k]] = -1
                    queue[tail] = others[k]
                    tail = tail + 1


@inlined
def _peak(peaks: Indices, i: int) -> int:
    """Return the root of i in a union–find forest, halving the path."""
    while peaks[i] != i:
        peaks[i] = peaks[peaks[i]]
        i = peaks[i]
    return i


@kernel
def _flood(
    starts: Indices, others: Indices, heights: Array, order: Indices, dip: float, peaks: Indices
) -> None:
    """Join each variable to its highest neighbour, from the top down."""
    for i in order:
        peaks[i] = i
        for k in range(starts[i], starts[i + 1]):
            j = others[k]
            if j != i and peaks[j] >= 0 and heights[j] >= heights[peaks[i]]:
                peaks[i] = j
        for k in range(starts[i], starts[i + 1]):
            if peaks[others[k]] >= 0:
                mine = _peak(peaks, i)
                theirs = _peak(peaks, others[k])
                low, high = (mine, theirs) if heights[mine] < heights[theirs] else (theirs, mine)
                if heights[i] >= dip * heights[low]:
                    peaks[low] = high
    for i in order:
        peaks[i] = _peak(peaks, i)
