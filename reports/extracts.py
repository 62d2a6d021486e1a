"""Short tables cut from a segment's long ones."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..transforms.formulas import AXES
from ..transforms.rates.domain import WEEKS_A_YEAR
from ..warehouse.version import Version
from .entry_lines import describe_place
from .sections import Section, drop_blank_columns, format_value

MOST_VALUES = 12
_STEPS = (1, 2, 5, 10, 20, 50, 100)


def pick_default(axis: str, values: pd.Series) -> float:
    """Where no value is asked for: the last year, and otherwise the first value."""
    return values.max() if axis == "year" else values.min()


def find_first_axis(rows: pd.DataFrame) -> str:
    """Age, unless the rows have a column for it that is empty, as lapses by policy year do."""
    if "age" not in rows:
        return "age"
    return next((axis for axis in AXES if axis in rows and rows[axis].notna().any()), "age")


def show_first_axis_as_age(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows that have no age, with their first axis in its place, as charts and tables expect."""
    if (axis := find_first_axis(rows)) == "age":
        return rows
    ends = rows.get(f"{axis}_to", rows[axis] + 1)
    return rows.assign(age=rows[axis], age_to=ends, **{axis: np.nan})


def show_weeks(rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows with their durations in the study's own unit, and that unit."""
    if not rows["duration_weeks"].notna().any():
        return rows, "years"
    columns = [column for column in ("duration", "duration_to") if column in rows]
    return rows.assign(**{name: (rows[name] * WEEKS_A_YEAR).round(1) for name in columns}), "weeks"


def take_first_slice(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows along the first axis, at the last year and the shortest duration."""
    for axis, end in (("year", "max"), ("duration", "min")):
        if axis in rows and axis != find_first_axis(rows):
            rows = rows.loc[rows[axis].isna() | (rows[axis] == rows[axis].agg(end))]
    return rows


def title_slice(title: str, rows: pd.DataFrame) -> str:
    """A title that says at which duration and year the rows are."""
    at = describe_place(rows.reindex(columns=["duration", "year"]).max(), "duration", "year")
    return f"{title}, at {at}" if at else title


def thin_axis(rows: pd.DataFrame, axis: str, most: int = MOST_VALUES) -> pd.DataFrame:
    """The rows at an axis's first value and at round ones, and those to which it does not apply."""
    values = np.unique(rows[axis].dropna())
    if len(values) <= most:
        return rows
    choices = (values[values % step == 0] for step in _STEPS)
    kept = next((kept for kept in choices if 1 < len(kept) <= most), None)
    kept = values[:: -(-len(values) // most)] if kept is None else [values[0], *kept]
    return rows.loc[rows[axis].isna() | rows[axis].isin(kept)]


def pivot_wider(rows: pd.DataFrame, down: list[str], across: str, value: str) -> pd.DataFrame:
    """A column for each value of `across`. Rows and columns keep their order."""
    table = rows[down].drop_duplicates()
    for heading, own in rows.groupby(across, sort=False):
        free = (
            f"{format_value(heading)} " if format_value(heading) in down else format_value(heading)
        )
        table = table.merge(own[[*down, value]].rename(columns={value: free}), "left", on=down)
    return drop_blank_columns(table)


def join_errors(rows: pd.DataFrame, value: str, decimals: int) -> pd.DataFrame:
    """The rows with that column as text, each estimate followed by its error or its band."""

    def spell(column: str) -> pd.Series:
        return rows[column].map(f"{{:.{decimals}f}}".format, na_action="ignore").astype("str")

    if "se" in rows and rows["se"].gt(0).any():
        error = " ± " + spell("se")
    elif "upper" in rows and rows["upper"].gt(rows["lower"]).any():
        error = (" (" + spell("lower") + "–" + spell("upper") + ")").where(rows.upper > rows.lower)
    else:
        return rows
    return rows.assign(**{value: spell(value) + error.fillna("")})


def span_ages(cells: pd.DataFrame, by: str) -> pd.Series:
    """The ages of each group of cells, such as `60-69` or `80+`."""
    ends = cells.groupby(by).agg(first=("age", "min"), last=("age", "max"), end=("age_to", "max"))
    first, last = (
        ends["first"].map(format_value),
        ends["last"].clip(ends["end"] - 1).map(format_value),
    )
    spans = (first + "-" + last).mask(first == last, first)
    return spans.mask(np.isinf(ends["end"]), first + "+").rename("ages")


def tabulate_metrics(version: Version, name: str, label: str) -> Iterator[Section]:
    """An item by duration has a table to itself. The others share one."""
    rows = version.rows("metrics", name, label)
    for item, own in rows.dropna(subset="duration").groupby("item", sort=False):
        own = own.loc[own["year"].isna() | (own["year"] == own["year"].max())]
        own, unit = show_weeks(own)
        own = thin_axis(thin_axis(own, "age", 6), "duration", 10)
        title = (
            f"{str(item).replace('_', ' ').replace(':', ', ')}, by {unit} of duration".capitalize()
        )
        own = own.assign(duration=own["duration"].map(lambda years: format_value(years, 3)))
        yield Section(title, (), pivot_wider(own, ["age", "year"], "duration", "value"))
    rows = rows.loc[rows["duration"].isna()]
    counts = rows.groupby("item")[["age", "year"]].transform("count") > 0
    for _, own in rows.groupby([counts["age"], counts["year"]]):
        table = pivot_wider(
            thin_axis(thin_axis(own, "age", 16), "year", 6), ["age", "year"], "item", "value"
        )
        if "age" in table and table["age"].isna().any():
            table["age"] = table["age"].map(format_value).replace("", "all")
        relative = own["item"].eq("actual_to_standard").any()
        axes = " and ".join(axis for axis in AXES if axis in table)
        title = "Against the standard" if relative else "Further figures"
        yield Section(f"{title}, by {axes}" if axes else title, (), table)
