"""Charts of a model: its states, and its one-year probabilities."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...reports.charts import COLOURS, GREY, Chart, apply_style, draw_banded_line, set_log_scale
from ...reports.sections import format_value

_MOST_PANES = 12
_PANES_ACROSS = 3


def _select_direct_moves(transitions: pd.DataFrame) -> pd.DataFrame:
    """The direct moves: by intensity where there is one, since a year has indirect routes too."""
    moves = transitions.loc[transitions["from_state"] != transitions["to_state"]]
    direct = "intensity" if moves["intensity"].notna().any() else "probability"
    return moves.loc[moves[direct] > 0]


@apply_style
def plot_states(transitions: pd.DataFrame) -> Figure:
    """The states on an ellipse, with an arrow for each direct move. Absorbing states are grey."""
    states = list(dict.fromkeys([*transitions["from_state"], *transitions["to_state"]]))
    moves = set(
        _select_direct_moves(transitions)[["from_state", "to_state"]].itertuples(
            index=False, name=None
        )
    )
    figure = Chart(height=min(0.3 + 0.42 * len(states), 4.5), width=6.5 if len(states) < 6 else 8.6)
    axes = figure.subplots()
    angles = np.pi * (1 - 2 * (np.arange(len(states)) + 0.5 * (len(states) > 2)) / len(states))
    boxes = {}
    for state, angle in zip(states, angles, strict=True):
        fill = "#dcebf5" if any(start == state for start, _ in moves) else "#e6e6e6"
        box = {"boxstyle": "round,pad=0.6", "facecolor": fill, "edgecolor": GREY}
        place = np.cos(angle), np.sin(angle)
        boxes[state] = axes.text(
            *place, format_value(state), ha="center", va="center", bbox=box, zorder=1
        )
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


@apply_style
def plot_transitions(transitions: pd.DataFrame, colours: Mapping[str, str]) -> Figure:
    """A pane for each state that can be left. A state reached has one colour throughout."""
    moves, states = _select_direct_moves(transitions), list(transitions["to_state"].unique())
    starts = list(moves["from_state"].unique())
    across = int(np.clip(len(starts), 1, _PANES_ACROSS))
    down = max(-(-min(len(starts), _MOST_PANES) // across), 1)
    figure = Chart(height=0.6 + 2.2 * down)
    panes = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False)
    lines, ages = {}, np.unique(transitions["age"])
    for axes, start in zip(panes.flat, starts, strict=False):
        for end, own in moves.loc[moves["from_state"] == start].groupby("to_state", sort=False):
            repeats = states.index(end) >= len(COLOURS)
            look = {"color": colours[str(end)], "linestyle": "--" if repeats else "-"}
            own = own.set_index("age").reindex(ages).reset_index()
            lines[f"to {format_value(end)}"] = draw_banded_line(
                axes, own, "age", "probability", **look
            )
        axes.set(title=f"From {format_value(start)}", xlabel="Exact age")
        axes.tick_params(labelbottom=True)
    for axes in panes.flat[len(starts) :]:
        axes.axis("off")
    if len(starts) > _MOST_PANES:
        figure.suptitle(f"The first {_MOST_PANES} of {len(starts)} states")
    if lines:
        set_log_scale(panes[0, 0], moves["probability"])
        least, most = moves["probability"].agg(["min", "max"])
        panes[0, 0].set_ylim(max(least, most * 1e-6) / 1.5, most * 1.5)
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=min(len(lines), 6))
    return figure
