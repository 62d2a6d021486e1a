"""What the commands say of a treaty."""

from collections.abc import Iterator

from ...reports.chapters import MOST_ROWS, describe_segments
from ...reports.entry_lines import describe_place
from ...reports.extracts import pivot_wider, thin_axis
from ...reports.sections import Section
from ...warehouse.version import Version
from ..contracts.report import describe_distributions, drop_lone_scenario


def summarise_entry(version: Version, name: str) -> Section:
    rows = drop_lone_scenario(
        version.rows("reinsurance", name).drop(columns=["name", "rounding_error"])
    )
    headline = rows.loc[rows["item"].isin(["cost", "premium"])]
    return Section("", (), headline if len(rows) > MOST_ROWS and len(headline) else rows)


def write_chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    return describe_segments(
        version, name, labels, summarise_entry(version, name), _describe_segment
    )


def _describe_segment(version: Version, name: str, label: str) -> Iterator[Section]:
    rows = version.rows("reinsurance", name, label)
    unsaid = [
        "name",
        "segment",
        "rounding_error",
        *(["scenario"] if rows["scenario"].eq("base").all() else []),
    ]
    keys, dated = list(rows.columns.drop([*unsaid, "item", "value", "se"])), rows["t"].notna()
    for title, own in (("Every figure at entry", rows.loc[~dated]), ("Over time", rows.loc[dated])):
        yield Section(title, (), pivot_wider(thin_axis(own, "t", 8), keys, "item", "value"))
    risk = version.rows("reinsurer_risk", name, label).query("scenario == 'base'")
    if len(risk):
        case = risk.nlargest(1, "members")[["entry_age", "members"]]
        at = describe_place(case.iloc[0], "members", "entry_age")
        yield from describe_distributions(f"The reinsurer's risk, at {at}", risk.merge(case))
