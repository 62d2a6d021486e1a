"""The look of every chart, and its passage into a page."""

import base64
import io
from collections.abc import Callable
from functools import wraps
from itertools import cycle
from typing import Any, ParamSpec

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ..warehouse.version import Version

P = ParamSpec("P")

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31")
GREY = "#666666"
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#e8e8e8",
    "font.size": 9,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "gradua",
    "text.parse_math": False,  # A $ in a user's text is a dollar sign.
}


def apply_style(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @wraps(draw)
    def draw_in_style(*args: P.args, **keywords: P.kwargs) -> Figure:
        with rc_context(_STYLE):
            return draw(*args, **keywords)

    return draw_in_style


class Chart(Figure):
    """A figure that needs no pyplot, and that a notebook shows by itself."""

    def __init__(self, height: float = 3.0, width: float = 8.6) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_svg_(self) -> str:
        return render_svg(self)


def render_svg(figure: Figure) -> str:
    with rc_context(_STYLE), io.StringIO() as text:
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
        return text.getvalue()


def render_data_url(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render_svg(figure).encode()).decode()


def colour_states(version: Version) -> dict[str, str]:
    """One colour for each state, wherever the version's report draws it."""
    columns = (("transitions", "to_state"), ("prevalence", "state"), ("reserves", "state"))
    states = dict.fromkeys(s for table, column in columns for s in version[table][column].unique())
    return dict(zip(states, cycle(COLOURS)))


def draw_banded_line(axes: Axes, rows: pd.DataFrame, x: str, y: str, **look: Any) -> Line2D:
    """A line, shaded from its rows' `lower` to their `upper`."""
    [line] = axes.plot(rows[x], rows[y], marker="o" * (len(rows) == 1), **look)
    axes.fill_between(
        rows[x], rows["lower"], rows["upper"], color=line.get_color(), alpha=0.15, lw=0
    )
    return line


def set_log_scale(axes: Axes, values: Any) -> None:
    if (values > 0).any():
        axes.set_yscale("log")
        set_log_ticks(axes.yaxis, values)


def set_log_ticks(axis: Axis, values: Any) -> None:
    """Plain numbers, and more of them if the values span few powers of ten."""
    positive = values[values > 0]
    span = positive.max() / positive.min()
    steps = (1,) if span > 300 else (1, 2, 5) if span > 5 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps) if span > 2 else MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
