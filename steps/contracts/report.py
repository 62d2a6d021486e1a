"""What the commands say of a contract."""

from collections.abc import Iterator

import pandas as pd

from ...reports.chapters import (
    describe_segments,
)
from ...reports.entry_lines import describe_place
from ...reports.extracts import pivot_wider
from ...reports.sections import Section, drop_blank_columns, format_value
from ...warehouse.version import Version

_HEADLINE_ITEMS = ("benefits", "premium", "instalment", "gross_premium")


def summarise_entry(version: Version, name: str) -> Section:
    values = version.rows("valuations", name)
    case = ["segment", "scenario", "entry_age", "start_state"]
    table = values[case].drop_duplicates()
    banded = "premium" if values["item"].eq("premium").any() else "benefits"
    for item in _HEADLINE_ITEMS:
        names = {"value": item} | {end: f"{item}_{end}" for end in ("lower", "upper")}
        columns = list(names) if item == banded else ["value"]
        found = values.loc[values["item"] == item, [*case, *columns]]
        table = table.merge(found.rename(columns=names), how="left")
    if table["instalment"].equals(table["premium"]):
        table = table.drop(columns="instalment")
    chances = version.rows("distributions", name)
    chances = chances.loc[chances["item"].eq("chance_above") & chances["quantity"].eq("benefits")]
    for point, own in chances.groupby("point"):
        heading = f"chance_above_{format_value(point, 12)}"
        table = table.merge(own[[*case, "value"]].rename(columns={"value": heading}), how="left")
    table = table.sort_values("scenario", key=lambda names: names != "base", kind="stable")
    return Section("", (), drop_lone_scenario(table))


def drop_lone_scenario(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="scenario") if table["scenario"].eq("base").all() else table


def write_chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    return describe_segments(
        version, name, labels, summarise_entry(version, name), _describe_segment
    )


def _describe_segment(version: Version, name: str, label: str) -> Iterator[Section]:
    from ...reports.charts import colour_states
    from .charts import plot_contract

    values = version.rows("valuations", name, label).query("scenario == 'base'")
    case = values.iloc[:1][["scenario", "entry_age", "start_state"]]
    at = describe_place(case.iloc[0], "entry_age", "start_state")
    table = values.merge(case)[["item", "value", "lower", "upper"]]
    yield Section(f"Values, at {at}", (), drop_blank_columns(table))
    reserves, flows = (version.rows(t, name, label).merge(case) for t in ("reserves", "cash_flows"))
    if len(reserves) or len(flows):
        yield Section(
            f"Reserves and cash flows, at {at}",
            figure=plot_contract(reserves, flows, colour_states(version)),
        )
    measures = version.rows("distributions", name, label).merge(case)
    yield from describe_distributions(f"Distribution of the present value, at {at}", measures)


def describe_distributions(title: str, measures: pd.DataFrame) -> Iterator[Section]:
    """One case's risk measures, with a column and a pane for each quantity."""
    from .charts import plot_percentiles

    if measures.empty:
        return
    errors = measures.assign(quantity=measures["quantity"] + "_se", value=measures["se"])
    both = pd.concat([measures, errors]).sort_index(kind="stable")
    drawn = measures["item"].eq("percentile").any()
    yield Section(title, figure=plot_percentiles(measures) if drawn else None)
    yield Section("", (), pivot_wider(both, ["item", "point"], "quantity", "value"))
