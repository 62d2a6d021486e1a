"""A thumbnail of each segment's fit, light enough that a page can hold thousands."""

import numpy as np
import pandas as pd

from ..transforms.arrays import Array
from .extracts import first_slice

WIDTH, HEIGHT = 200, 30
_MARGIN = 2


def sparklines(cells: pd.DataFrame, rates: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """Segment -> SVG paths of its curve and its crude rates. All share the same scales."""
    rates = first_slice(rates.loc[rates["mu"] > 0]).sort_values("age", kind="stable")
    cells = first_slice(cells.loc[cells["crude"] > 0])
    if rates.empty:
        return {}
    ages = [rates["age"].to_numpy(), cells["centre"].to_numpy()]
    logs = [np.log(rates["mu"].to_numpy()), np.log(cells["crude"].to_numpy())]
    (curve_x, crude_x), (curve_y, crude_y) = (
        _scaled(ages, WIDTH),
        _scaled([-v for v in logs], HEIGHT),
    )
    crude = cells.groupby("segment").indices
    return {
        str(label): (
            "M"
            + " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(curve_x[at], curve_y[at], strict=True)),
            "".join(f"M{crude_x[i]:.0f},{crude_y[i]:.1f}h0" for i in crude.get(label, ())),
        )
        for label, at in rates.groupby("segment").indices.items()
    }


def _scaled(parts: list[Array], size: int) -> list[Array]:
    whole = np.concatenate(parts)
    scale = (size - 2 * _MARGIN) / (np.ptp(whole) or 1)
    return [_MARGIN + scale * (part - whole.min()) for part in parts]
