"""All that differs in the journals of earlier versions, which open and resume unchanged.

Version 1 has no settings of its method, and stores an equality as two inequalities with slack.
Versions 1 to 3 name their objective by a label, and have no digests and no units of outputs.
"""

from collections.abc import Mapping
from typing import Any

from valleys.problem.records import Record

Header = Mapping[str, Any]


def header_entry(header: Header, key: str) -> Any:
    """Return an entry of the header, or what a journal that lacks it has meant."""
    return header.get(key, False if key == "asynchronous" else None)


def has_method_settings(header: Header) -> bool:
    return header["version"] >= 2


def has_digests(header: Header) -> bool:
    return header["version"] >= 4


def has_units(header: Header) -> bool:
    """Tell whether it records each unit of a program's output that is not a base unit."""
    return header.get("version", 0) >= 4


def drop_split_equalities(record: Record) -> None:
    """Remove given constraints that lack their equalities, so that the run computes them anew."""
    if record.given is not None and not record.given.equal:
        record.given = None
