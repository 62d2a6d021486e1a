"""Charts of a contract's reserves and cash flows, and of a present value's distribution."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ...reports.charts import GREY, Chart, apply_style
from ...reports.extracts import title_slice
from ...reports.sections import format_value

_CASH_COLOURS = ("#222222", "#7b3294", "#999999", "#a6611a", "#018571", "#c51b7d")
"""Unlike those of the states, which stand beside them."""
_PERCENT_TICKS = (0.01, 0.1, 1, 10, 50, 90, 99, 99.9, 99.99)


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


@apply_style
def plot_percentiles(measures: pd.DataFrame) -> Figure:
    """Each quantity's percentiles and the means beyond them, on an axis that opens the tails."""
    figure, panes = Chart(height=3.1), measures.groupby("quantity", sort=False)
    for axes, (quantity, own) in zip(
        figure.subplots(1, len(panes), squeeze=False)[0], panes, strict=True
    ):
        for item, label in {"percentile": "percentile", "tail_mean": "mean beyond it"}.items():
            rows = own.loc[own["item"] == item]
            errors = 1.96 * rows["se"] if rows["se"].notna().any() else None
            label += "" if errors is None else ", with 95% simulation error"
            axes.errorbar(rows["point"] / 100, rows["value"], errors, marker=".", lw=1, label=label)
        mean = own.loc[own["item"] == "mean", "value"].item()
        axes.axhline(mean, color=GREY, lw=1, ls="--", label="mean")
        axes.set(title=str(quantity).capitalize(), xlabel="Per cent of cases", xscale="logit")
        low, high = axes.get_xlim()
        ticks = [tick for tick in _PERCENT_TICKS if low <= tick / 100 <= high]
        axes.set_xticks([tick / 100 for tick in ticks], [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda amount, _: f"{amount:,.10g}"))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
