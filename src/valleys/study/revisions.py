"""Which version of a method made a study's runs."""

from typing import Any

Definition = dict[str, Any]


def with_revision(settings: Definition, revision: int) -> Definition:
    """Add a revision to a definition. The first goes unnamed, so stored seeds stay valid."""
    return settings if revision == 1 else {**settings, "revision": revision}


def revision_of(definition: Definition) -> int:
    return int(definition.get("revision", 1))


def settings_of(definition: Definition) -> Definition:
    return {key: value for key, value in definition.items() if key != "revision"}


def retired_label(label: str, definition: Definition) -> str:
    """Return the label under which the runs of an earlier revision are kept."""
    suffix = f" (revision {revision_of(definition)})"
    return label.removesuffix(suffix) + suffix
