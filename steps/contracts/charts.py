"""The chart of a contract's reserves and cash flows."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...reports.charts import Chart, apply_style
from ...reports.extracts import title_slice
from ...reports.sections import format_value

_CASH_COLOURS = ("#222222", "#7b3294", "#999999", "#a6611a", "#018571", "#c51b7d")
"""Unlike those of the states, which stand beside them."""


@apply_style
def plot_contract(
    reserves: pd.DataFrame, cash_flows: pd.DataFrame, colours: Mapping[str, str]
) -> Figure:
    """One case of a contract: reserves by state, beside the expected cash flows."""
    figure = Chart(height=2.9)
    shortest = reserves.groupby("state")["duration"].transform("min")
    reserves = reserves.loc[reserves["duration"].isna() | (reserves["duration"] == shortest)]
    panes = (
        (reserves, "state", "reserve", title_slice("Reserve", reserves)),
        (cash_flows, "item", "amount", "Expected cash flow in the year"),
    )
    for axes, (frame, group, value, title) in zip(figure.subplots(1, 2), panes, strict=True):
        axes.set_prop_cycle(color=_CASH_COLOURS)
        for label, own in frame.sort_values("t", kind="stable").groupby(group, sort=False):
            if own[value].any():
                axes.plot(
                    own["t"],
                    own[value],
                    marker=".",
                    ms=3 if len(own) > 1 else 9,
                    label=format_value(label),
                    color=colours[str(label)] if group == "state" else None,
                )
        axes.yaxis.set_major_formatter(FuncFormatter(lambda amount, _: f"{amount:,.10g}"))
        axes.set(title=title, xlabel="Years since entry")
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        if axes.lines:
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4)
    return figure
