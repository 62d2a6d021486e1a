"""One entry's figure as a grid, as valuation systems load it: ages down, and years across."""

from collections.abc import Sequence

import pandas as pd

from ..errors import InputError, suggest
from .sections import drop_blank_columns, format_value, is_numeric


def spread_across(
    rows: pd.DataFrame, keys: Sequence[str], across: str, figure: str
) -> pd.DataFrame:
    """A column for each value of `across`. The other keys that apply run down the side."""
    keys = [key for key in keys if key in drop_blank_columns(rows[[key]])]
    if across not in keys:
        raise InputError(f"--across: the table is not by '{across}'. {suggest(across, keys)}")
    figures = [name for name in rows.columns if name not in keys and is_numeric(rows[name])]
    if figure not in figures:
        raise InputError(f"--column: the table has no '{figure}'. {suggest(figure, figures)}")
    rows, down = rows.dropna(subset=across), [key for key in keys if key != across]
    grid = rows[down].drop_duplicates() if down else rows[[]].head(1)
    parts = rows.groupby(across, sort=is_numeric(rows[across]))
    if clashes := {format_value(heading) for heading, _ in parts} & set(down):
        raise InputError(f"--across: a value of {across} is '{min(clashes)}', as is a heading.")
    columns = {
        format_value(heading): (grid.merge(own[[*down, figure]], "left", on=down) if down else own)[
            figure
        ].to_numpy()
        for heading, own in parts
    }
    return pd.concat([grid.reset_index(drop=True), pd.DataFrame(columns)], axis="columns")
