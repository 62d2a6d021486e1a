"""Short tables cut from a segment's long ones."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..transforms.formulas import AXES
from ..warehouse.version import Version
from .entry_lines import place
from .sections import Section, shown, trimmed

_MOST_VALUES = 12
_STEPS = (1, 2, 5, 10, 20, 50, 100)
_TOTALLED = ("exposure", "events", "count")


def first_slice(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows at the last year and the shortest duration, where those apply."""
    for axis, end in (("year", "max"), ("duration", "min")):
        if axis in rows:
            rows = rows.loc[rows[axis].isna() | (rows[axis] == rows[axis].agg(end))]
    return rows


def at_slice(title: str, rows: pd.DataFrame) -> str:
    """A title that says at which duration and year the rows are."""
    at = place(rows.reindex(columns=["duration", "year"]).max(), "duration", "year")
    return f"{title}, at {at}" if at else title


def thinned(rows: pd.DataFrame, axis: str, most: int = _MOST_VALUES) -> pd.DataFrame:
    """The rows at an axis's first value and at round ones, and those to which it does not apply."""
    values = np.unique(rows[axis].dropna())
    if len(values) <= most:
        return rows
    choices = (values[values % step == 0] for step in _STEPS)
    kept = next((kept for kept in choices if 1 < len(kept) <= most), None)
    kept = values[:: -(-len(values) // most)] if kept is None else [values[0], *kept]
    return rows.loc[rows[axis].isna() | rows[axis].isin(kept)]


def _across(rows: pd.DataFrame, down: list[str], across: str, value: str) -> pd.DataFrame:
    """A column for each value of `across`. Rows and columns keep their order."""
    table = rows[down].drop_duplicates()
    for heading, own in rows.groupby(across, sort=False):
        free = f"{shown(heading)} " if shown(heading) in down else shown(heading)
        table = table.merge(own[[*down, value]].rename(columns={value: free}), "left", on=down)
    return trimmed(table)


def source_totals(version: Version, name: str) -> Section:
    """What a reviewer reconciles with the firm's own records."""
    cells = version.rows("source_cells", name)
    cells = (
        cells.loc[cells["measure"].str.partition(":")[0].isin(_TOTALLED)] if len(cells) else cells
    )
    if version.rows("sources", name)["kind"].eq("table").any() or cells.empty:
        return Section("Totals")
    if cells["segment"].nunique() > _MOST_VALUES:
        cells = cells.assign(segment=f"all {cells['segment'].nunique():,}")
    ages = _ages(cells.rename(columns={"age_from": "age"}), "segment")
    sums = cells.groupby(["segment", "measure"])["value"].sum().unstack()
    return Section("Totals", (), trimmed(pd.concat([ages, sums], axis="columns").reset_index()))


def _ages(cells: pd.DataFrame, by: str) -> pd.Series:
    """The ages of each group of cells, such as `60-69` or `80+`."""
    ends = cells.groupby(by).agg(first=("age", "min"), last=("age", "max"), end=("age_to", "max"))
    first, last = ends["first"].map(shown), ends["last"].clip(ends["end"] - 1).map(shown)
    spans = (first + "-" + last).mask(first == last, first)
    return spans.mask(np.isinf(ends["end"]), first + "+").rename("ages")


def rate_table(version: Version, name: str, label: str) -> Section:
    rates = first_slice(version.rows("rates", name, label))
    life = version.rows("life_tables", name, label)[[*AXES, "l", "e"]]
    rows = thinned(rates, "age").merge(life, "left")[["age", "q", "mu", "se", "l", "e", "origin"]]
    return Section(
        at_slice("From the table", rates), (), trimmed(rows).rename(columns={"se": "se of mu"})
    )


def actual_to_expected(version: Version, name: str, label: str) -> Section:
    """The fitted cells, by ten years of their first age."""
    cells = version.rows("experience", name, label).query("used")
    if cells.empty:
        return Section("Actual and expected")
    cells = pd.concat([cells.assign(band=cells["age"] // 10), cells.assign(band=np.inf)])
    table = cells.groupby("band")[["exposure", "events", "expected"]].sum()
    table = table.rename(columns={"events": "actual"}).reset_index(drop=True)
    table.insert(0, "ages", [*_ages(cells, "band").iloc[:-1], "all"])
    table["percent"] = 100 * table["actual"] / table["expected"].where(table["expected"] > 0)
    return Section("Actual and expected", (), table)


def matrix(version: Version, name: str, label: str) -> Section:
    """At the middle of the ages that allow the most moves."""
    rows = first_slice(version.rows("transitions", name, label))
    possible = rows["probability"].gt(0).groupby(rows["age"]).sum()
    ages = possible.index[possible == possible.max()]
    age = ages[len(ages) // 2]
    rows = rows.loc[rows["age"] == age]
    table = _across(rows, ["from_state"], "to_state", "probability")
    return Section(at_slice(f"One year from age {shown(age)}", rows), (), table)


def expectancies(version: Version, name: str, label: str) -> Section:
    rows = version.rows("expectancies", name, label)
    rows = first_slice(rows.merge(rows.iloc[:1][["start_state", "to_age"]]))
    if rows.empty:
        return Section("Expected years")
    title = f"Expected years until {shown(rows['to_age'].max())}, from {rows['start_state'].max()}"
    return Section(
        at_slice(title, rows), (), _across(thinned(rows, "age"), ["age"], "state", "years")
    )


def health_expectancies(version: Version, name: str, label: str) -> Section:
    rows = first_slice(version.rows("health_expectancies", name, label).query("basis == 'fitted'"))
    table = _across(thinned(rows, "age"), ["age"], "state", "years")
    return Section(at_slice("Expected years, by Sullivan's method", rows), (), table)


def metrics(version: Version, name: str, label: str) -> Iterator[Section]:
    """An item by duration has a table to itself. The others share one."""
    rows = version.rows("metrics", name, label)
    for item, own in rows.dropna(subset="duration").groupby("item", sort=False):
        own = own.loc[own["year"].isna() | (own["year"] == own["year"].max())]
        own = thinned(thinned(own, "age", 6), "duration", 10)
        title = (
            f"{str(item).replace('_', ' ').replace(':', ', ')}, by years of duration".capitalize()
        )
        own = own.assign(duration=own["duration"].map(lambda years: shown(years, 3)))
        yield Section(title, (), _across(own, ["age", "year"], "duration", "value"))
    rows = rows.loc[rows["duration"].isna()]
    counts = rows.groupby("item")[["age", "year"]].transform("count") > 0
    for _, own in rows.groupby([counts["age"], counts["year"]]):
        table = _across(
            thinned(thinned(own, "age", 16), "year", 6), ["age", "year"], "item", "value"
        )
        if "age" in table and table["age"].isna().any():
            table["age"] = table["age"].map(shown).replace("", "all")
        relative = own["item"].eq("actual_to_standard").any()
        axes = " and ".join(axis for axis in AXES if axis in table)
        title = "Against the standard" if relative else "Further figures"
        yield Section(f"{title}, by {axes}" if axes else title, (), table)


def projection(version: Version, name: str, label: str) -> Section:
    rows = thinned(version.rows("projections", name, label), "t", 6)
    sums = rows.groupby(["t", "year", "state"], dropna=False, sort=False)["lives"].sum()
    table = _across(sums.reset_index(), ["t", "year"], "state", "lives")
    return Section("Projected lives", (), table)


def treaty_figures(version: Version, name: str, label: str) -> Iterator[Section]:
    rows = version.rows("reinsurance", name, label)
    unsaid = ["name", "segment", *(["scenario"] if rows["scenario"].eq("base").all() else [])]
    keys, dated = list(rows.columns.drop([*unsaid, "item", "value", "se"])), rows["t"].notna()
    for title, own in (("Every figure at entry", rows.loc[~dated]), ("Over time", rows.loc[dated])):
        yield Section(title, (), _across(thinned(own, "t", 8), keys, "item", "value"))
