"""`fit_groups`: from its options to the fits of all groups, apart or with shared parameters."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from valleys._arrays import Indices
from valleys._checks import unknown
from valleys._progress_bar import ProgressBar
from valleys.engine.options import Options, draw_seed
from valleys.fitting.assembly import failed_fit
from valleys.fitting.costs.problem import FitProblem, FitSettings
from valleys.fitting.data.dataset import Data
from valleys.fitting.data.splitting import Groups
from valleys.fitting.group_fits import GroupFits
from valleys.fitting.plate import Fitted, Plate, fit_apart
from valleys.fitting.result import Fit
from valleys.fitting.shared import fit_together
from valleys.fitting.solver.stages import Stages
from valleys.fitting.template import Template, check_parameters
from valleys.journal.reader import JournalReader
from valleys.problem.space import Space


def fit_each(
    template: Template, groups: Groups, shared: Any, settings: FitSettings, options: dict[str, Any]
) -> GroupFits:
    """Fit every group. One that cannot be fitted does not end the others."""
    space = template.space
    check_parameters(space, template.starts, settings)
    if not groups:
        raise ValueError("y is empty; give the measured values")
    axes = _shared_axes(space, shared)
    bar = ProgressBar(options.pop("progress", None), len(groups))
    seed = Options(**options).seed
    recorded_seed = _open_journals(options.get("journal"))
    if seed is None:
        seed = draw_seed() if recorded_seed is None else recorded_seed
    options |= {"seed": seed, "progress": False}
    stages = Stages(options)

    prepared = [_problem(template, make, settings, options) for make in groups.values()]
    problems = {k: one for k, one in enumerate(prepared) if isinstance(one, FitProblem)}
    found: dict[int, Fitted] = {
        k: one for k, one in enumerate(prepared) if isinstance(one, Exception)
    }

    def result() -> GroupFits:
        fits = {}
        for place, label in enumerate(groups):
            one = found.get(place, InterruptedError("the run was interrupted"))
            fits[label] = (
                one if isinstance(one, Fit) else failed_fit(space, f"{one}" or repr(one), seed)
            )
        return GroupFits(fits, [space.label(axis) for axis in axes])

    def status() -> tuple[int, str]:
        return len(found), f"{len(found):,} of {len(groups):,} groups"

    try:
        if not problems:
            fitted: Any = ()
        elif len(axes):
            fitted = fit_together(problems, axes, template.starts, options)
        else:
            own = {
                name: one for name, one in options.items() if name not in ("workers", "time_limit")
            }
            fitted = fit_apart(
                problems, Plate(template.starts, own, stages.deadline), options.get("workers")
            )
        for place, one in fitted:
            found[place] = one
            if bar.due:
                bar.show(*status())
    except KeyboardInterrupt as error:
        error.result = result()  # type: ignore[attr-defined]
        raise
    finally:
        bar.close(*status())
    errors = [one for _, one in sorted(found.items()) if isinstance(one, Exception)]
    if len(errors) == len(groups) and not isinstance(errors[0], TimeoutError):
        errors[0].add_note("every group has failed")
        raise errors[0]
    return result()


def _open_journals(folder: Any) -> int | None:
    """Make the folder for the runs' journals, and return the seed of any that it already has."""
    if folder is None:
        return None
    if Path(folder).is_file():
        raise ValueError(
            f"journal={str(folder)!r} is a file, and the groups need a folder with a journal for"
            " each run; give another name"
        )
    Path(folder).mkdir(exist_ok=True)
    for path in Path(folder).glob("*.jsonl"):
        reader = JournalReader(path)
        with path.open("rb") as file:
            next(reader.read(file), None)
        if reader.header:
            return int(reader.header["seed"])
    return None


def _problem(
    template: Template, make: Callable[[], Data], settings: FitSettings, options: dict[str, Any]
) -> FitProblem | Exception:
    try:
        return template.problem(make(), settings, options)
    except (ValueError, TypeError) as error:
        return error


def _shared_axes(space: Space, shared: Any) -> Indices:
    """Return the free parameters that `shared` names."""
    wanted = [shared] if isinstance(shared, str) else list(shared or ())
    for name in wanted:
        if name not in space.labels:
            raise ValueError(f"shared has an {unknown('parameter', name, space.labels)}")
    return np.array([k for k in space.free.tolist() if space.label(k) in wanted], np.intp)
