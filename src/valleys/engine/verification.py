"""Checks that a journal's values still hold, once the objective's inputs have changed.

A mended comment changes a digest as surely as a corrected formula does. Only an evaluation can tell
the two apart.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from valleys._arrays import Array
from valleys.journal.format import Evaluation
from valleys.journal.writer import Journal
from valleys.problem.constraints import Constraints
from valleys.problem.judge import Judge
from valleys.problem.records import Record, Value, record_at

# Evaluates each row, outside the budget and the journal.
Probe = Callable[[Array], list[Value]]

# Reordered arithmetic moves a value by this part of itself, and of the size of a typical value.
_RELATIVE_ROUNDING = 1e-9
_ROUNDING_OF_SCALE = 1e-13
_TYPICAL = 20  # the first records, which span the box
_NOISY_REPEATS = 8
_FALSE_REFUSALS = 1e-3


def verify(
    journal: Journal, probe: Probe | None, constraints: Constraints, sign: float, noisy: bool
) -> None:
    """Evaluate one recorded point again, and refuse the journal if the result differs.

    The point is the best. Under noise it is the one that was repeated most, since the best is a
    lucky draw, and the means are compared by Student's t-test. Without a `probe`, only the
    constraints can be evaluated.
    """
    records = _usable_records(journal)
    if not records:
        return
    before = _most_repeated(records) if noisy else [_best(records, journal, sign)]
    points = np.tile(before[0].x, (_NOISY_REPEATS if noisy else 1, 1))
    values: Sequence[Value] = [math.nan] * len(points) if probe is None else probe(points)
    now = [record_at(x, value) for x, value in zip(points, values, strict=True)]
    for record in now:
        constraints.complete(record)

    typical = [_quantities(record) for record in records[:_TYPICAL]]
    old = [_quantities(record) for record in before]
    new = [_quantities(record) for record in now]
    for name in old[0] | new[0]:
        is_given = name.startswith("constraint")
        # A record lacks the given constraints if one of them has raised. The replay adds them.
        is_comparable = before[0].given is not None if is_given else probe is not None
        if not is_comparable:
            continue
        old_draws, new_draws, sample = (
            np.array([one.get(name, math.nan) for one in group]) for group in (old, new, typical)
        )
        if _differ(old_draws, new_draws, sample):
            raise journal.refusal(
                f"is of a different problem, or of an earlier form of this one: at x ="
                f" {before[0].x.tolist()}, {name} was {old_draws.mean():.10g} and is now"
                f" {new_draws.mean():.10g}",
                "undo the change to resume, or give another file name to start afresh. If the old"
                " values still hold, give this file as known as well",
            )


def _usable_records(journal: Journal) -> list[Record]:
    records = []
    for entry in journal.entries():
        if not isinstance(entry, Evaluation):
            continue
        record = entry.record
        if math.isfinite(record.value) and not record.known:
            record.residuals = None  # These arrays could fill the memory.
            record.gradient = None
            records.append(record)
    return records


def _best(records: list[Record], journal: Journal, sign: float) -> Record:
    judge = Judge(journal.tolerance)
    for record in records:
        judge.admit(record)
    violations = judge.measure(records)[1]
    values = sign * np.array([record.value for record in records])
    return records[np.lexsort((values, violations))[0]]


def _most_repeated(records: list[Record]) -> list[Record]:
    point, _ = Counter(record.x.tobytes() for record in records).most_common(1)[0]
    return [record for record in records if record.x.tobytes() == point]


def _quantities(record: Record) -> dict[str, float]:
    quantities = {"the value": record.value}
    if record.given is not None:
        quantities |= {f"constraint {k}": one for k, one in enumerate(record.given.values)}
    if record.reported is not None:
        names = record.reported.names or [""] * len(record.reported.values)
        for k, (name, value) in enumerate(zip(names, record.reported.values, strict=True)):
            quantities[f"the reported constraint {name or k}"] = value
    return quantities


def _differ(old: Array, new: Array, typical: Array) -> bool:
    """Tell whether two samples of one quantity differ by more than rounding and chance."""
    from scipy.special import stdtrit

    if not (np.isfinite(old).any() and np.isfinite(new).any()):
        return not np.array_equal(old[0], new[0], equal_nan=True)
    old, new, typical = (sample[np.isfinite(sample)] for sample in (old, new, typical))
    scale = np.median(np.abs(typical)) if len(typical) else 0.0
    allowed = _RELATIVE_ROUNDING * abs(old.mean()) + _ROUNDING_OF_SCALE * scale
    if (freedom := len(old) + len(new) - 2) > 0:
        variance = (len(old) * old.var() + len(new) * new.var()) / freedom
        standard_error = math.sqrt(variance * (1 / len(old) + 1 / len(new)))
        allowed += stdtrit(freedom, 1 - _FALSE_REFUSALS / 2) * standard_error
    return bool(abs(new.mean() - old.mean()) > allowed)
