"""A thumbnail of each segment's fit, light enough that a page can hold thousands."""

import numpy as np
import pandas as pd

from ..transforms.arrays import Array
from .charts import centres, first_slice

WIDTH, HEIGHT = 260, 64
_MARGIN = 3


def sparklines(
    experience: pd.DataFrame, rates: pd.DataFrame, age_basis: str
) -> dict[str, tuple[str, str]]:
    """Segment -> SVG paths of its curve and its crude rates. All share the same scales."""
    rates = first_slice(rates.loc[rates["mu"] > 0]).sort_values("age", kind="stable")
    cells = first_slice(experience.loc[experience["crude"] > 0])
    if rates.empty:
        return {}
    ages = [rates["age"].to_numpy(), centres(cells, age_basis).to_numpy()]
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
            "".join(f"M{crude_x[i]:.0f},{crude_y[i]:.0f}h0" for i in crude.get(label, ())),
        )
        for label, at in rates.groupby("segment").indices.items()
    }


def _scaled(parts: list[Array], size: int) -> list[Array]:
    whole = np.concatenate(parts)
    scale = (size - 2 * _MARGIN) / (np.ptp(whole) or 1)
    return [_MARGIN + scale * (part - whole.min()) for part in parts]
