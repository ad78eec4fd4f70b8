"""What each row of `auto`'s plans earns."""

import pandas as pd

from tables.common import by_rows, own
from valleys.methods import Auto


def _with_error(gain: float, error: float) -> str:
    return "" if pd.isna(error) else f"{gain:+.3f} ± {error:.3f}".replace("-", "−")


def rows() -> str:
    table = pd.read_csv(own("ablation", "rows"), index_col=0)
    plans = [plan for one in Auto.schedules for plan in (one.alone, *one.side_by_side)]
    present = {label for plan in plans for label, _ in plan.rows()}
    cells = {
        f"`{label}`": {
            "Runs": str(int(row["runs"])),
            "Gain": _with_error(row["gain"], row["error"]),
            "Clearest on": row["clearest on"],
            "Gain there": _with_error(row["gain there"], row["error there"]),
        }
        for label, row in table.iterrows()
        if label in present
    }
    return by_rows(cells, corner="Row")
