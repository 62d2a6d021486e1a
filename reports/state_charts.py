"""Charts by state: prevalence, a model's diagram and probabilities, and a contract's reserves."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from .charts import first_slice
from .figures import COLOURS, GREY, Chart, log_scale, styled
from .sections import shown

_MOST_LINES = 2 * len(COLOURS)


@styled
def plot_prevalence(rows: pd.DataFrame) -> Figure:
    """Each state but the first: the graduated share with its band, and the observed as steps."""
    figure = Chart()
    axes = figure.subplots()
    rows, states = first_slice(rows).sort_values("age", kind="stable"), list(rows["state"].unique())
    for state in states[1:] or states:
        own = rows.loc[rows["state"] == state]
        [line] = axes.plot(own["age"], own["fitted"], label=shown(state))
        colour = line.get_color()
        axes.fill_between(own["age"], own["lower"], own["upper"], color=colour, alpha=0.15, lw=0)
        axes.plot(own["age"] + 0.5, own["crude"], "_", color=colour, ms=6)
    if rows["crude"].notna().any():
        axes.plot([], [], "_", color=GREY, label="observed")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Exact age", ylabel="Share of the living", ylim=(0, None))
    axes.legend()
    return figure


def _moves(transitions: pd.DataFrame) -> pd.DataFrame:
    """The direct moves: by intensity where there is one, since a year has indirect routes too."""
    moves = transitions.loc[transitions["from_state"] != transitions["to_state"]]
    direct = "intensity" if moves["intensity"].notna().any() else "probability"
    return moves.loc[moves[direct] > 0]


@styled
def plot_states(transitions: pd.DataFrame) -> Figure:
    """The states on an ellipse, with an arrow for each direct move. Absorbing states are grey."""
    states = list(dict.fromkeys([*transitions["from_state"], *transitions["to_state"]]))
    moves = set(_moves(transitions)[["from_state", "to_state"]].itertuples(index=False, name=None))
    figure = Chart(height=min(0.4 + 0.55 * len(states), 5.0), width=6.5 if len(states) < 6 else 8.6)
    axes = figure.subplots()
    angles = np.pi * (1 - 2 * (np.arange(len(states)) + 0.5 * (len(states) > 2)) / len(states))
    boxes = {}
    for state, angle in zip(states, angles, strict=True):
        fill = "#dcebf5" if any(start == state for start, _ in moves) else "#e6e6e6"
        box = {"boxstyle": "round,pad=0.6", "facecolor": fill, "edgecolor": GREY}
        place = np.cos(angle), np.sin(angle)
        boxes[state] = axes.text(*place, shown(state), ha="center", va="center", bbox=box, zorder=1)
    for start, end in sorted(moves):
        ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
        bend = f"arc3,rad={0.15 if (end, start) in moves else 0}"
        arrow = {"arrowstyle": "-|>", "color": GREY, "connectionstyle": bend, "mutation_scale": 14}
        axes.annotate(
            "", boxes[end].get_position(), boxes[start].get_position(), arrowprops=arrow | ends
        )
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.3, 1.3))
    axes.axis("off")
    return figure


@styled
def plot_transitions(transitions: pd.DataFrame) -> Figure:
    figure = Chart()
    axes = figure.subplots()
    moves = _moves(first_slice(transitions)).sort_values("age", kind="stable")
    groups = list(moves.groupby(["from_state", "to_state"], sort=False))
    for number, ((start, end), own) in enumerate(groups[:_MOST_LINES]):
        own = own.set_index("age").reindex(np.unique(transitions["age"]))
        look = {"linestyle": "--" if number >= len(COLOURS) else "-", "marker": ".", "ms": 2}
        [line] = axes.plot(own["probability"], label=f"{shown(start)} → {shown(end)}", **look)
        axes.fill_between(
            own.index, own["lower"], own["upper"], color=line.get_color(), alpha=0.12, lw=0
        )
    if len(groups) > _MOST_LINES:
        axes.set_title(f"The first {_MOST_LINES} of {len(groups)} moves")
    log_scale(axes, moves["probability"])
    if groups:
        axes.set_ylim(max(moves["probability"].min(), 1e-6) / 1.5, moves["probability"].max() * 1.5)
        figure.legend(loc="outside right upper")
    axes.set(xlabel="Exact age", ylabel="Probability within a year")
    return figure


@styled
def plot_contract(reserves: pd.DataFrame, cash_flows: pd.DataFrame) -> Figure:
    """One case of a contract: reserves by state, beside the expected cash flows."""
    figure = Chart(height=3.3)
    shortest = reserves.groupby("state")["duration"].transform("min")
    reserves = reserves.loc[reserves["duration"].isna() | (reserves["duration"] == shortest)]
    panes = (
        (reserves, "state", "reserve", "Reserve"),
        (cash_flows, "item", "amount", "Expected cash flow"),
    )
    for axes, (frame, group, value, title) in zip(figure.subplots(1, 2), panes, strict=True):
        for label, own in frame.sort_values("t", kind="stable").groupby(group, sort=False):
            if own[value].any():
                axes.plot(own["t"], own[value], marker=".", ms=3, label=shown(label))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda amount, _: f"{amount:,.10g}"))
        axes.set(title=title, xlabel="Years since entry")
        if axes.lines:
            axes.legend()
    return figure
