"""`fit_groups`: its options, its workers, and the two ways of fitting its groups."""

import contextlib
import math
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np

from valleys._arrays import Array, Indices
from valleys._checks import real_number, unknown
from valleys._progress_bar import ProgressBar
from valleys._warnings import suppress_foreign_warnings
from valleys.engine.options import draw_seed, given_seed
from valleys.fitting.data import Data
from valleys.fitting.group_fits import GroupFits
from valleys.fitting.groups import PILOTS, Experience, Plate, failed, result_at
from valleys.fitting.joint import Joint
from valleys.fitting.problem import Manner, Problem
from valleys.fitting.refitting import holding
from valleys.fitting.reporting import as_fit
from valleys.fitting.result import Fit
from valleys.fitting.solving import Template, check_parameters
from valleys.fitting.splitting import Groups

_STRETCH = 48  # groups that are fitted in turn, and that a worker gets at once
_CANDIDATES = 6  # groups whose own fits propose the shared parameters
_ROUNDS = 3  # of fitting the groups anew, once the shared parameters have moved
_NOT_FOR_GROUPS = {
    "journal": "a journal holds one run, and each group is a run of its own; call fit for each",
    "timeout": "the descents of a plate run together in one process; call fit for each",
    "batch_size": "workers take whole groups, so there are no batches; leave it out",
    "asynchronous": "workers take whole groups, and never wait; leave it out",
}
_NOT_SHARED = "constraints", "budget", "target", "callback"


def fit_each(
    template: Template, groups: Groups, shared: Any, manner: Manner, options: dict[str, Any]
) -> GroupFits:
    check_parameters(template.space, template.starts, manner)
    for name, why in _NOT_FOR_GROUPS.items():
        if options.pop(name, None):
            raise ValueError(f"fit_groups takes no {name}: {why}")
    if not groups:
        raise ValueError("y is empty; give the measured values")
    axes = _shared_axes(template, shared, options)
    limit = options.pop("time_limit", None)
    if (seed := given_seed(options.pop("seed", None))) is None:
        seed = draw_seed()
    deadline = time.time() + (math.inf if limit is None else real_number("time_limit", limit, 0))
    workers = options.pop("workers", None)
    bar = ProgressBar(options.pop("progress", None), len(groups))
    problems = [_problem(template, make, manner, options) for make in groups.values()]
    plate = Plate(template.starts, options, seed, deadline)
    found: dict[int, Fit | Exception] = {}

    def result() -> GroupFits:
        space = template.space
        fits = {}
        for place, label in enumerate(groups):
            one = found.get(place, InterruptedError("the run was interrupted"))
            fits[label] = (
                one if isinstance(one, Fit) else failed(space, f"{one}" or repr(one), seed)
            )
        return GroupFits(fits, [space.label(axis) for axis in axes])

    try:
        run = (
            _together(problems, axes, plate, workers)
            if len(axes)
            else _in_turn(problems, plate, workers)
        )
        for place, one in run:
            found[place] = one
            if bar.due:
                bar.show(len(found), f"{len(found):,} of {len(groups):,} groups")
    except KeyboardInterrupt as error:
        error.result = result()  # type: ignore[attr-defined]
        raise
    finally:
        bar.close(len(found), f"{len(found):,} of {len(groups):,} groups")
    errors = [one for one in found.values() if isinstance(one, Exception)]
    if len(errors) == len(groups) and not isinstance(errors[0], TimeoutError):
        errors[0].add_note("every group has failed")
        raise errors[0]
    return result()


def _problem(
    template: Template, make: Callable[[], Data], manner: Manner, options: dict[str, Any]
) -> Problem | Exception:
    try:
        return template.problem(make(), manner, options)
    except (ValueError, TypeError) as error:
        return error


def _shared_axes(template: Template, shared: Any, options: dict[str, Any]) -> Indices:
    space = template.space
    wanted = [shared] if isinstance(shared, str) else list(shared or ())
    names = list(space.names or ())
    for name in wanted:
        if name not in names:
            raise ValueError(f"shared has an {unknown('parameter', name, names)}")
    axes = [k for k in space.free.tolist() if names[k] in wanted]
    if axes and space.integer[space.free].any():
        raise ValueError(
            "shared parameters follow slopes, which an Integer has not; fix it in bounds"
        )
    for name in _NOT_SHARED if axes else ():
        if options.get(name) is not None:
            raise ValueError(
                f"{name} holds for one group's run, and with shared parameters a group has none;"
                " leave it out, or write all groups as one model for fit"
            )
    return np.array(axes, np.intp)


def _in_turn(
    problems: Sequence[Problem | Exception], plate: Plate, workers: Any
) -> Iterator[tuple[int, Fit | Exception]]:
    """Every stretch starts from what the first groups showed, so workers change no result."""
    first = 0
    while (
        first < len(problems)
        and (first <= PILOTS or len(plate.experience.variances) < PILOTS)
        and first < _STRETCH
    ):
        yield first, plate.fit(problems[first])
        first += 1
    size = min(_STRETCH, max(4, len(problems) // 16))
    stretches = {k: problems[k : k + size] for k in range(first, len(problems), size)}
    if workers in (None, 1) or not stretches:
        for k, stretch in stretches.items():
            yield from enumerate(plate(stretch), k)
        return
    from valleys.evaluation.pool import Pool
    from valleys.evaluation.serialisation import ship

    def pickled(stretch: Sequence[Problem | Exception]) -> bytes:
        try:
            return bytes(cloudpickle.dumps(stretch))
        except Exception:  # only a model that holds a handle needs the slower way
            return ship(stretch)

    with contextlib.closing(Pool(lambda sent: plate(pickle.loads(sent)), workers)) as pool:
        shipped = {k: pickled(stretch) for k, stretch in stretches.items()}
        for k, fits in pool.results(shipped):
            yield from enumerate(
                [fits] * len(stretches[k]) if isinstance(fits, Exception) else fits, k
            )


def _together(
    problems: Sequence[Problem | Exception], shared: Indices, plate: Plate, workers: Any
) -> Iterator[tuple[int, Fit | Exception]]:
    usable = {k: one for k, one in enumerate(problems) if isinstance(one, Problem)}
    yield from ((k, one) for k, one in enumerate(problems) if isinstance(one, Exception))
    if not usable:
        return
    values = _first_shared(list(usable.values()), shared, plate)
    points = dict[int, Array]()
    joint = None
    for _ in range(_ROUNDS):
        space = holding(next(iter(usable.values())).space, values, shared)
        starts = np.where(space.low < space.high, plate.starts, values)
        alone = [replace(one, space=space) for one in usable.values()]
        fresh = replace(plate, starts=starts, experience=Experience())
        gains = joint is None
        places = list(usable)
        for k, one in _in_turn(alone, fresh, workers):
            if isinstance(one, Fit) and one.success:
                if joint is None or one.fun < joint.ends[k].trial.cost * (1 - 1e-4):
                    points[places[k]] = one.x
                    gains = True
            elif joint is None:
                del usable[places[k]]
                yield places[k], one
        if not (gains and usable):
            break
        joint = Joint(list(usable.values()), shared, plate.seed)
        with suppress_foreign_warnings():
            joint.ends, joint.arrived = joint.descend(joint.settled([points[k] for k in usable]))
        points = {k: end.trial.x for k, end in zip(usable, joint.ends, strict=True)}
        values = joint.ends[0].trial.x
    if joint:
        yield from zip(usable, _fits_of(joint, plate.seed), strict=True)


def _first_shared(groups: list[Problem], shared: Indices, plate: Plate) -> Array:
    """Of what some groups alone make of them, the values that suit those groups best together."""
    pilots = groups[:: -(-len(groups) // _CANDIDATES)]
    fits = [replace(plate, experience=Experience()).fit(one) for one in pilots]
    good = [
        (group, fit.x)
        for group, fit in zip(pilots, fits, strict=True)
        if isinstance(fit, Fit) and fit.success
    ]
    if not good:
        raise fits[0] if isinstance(fits[0], Exception) else ValueError(fits[0].message)
    joint = Joint([group for group, _ in good], shared, plate.seed)
    points = np.array([x for _, x in good])
    is_shared = np.isin(np.arange(points.shape[1]), shared)
    tried = []
    with suppress_foreign_warnings():
        for x in (np.median(points, axis=0), *points):
            # Each group starts from its own fit, and from that of the one whose values these are.
            own, alike = (
                joint.settled([*np.where(is_shared, x, rows)]) for rows in (points, x + 0 * points)
            )
            ends = [
                min(pair, key=lambda end: end.trial.cost) for pair in zip(own, alike, strict=True)
            ]
            tried.append((sum(end.trial.cost for end in ends), ends))
        cost, ends = min(tried, key=lambda pair: pair[0])
        return (joint.descend(ends)[0] if cost < math.inf else ends)[0].trial.x


def _fits_of(joint: Joint, seed: int) -> Iterator[Fit]:
    with suppress_foreign_warnings(), np.errstate(all="ignore"):
        spreads = joint.spreads()
    for place, (end, (jacobian, spread)) in enumerate(zip(joint.ends, spreads, strict=True)):
        problem = replace(joint.groups[place], joint=(joint, place))
        result = result_at(
            problem.space, end.trial, jacobian, joint.arrived, joint.nfev[place], seed
        )
        with np.errstate(all="ignore"):
            found = as_fit(result, problem, spread)
        yield found
