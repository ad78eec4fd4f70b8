"""The `[variables]` of a problem file."""

from collections.abc import Collection
from typing import Any

from valleys.files.settings import NUMBER, Schema, SettingsFile
from valleys.problem.space import Space
from valleys.problem.steps import Steps
from valleys.problem.variables import Choice, Integer, Log, Periodic, Real

_SWITCHES = "log", "integer", "periodic"
_RANGE: Schema = {
    "low": NUMBER,
    "high": NUMBER,
    "step": NUMBER,
    **dict.fromkeys(_SWITCHES, (bool,)),
}
_CHOICE: Schema = {"choice": (list,), "ordered": (bool,)}


def read_variables(
    file: SettingsFile, entries: dict[str, Any], other_keys: Collection[str]
) -> tuple[dict[str, Real], dict[str, float]]:
    """The variables, and the steps of those that have one."""
    if not entries:
        raise file.error(
            "variables", "no variables; under [variables], add x = {low = 0, high = 1}"
        )
    variables, steps = {}, {}
    for name, entry in entries.items():
        if isinstance(entry, list) and len(entry) == 2:
            entry = {"low": entry[0], "high": entry[1]}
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
        (variables[name],) = file.built(name, Space, {name: variable}).variables
        if "step" in fields:
            steps[name] = file.built(name, Steps.across, variables[name], fields["step"]).size
    return variables, steps


def on_steps(file: SettingsFile, name: str, variable: Real, step: float) -> Choice:
    """For a search, which takes the values as options that have an order."""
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
        raise file.error(
            name, f"{name} cannot be both periodic and {_SWITCHES[not log]}; remove one"
        )
    if integer:
        return Integer(fields["low"], fields["high"], log)
    return (Periodic if periodic else Log if log else Real)(fields["low"], fields["high"])


def _choice(file: SettingsFile, name: str, fields: dict[str, Any]) -> Choice:
    if not all(isinstance(option, str | int | float) for option in fields["choice"]):
        raise file.error(name, f"{name} has an option that is neither text nor a number")
    choice: Choice = file.built(name, Choice, fields["choice"], fields.get("ordered", False))
    return choice
