"""The chart of graduated prevalence."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...reports.charts import GREY, Chart, apply_style, draw_banded_line
from ...reports.sections import format_value


@apply_style
def plot_prevalence(rows: pd.DataFrame, colours: Mapping[str, str]) -> Figure:
    """Each state but the first: the graduated share with its band, and the observed as steps."""
    figure = Chart()
    axes = figure.subplots()
    rows, states = rows.sort_values("age", kind="stable"), list(rows["state"].unique())
    for state in states[1:] or states:
        own = rows.loc[rows["state"] == state]
        colour = colours[state]
        draw_banded_line(axes, own, "age", "fitted", label=format_value(state), color=colour)
        axes.plot(own["age"] + 0.5, own["crude"], "_", color=colour, ms=6)
    if rows["crude"].notna().any():
        axes.plot([], [], "_", color=GREY, label="observed")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Exact age", ylabel="Share of the living", ylim=(0, None))
    axes.legend()
    return figure
