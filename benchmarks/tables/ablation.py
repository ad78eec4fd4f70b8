"""What each group of `auto`'s searches earns."""

from runs.ablation import GROUPS, file_name
from stored import read

from tables.common import by_rows, lead, own

SUITES = {
    "bbob": "Rugged BBOB",
    "design": "Design",
    "cec2006": "CEC2006",
    "ripples": "Ripples",
    "wells": "Wells",
}


def groups() -> str:
    whole = read(own("ablation", file_name("nothing")))
    rows = {}
    for group in GROUPS:
        gains = whole - read(own("ablation", file_name(group)))
        rows[group] = {title: lead(gains.xs(suite)) for suite, title in SUITES.items()}
    return by_rows(rows, corner="Gain from")
