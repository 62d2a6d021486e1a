"""What the report says of each entry."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from ..transforms.goodness.meanings import MEANINGS
from ..warehouse.version import Version
from . import charts, state_charts
from .figures import as_data_url
from .sections import Section, shown, trimmed
from .sparklines import sparklines
from .summary import (
    curve_lines,
    describe,
    fit_details,
    fit_overview,
    notes,
    settings_line,
)

MOST_DETAILED = 6
"""Segments of one entry that are drawn in full. Every other has a row and a thumbnail."""
_MOST_NOTES = 20


@dataclass(frozen=True)
class Panel(Section):
    image: str | None = None
    thumbnails: list[tuple[str, str] | None] = field(default_factory=list)
    """One for each row of the table."""
    level: int = 4


def _drawn(title: str, figure: Figure, *lines: str) -> Panel:
    return Panel(title, lines, image=as_data_url(figure))


def chapter(version: Version, name: str, labels: list[str]) -> list[Section]:
    section = version.section_of(name)
    lines, table = describe(version, name)
    described = version.rows("entries", name)["description"].dropna().tolist()
    panels: list[Section] = [Section("", [*described, settings_line(version, name)])]
    panels.append(Section("", [*notes(version, name, most=_MOST_NOTES), *lines]))
    if section == "sources":
        return [*panels, Section("", (), trimmed(version.rows("inputs", name), "name"))]
    if table is not None:
        table = table.loc[table["segment"].isin(labels)]
        panels.append(Panel("", (), trimmed(table), thumbnails=_thumbnails(version, name, table)))
    rates = version.rows("rates", name)
    if len(labels) > 1 and (rates["mu"] > 0).any():
        panels.append(
            _drawn("All segments", charts.plot_segments(rates[rates["segment"].isin(labels)]))
        )
    if section == "models":
        panels.append(_drawn("States", state_charts.plot_states(version.rows("transitions", name))))
    return [*panels, *_segments(version, name, labels)]


def _thumbnails(version: Version, name: str, table: pd.DataFrame) -> list[tuple[str, str] | None]:
    if version.section_of(name) != "rates" or len(table) <= MOST_DETAILED:
        return []
    cells, rates = (version.rows(table, name) for table in ("experience", "rates"))
    drawn = sparklines(cells, rates, _age_basis(version, name))
    return [drawn.get(label) for label in table["segment"]]


def _age_basis(version: Version, name: str) -> str:
    bases = version.rows("sources", version.settings(name).get("source", ""))["age_basis"]
    return next(iter(bases), "last")


def _segments(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    if len(labels) > MOST_DETAILED:
        overview = fit_overview(version, name).set_index("segment")
        failures = (overview["failed"].str.count(",") + 1).groupby(level=0).sum()
        blocked = set(version.rows("gates", name).query("not passed")["segment"])
        labels = sorted(labels, key=lambda label: (label not in blocked, -failures.get(label, 0)))
        which = "that fail a gate or the most tests" if failures.any() or blocked else "first"
        line = f"Of {len(labels):,} segments, the {MOST_DETAILED} {which} follow in full."
        yield Section("", [f"{line} To draw any other, give --segment KEY=VALUE."])
    shared = notes(version, name, most=_MOST_NOTES)
    for label in labels[:MOST_DETAILED]:
        if label:
            yield Panel(shown(label), level=3)
            yield Section("", [line for line in notes(version, name, label) if line not in shared])
        yield from _DETAILS[version.section_of(name)](version, name, label)
        yield from _fit(version, name, label)
        for move in version.moves(name, [label]):
            yield Panel(shown(move), level=3)
            yield from _rate(version, name, move)
            yield from _fit(version, name, move)
        if len(moved := version.rows("adjustments", name, label)):
            yield Section("Moved to be valid", (), trimmed(moved, "name", "segment"))


def _fit(version: Version, name: str, label: str) -> Iterator[Section]:
    if lines := curve_lines(version, name, label):
        yield Section("The fitted curve", lines)
    for part in fit_details(version, name, label, most_parameters=300):
        table = None if part.table is None else part.table.drop(columns="segment", errors="ignore")
        if table is not None and "test" in table:
            table.insert(1, "question", table["test"].map(MEANINGS))
        yield Section(part.title.removeprefix(f"{name}: ").capitalize(), part.lines, table)


def _rate(version: Version, name: str, label: str) -> Iterator[Section]:
    rates, cells = (version.rows(table, name, label) for table in ("rates", "experience"))
    if len(rates):
        title = "Crude and fitted rates" if len(cells) else "Given rates"
        yield _drawn(title, charts.plot_fit(cells, rates, _age_basis(version, name)))
    if len(life := charts.first_slice(version.rows("life_tables", name, label))):
        life = life.loc[life["age"] % (10 if len(life) > 15 else 1) == 0]
        yield Section("From the life table", (), trimmed(life, "name", "segment"))


def _prevalence(version: Version, name: str, label: str) -> Iterator[Section]:
    yield _drawn(
        "Prevalence", state_charts.plot_prevalence(version.rows("prevalence", name, label))
    )


def _model(version: Version, name: str, label: str) -> Iterator[Section]:
    figure = state_charts.plot_transitions(version.rows("transitions", name, label))
    yield _drawn("One-year transition probabilities", figure)


def _contract(version: Version, name: str, label: str) -> Iterator[Section]:
    values = version.rows("valuations", name, label).query("scenario == 'base'")
    case = values.iloc[:1][["scenario", "entry_age", "start_state"]]
    age = f"for entry at age {shown(case['entry_age'].iloc[0])}"
    yield Section(
        f"Values, {age}", (), trimmed(values.merge(case)[["item", "value", "lower", "upper"]])
    )
    reserves, flows = (version.rows(t, name, label).merge(case) for t in ("reserves", "cash_flows"))
    if len(reserves) or len(flows):
        yield _drawn(f"Reserves and cash flows, {age}", state_charts.plot_contract(reserves, flows))


def _treaty(version: Version, name: str, label: str) -> Iterator[Section]:
    rows = version.rows("reinsurance", name, label)
    yield Section("Every figure", (), trimmed(rows, "name", "segment", "scenario"))


_DETAILS: dict[str, Callable[[Version, str, str], Iterator[Section]]] = {
    "rates": _rate,
    "prevalence": _prevalence,
    "models": _model,
    "contracts": _contract,
    "treaties": _treaty,
}
