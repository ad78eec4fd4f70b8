"""What each group of `auto`'s searches earns."""

from stored import read

from tables.common import by_rows, lead, own

GROUPS = {
    "descents and hops": ["turns.descent", "turns.basin-hopping", "turns.restart"],
    "CMA-ES": ["turns.cma-es", "turns.large-population"],
    "short CMA-ES runs": ["turns.kick", "turns.local-restart"],
    "evolution and breeding": ["turns.evolution", "turns.breeding"],
    "along coordinates": ["turns.sweep", "turns.coordinates", "opening.groups"],
    "ridges and surveys": ["turns.ridge", "turns.survey", "opening.survey"],
}
SUITES = {
    "bbob": "Rugged BBOB",
    "design": "Design",
    "cec2006": "CEC2006",
    "ripples": "Ripples",
    "wells": "Wells",
}


def file_name(group: str) -> str:
    return "without-" + group.replace(" ", "-")


def groups() -> str:
    whole = read(own("ablation", file_name("nothing")))
    rows = {}
    for group in GROUPS:
        gains = whole - read(own("ablation", file_name(group)))
        rows[group] = {title: lead(gains.xs(suite)) for suite, title in SUITES.items()}
    return by_rows(rows, corner="Gain from")
