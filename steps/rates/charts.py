"""Charts of rates: a fit with its residuals, many segments at once, and moves between versions."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import PercentFormatter

from ...reports.chapters import THUMBNAIL_HEIGHT, THUMBNAIL_WIDTH
from ...reports.charts import COLOURS, GREY, Chart, apply_style, set_log_scale
from ...reports.entry_lines import format_segment
from ...reports.extracts import (
    find_first_axis,
    show_first_axis_as_age,
    take_first_slice,
    title_slice,
)
from ...transforms.arrays import Array
from ...transforms.cells import AGE_SHIFT
from ...transforms.formulas import AXES
from .surface_charts import ROW_HEIGHT, draw_surface

MOST_PANELS = 6
_LEAST_MOVE = 1e-8
_MARGIN = 2


def _find_second_axis(rates: pd.DataFrame) -> str | None:
    return next((a for a in ("duration", "year") if a in rates and rates[a].nunique() > 1), None)


@apply_style
def plot_fit(
    experience: pd.DataFrame,
    rates: pd.DataFrame,
    age_basis: str = "last",
    exposure: str = "central",
) -> Figure:
    """Crude and fitted rates on a log scale, with the band, over the standardised deviations.

    The frames are rows of `experience` and `rates`. The first few segments get a panel each.
    """
    first_axis, rates = find_first_axis(rates), show_first_axis_as_age(rates)
    every, axis = list(rates["segment"].unique()), _find_second_axis(rates)
    labels, has_data = every[:MOST_PANELS], len(experience) > 0
    height = ROW_HEIGHT * (2 + has_data) if axis else 2.8 + 1.1 * has_data
    figure = Chart(height * len(labels))
    if len(every) > len(labels):
        figure.suptitle(f"The first {len(labels)} of {len(every):,} segments")
    experience = place_cells(experience, age_basis, exposure)
    panels = figure.subfigures(len(labels), squeeze=False)[:, 0]
    for panel, label in zip(panels, labels, strict=True):
        cells, curve = (frame.loc[frame["segment"] == label] for frame in (experience, rates))
        if axis:
            draw_surface(panel, cells, curve, axis)
        else:
            _draw_fit(panel, cells, curve, stepped=first_axis != "age")
        if len(labels) > 1:
            panel.suptitle(format_segment(label))
    return _name_first_axis(figure, first_axis)


def _name_first_axis(figure: Figure, axis: str) -> Figure:
    """A rate with no age is drawn with its first axis in that place."""
    for text in figure.findobj(Text) if axis != "age" else ():
        words = re.sub(r"\b(Exact age|Age)\b", axis.title(), text.get_text())
        text.set_text(re.sub(r"\bage\b", axis, words))
    return figure


def label_weeks(figure: Figure) -> Figure:
    """For a chart that was drawn with its durations in weeks."""
    for text in figure.findobj(Text):
        words = re.sub("^Duration$", "Duration, in weeks", text.get_text())
        text.set_text(re.sub(r"^duration (?=\d)", "week ", words))
    return figure


def place_cells(cells: pd.DataFrame, age_basis: str, exposure: str) -> pd.DataFrame:
    """Cells with the `centre` at which they are drawn, and `crude` on the scale of mu.

    An open band is drawn five years in. On initial exposure the stored crude rate is a q.
    """
    has_age, crude = find_first_axis(cells) == "age", cells["crude"]
    period = (cells["duration_to"] - cells["duration"]).clip(upper=1).replace(0, 1).fillna(1)
    cells = show_first_axis_as_age(cells)
    width = (cells["age_to"] - cells["age"]).replace(np.inf, 10 if has_age else 1)
    return cells.assign(
        centre=cells["age"] + width / 2 + AGE_SHIFT[age_basis] * (width > 0) * has_age,
        crude=-np.log1p(-crude.where(crude < 1)) / period if exposure == "initial" else crude,
    )


def _draw_fit(panel: Any, cells: pd.DataFrame, rates: pd.DataFrame, stepped: bool) -> None:
    if cells.empty:
        above = below = panel.subplots()
    else:
        above, below = panel.subplots(2, sharex=True, height_ratios=[3, 1])
        _draw_residuals(below, cells)
    _draw_curve(above, _repeat_at_cell_ends(rates) if stepped else rates)
    seen = cells.loc[cells["events"] > 0]
    for used, label, fill in ((True, "crude", GREY), (False, "crude, not fitted", "white")):
        if len(own := seen.loc[seen["used"] == used]):
            above.plot(own["centre"], own["crude"], "o", ms=3.2, mec=GREY, mfc=fill, label=label)
    if len(none := cells.loc[(cells["events"] == 0) & (cells["exposure"] > 0)]):
        foot = {"transform": above.get_xaxis_transform(), "color": GREY, "label": "no events"}
        above.plot(none["centre"], np.full(len(none), 0.02), "|", ms=5, **foot)
    values = pd.concat([rates["mu"], seen["crude"]]).loc[lambda mu: mu > 0]
    set_log_scale(above, values)
    if len(values):
        above.set_ylim(values.min() / 2, values.max() * 1.25)
    above.set_ylabel("mu, a year")
    above.legend()
    below.set_xlabel("Exact age")


def _repeat_at_cell_ends(rates: pd.DataFrame) -> pd.DataFrame:
    """Each row again at the end of its cell, since a rate by duration alone is level within it."""
    rates = rates.sort_values("age")
    widths = rates["age"].diff().shift(-1).ffill().fillna(1)
    return pd.concat([rates, rates.assign(age=rates["age"] + 0.999 * widths)], ignore_index=True)


def _draw_curve(axes: Axes, rates: pd.DataFrame) -> None:
    rates = rates.sort_values("age")
    mu, beyond = rates["mu"].where(rates["mu"] > 0), rates["origin"] == "extrapolated"
    if rates["lower"].notna().any():
        band = {"color": COLOURS[0], "alpha": 0.18, "linewidth": 0, "label": "95% band"}
        axes.fill_between(rates["age"], rates["lower"], rates["upper"], **band)
    label = "given" if (rates["origin"] == "given").any() else "fitted"
    axes.plot(
        rates["age"], mu.mask(beyond), color=COLOURS[0], label=label, marker="o" * (len(mu) == 1)
    )
    if beyond.any():
        joined = beyond | beyond.shift(-1, fill_value=False) | beyond.shift(1, fill_value=False)
        axes.plot(rates["age"], mu.where(joined), "--", color=COLOURS[0], label="extrapolated")


def _draw_residuals(axes: Axes, cells: pd.DataFrame) -> None:
    axes.axhspan(-2, 2, color="#f0f0f0", zorder=0)
    axes.axhline(0, color=GREY, linewidth=0.8)
    used = cells.loc[cells["used"].fillna(False)]
    colours = np.where(used["z"].abs() > 2, COLOURS[1], GREY).tolist()
    axes.scatter(used["centre"], used["z"], s=9, c=colours)
    axes.set_ylabel("Deviation, z")


@apply_style
def plot_segments(rates: pd.DataFrame) -> Figure:
    """Every segment's curve on one log scale; for a surface, at its last year or first duration."""
    figure = Chart(height=2.8)
    axes = figure.subplots()
    first_axis, rates = find_first_axis(rates), take_first_slice(show_first_axis_as_age(rates))
    _draw_segments(axes, rates.loc[rates["mu"] > 0], "mu")
    set_log_scale(axes, rates["mu"])
    axes.set_ylabel(title_slice("mu, a year", rates))
    return _name_first_axis(figure, first_axis)


def measure_moves_in_q(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """The relative `move` in each shared cell of the rates in which any cell moved."""
    cells = after.merge(before, on=["name", "segment", *AXES], suffixes=("", "_before"))
    cells = cells.assign(move=cells["q"] / cells["q_before"].where(cells["q_before"] > 0) - 1)
    return cells.loc[cells["name"].isin(cells.loc[cells["move"].abs() > _LEAST_MOVE, "name"])]


@apply_style
def plot_moves(moves: pd.DataFrame) -> Figure:
    """One rate's moves by age; for a surface, at the duration and year of the largest."""
    figure = Chart(height=2.4)
    axes = figure.subplots()
    first_axis, moves = find_first_axis(moves), show_first_axis_as_age(moves)
    moves = moves.merge(moves.loc[[moves["move"].abs().idxmax()], ["duration", "year"]])
    axes.axhline(0, color=GREY, linewidth=0.8)
    _draw_segments(axes, moves, "move")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(title_slice("Change in q", moves))
    return _name_first_axis(figure, first_axis)


def _draw_segments(axes: Axes, rows: pd.DataFrame, value: str) -> None:
    curves = rows.pivot_table(value, "age", "segment")
    look: dict[str, Any] = {"marker": "o" * (len(curves) == 1)}
    if curves.shape[1] > len(COLOURS):
        alpha = max(0.08, 4 / curves.shape[1])
        axes.plot(curves, color=COLOURS[0], alpha=alpha, linewidth=0.7, rasterized=True, **look)
    elif curves.size:
        lines = axes.plot(curves, **look)
        if curves.columns[0]:
            axes.legend(lines, [format_segment(label) for label in curves.columns])
    axes.set_xlabel("Exact age")


def draw_sparklines(cells: pd.DataFrame, rates: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """Segment -> SVG paths of its curve and its crude rates. All share the same scales."""
    rates = show_first_axis_as_age(rates)
    rates = take_first_slice(rates.loc[rates["mu"] > 0]).sort_values("age", kind="stable")
    cells = take_first_slice(cells.loc[cells["crude"] > 0])
    if rates.empty:
        return {}
    ages = [rates["age"].to_numpy(), cells["centre"].to_numpy()]
    logs = [np.log(rates["mu"].to_numpy()), np.log(cells["crude"].to_numpy())]
    (curve_x, crude_x), (curve_y, crude_y) = (
        _scale_together(ages, THUMBNAIL_WIDTH),
        _scale_together([-v for v in logs], THUMBNAIL_HEIGHT),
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


def _scale_together(parts: list[Array], size: int) -> list[Array]:
    whole = np.concatenate(parts)
    scale = (size - 2 * _MARGIN) / (np.ptp(whole) or 1)
    return [_MARGIN + scale * (part - whole.min()) for part in parts]
