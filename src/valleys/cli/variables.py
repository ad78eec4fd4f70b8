"""The `[variables]` of a problem file."""

import reprlib
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from valleys.files.numbers import parse_either
from valleys.files.settings import NUMBER, Schema, SettingsFile
from valleys.problem.space import Space
from valleys.problem.steps import Steps
from valleys.problem.variables import Array, Choice, Integer, Log, Periodic, Real

_SWITCHES = "log", "integer", "periodic"
_ARRAY: Schema = {"count": (int, list), "interchangeable": (bool,)}
_RANGE: Schema = {
    **_ARRAY,
    "low": NUMBER,
    "high": NUMBER,
    "step": NUMBER,
    **dict.fromkeys(_SWITCHES, (bool,)),
}
_CHOICE: Schema = {"choice": (list,), "ordered": (bool,), **_ARRAY}


def read_variables(
    file: SettingsFile, entries: dict[str, Any], other_keys: Collection[str]
) -> tuple[dict[str, Real | Array], dict[str, float]]:
    """Return the variables, and the steps of those that have one."""
    if not entries:
        raise file.error(
            "variables", "no variables; under [variables], add x = {low = 0, high = 1}"
        )
    variables: dict[str, Real | Array] = {}
    steps = {}
    for name, entry in entries.items():
        if isinstance(entry, list) and (len(entry) == 2 or name.casefold() not in other_keys):
            entry = _from_list(file, name, entry)
        if not isinstance(entry, dict):
            hint = (
                "move it above [variables]"
                if name.casefold() in other_keys
                else "give low and high"
            )
            raise file.error(name, f"{name} = {entry!r} is not a variable; {hint}")
        listed = any(key.strip().casefold() == "choice" for key in entry)
        fields = file.fields(entry, _CHOICE if listed else {**_RANGE, "choice": (list,)})
        variable = (_choice if listed else _range)(file, name, fields)
        (variable,) = file.built(name, Space, {name: variable}).variables
        if "step" in fields:
            steps[name] = file.built(name, Steps.across, variable, fields["step"]).size
        variables[name] = variable
        if "count" in fields:
            is_interchangeable = fields.get("interchangeable", False)
            variables[name] = file.built(name, Array, variable, fields["count"], is_interchangeable)
            file.built(name, Space, {name: variables[name]})
        elif "interchangeable" in fields:
            raise file.error(name, f"{name} is interchangeable, but has one item; add count = 5")
    return variables, steps


def _from_list(file: SettingsFile, name: str, items: list[Any]) -> dict[str, Any]:
    """Read two numbers as a range, and words or switches as options. Refuse other lists."""
    if len(items) == 2 and all(type(item) in NUMBER for item in items):
        return {"low": items[0], "high": items[1]}
    if items and all(isinstance(item, bool) or _is_a_word(item) for item in items):
        return {"choice": items}
    raise file.error(
        name,
        f"{name} = {reprlib.repr(items)} is neither two numbers nor a list of words; write"
        f" {name} = {{ choice = [...] }} for options, or {name} = {{ low = 0, high = 9, step = 1 }}"
        " for a range",
    )


def _is_a_word(item: Any) -> bool:
    return isinstance(item, str) and parse_either(item) is None


def on_steps(file: SettingsFile, name: str, variable: Real | Array, step: float) -> Real | Array:
    """Return a stepped variable as an ordered choice among its values, as journals have it."""
    if isinstance(variable, Array):
        return replace(variable, entry=on_steps(file, name, variable.entry, step))
    if variable.is_logarithmic:
        cause = "a search goes evenly over the steps, and only suggest spreads them on a log scale"
        raise file.error(name, f"{name} has both step and log: {cause}; remove one")
    choice: Choice = file.built(name, Steps.across(variable, step).as_choice)
    return choice


def _range(file: SettingsFile, name: str, fields: dict[str, Any]) -> Real:
    if not {"low", "high"} <= fields.keys():
        raise file.error(name, f"{name} lacks an end; give both low and high")
    log, integer, periodic = (fields.get(switch, False) for switch in _SWITCHES)
    if periodic and (log or integer):
        other = "log" if log else "integer"
        raise file.error(name, f"{name} cannot be both periodic and {other}; remove one")
    if integer:
        return Integer(fields["low"], fields["high"], log)
    return (Periodic if periodic else Log if log else Real)(fields["low"], fields["high"])


def _choice(file: SettingsFile, name: str, fields: dict[str, Any]) -> Choice:
    if not all(isinstance(option, str | int | float) for option in fields["choice"]):
        raise file.error(name, f"{name} has an option that is neither text nor a number")
    choice: Choice = file.built(name, Choice, fields["choice"], fields.get("ordered", False))
    return choice
