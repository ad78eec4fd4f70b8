"""The lines of a journal, in every version. See docs/reference/formats.md."""

import base64
import json
import math
from typing import Any, NamedTuple

import numpy as np

from valleys.problem.judge import Tolerance
from valleys.problem.records import ConstraintValues, Record

FORMAT = "valleys-journal"
VERSION = 4
_CONSTRAINTS = {"g": "given", "c": "reported"}
_ARRAYS = {"r": "residuals", "d": "gradient"}
_FLAGS = "known", "retried"


class Evaluation(NamedTuple):
    """A line that holds one evaluated or known point."""

    record: Record
    asked: int = 0  # in an asynchronous run, the requests for a point before this one came back
    prior: bool = False  # it was known before the run began
    task: int | None = None  # the search that a worker was running whole


class Budget(NamedTuple):
    """A line that says that the run was resumed with another budget."""

    evaluations: int | None


class Resize(NamedTuple):
    """A line that says that the cluster has changed its size."""

    workers: int


class Searches(NamedTuple):
    """A line that says that, from here on, so many workers have run whole searches."""

    workers: int


class Tolerances(NamedTuple):
    """A line with the tolerances under which the run has judged its equalities."""

    of_equalities: Tolerance


class FinalAnswer(NamedTuple):
    """The run's answer. It holds until another evaluation follows."""

    record: Record
    error: float | None = None  # of a noisy value


class Digest(NamedTuple):
    """A line with digests of what the values depend on. The last one in a journal holds."""

    memory: list[str]  # code and data, before and after the run; either will do
    files: list[str]  # one for each


Entry = Evaluation | Budget | Resize | Searches | Tolerances | FinalAnswer | Digest


def encode(entry: Entry) -> bytes:
    """Return an entry as one line of JSON."""
    fields: dict[str, Any]
    match entry:
        case Evaluation(record, asked, prior, task):
            fields = _fields(record) | {flag: True for flag in _FLAGS if getattr(record, flag)}
            if asked:
                fields["asked"] = asked
            if prior:
                fields["prior"] = True
            if task is not None:
                fields["task"] = task
        case Searches(workers):
            fields = {"searches": workers}
        case Budget(evaluations):
            fields = {"budget": evaluations}
        case Resize(workers):
            fields = {"batch_size": workers}
        case Tolerances(tolerance):
            fields = {"equality_tolerance": tolerance}
        case Digest(memory, files):
            fields = {"digest": memory, "files": files}
        case FinalAnswer(record, error):
            fields = {"answer": {k: v for k, v in _fields(record).items() if k not in _ARRAYS}}
            if error is not None:
                fields["fun_error"] = _number(error)
    return json.dumps(fields).encode() + b"\n"


def decode(fields: dict[str, Any], size: int) -> Entry:
    """Return the entry in a parsed line. A damaged one raises any of Python's usual errors."""
    if "x" in fields:
        task = int(fields["task"]) if "task" in fields else None
        asked = int(fields.get("asked", 0))
        return Evaluation(_record(fields, size), asked, "prior" in fields, task)
    if "searches" in fields:
        return Searches(max(1, int(fields["searches"])))
    if "batch_size" in fields:
        return Resize(max(1, int(fields["batch_size"])))
    if "digest" in fields:
        return Digest([*map(str, fields["digest"])], [*map(str, fields["files"])])
    if "answer" in fields:
        error = float(fields["fun_error"]) if "fun_error" in fields else None
        return FinalAnswer(_record(fields["answer"], size), error)
    if "equality_tolerance" in fields:
        return Tolerances(np.array(fields["equality_tolerance"], float).tolist())
    return Budget(None if fields["budget"] is None else int(fields["budget"]))


def _number(value: float) -> float | str:
    """Return a number for JSON, which has NaN and the infinities only as text."""
    return value if math.isfinite(value) else str(value)


def _fields(record: Record) -> dict[str, Any]:
    """Return the fields of a record's line."""
    fields: dict[str, Any] = {"x": record.x.tolist(), "f": _number(record.value)}
    for key, source in _CONSTRAINTS.items():
        if (found := getattr(record, source)) is not None:
            fields[key] = [*map(_number, found.values.tolist())]
            if found.equal:
                fields[f"{key}_equal"] = found.equal
            if found.errors is not None:
                fields[f"{key}_errors"] = [*map(_number, found.errors.tolist())]
            if found.names:
                fields[f"{key}_names"] = found.names
    if record.outputs:  # a number that is not finite stands in a list, to tell it from text
        fields["o"] = {
            name: [str(one)] if isinstance(one, float) and not math.isfinite(one) else one
            for name, one in record.outputs.items()
        }
    if record.aliasing is not None:
        fields["aliasing"] = _number(record.aliasing)
    if record.error is not None:
        fields["error"] = record.error
    for key, name in _ARRAYS.items():
        if (array := getattr(record, name)) is not None:
            fields[key] = base64.b64encode(array.astype("<f8").tobytes()).decode()
    return fields


def _record(fields: dict[str, Any], size: int) -> Record:
    """Rebuild a record of `size` variables from its line."""
    record = Record(float(fields["f"]), np.array(fields["x"], dtype=float))
    if record.x.shape != (size,) or not all(map(math.isfinite, fields["x"])):
        raise ValueError
    if len(fields) == 2:
        return record
    for key, source in _CONSTRAINTS.items():
        if key in fields:
            setattr(record, source, _constraints(fields, key))
    for key, name in _ARRAYS.items():
        if key in fields:
            setattr(
                record, name, np.frombuffer(base64.b64decode(fields[key], validate=True), "<f8")
            )
    if "o" in fields:
        outputs = dict(fields["o"]).items()
        record.outputs = {n: float(one[0]) if isinstance(one, list) else one for n, one in outputs}
    if "aliasing" in fields:
        record.aliasing = float(fields["aliasing"])
    record.error = None if fields.get("error") is None else str(fields["error"])
    record.known, record.retried = (bool(fields.get(flag)) for flag in _FLAGS)
    return record


def _constraints(fields: dict[str, Any], key: str) -> ConstraintValues:
    values = np.array([*map(float, fields[key])])
    equal = tuple(fields.get(f"{key}_equal", ()))
    names = tuple(map(str, fields.get(f"{key}_names", ())))
    if not set(equal) <= set(range(len(values))) or len(names) not in (0, len(values)):
        raise ValueError
    errors = fields.get(f"{key}_errors")
    return ConstraintValues(
        values, equal, names, errors and np.reshape([*map(float, errors)], len(values))
    )
