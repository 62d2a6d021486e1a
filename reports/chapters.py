"""What the report says of each entry."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import pandas as pd
from matplotlib.figure import Figure

from ..transforms.goodness.battery import MEANINGS
from ..warehouse.version import Version
from . import charts, extracts, fits, state_charts
from .entry_lines import curve_lines, notes, place, segment_title, settings_lines
from .figures import as_data_url
from .sections import Section, trimmed
from .sparklines import sparklines
from .summary import describe

MOST_DETAILED = 6
"""Segments of one entry that are drawn in full. Every other has a row and a thumbnail."""
_MOST_NOTES = 20
_MOST_PARAMETERS = 300


@dataclass(frozen=True)
class Panel(Section):
    """A section with what only a page can show."""

    image: str | None = None
    settings: list[str] = field(default_factory=list)
    thumbnails: list[tuple[str, str] | None] = field(default_factory=list)
    """One for each row of the table."""
    opens_segment: bool = False

    @property
    def empty(self) -> bool:
        return super().empty and not (self.image or self.settings or self.opens_segment)


def drawn(title: str, figure: Figure) -> Panel:
    return Panel(title, image=as_data_url(figure))


def chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    section, (lines, table) = version.section_of(name), describe(version, name)
    yield Section("", version.rows("entries", name)["description"].dropna().tolist())
    yield Panel("", settings=settings_lines(version, name))
    shared = notes(version, name, most=_MOST_NOTES)
    yield Section("", shared)
    if section == "sources":
        yield Section("", lines)
        yield from _source(version, name)
        return
    table = None if table is None else table.loc[table["segment"].isin(labels)]
    listing = Panel("", (), table if table is None else trimmed(table))
    many = len(labels) > MOST_DETAILED
    yield Section("", lines, None if many else listing.table)
    rates = version.rows("rates", name)
    rates = rates.loc[rates["segment"].isin(labels)]
    if len(labels) > 1 and (rates["mu"] > 0).any():
        yield drawn("All segments", charts.plot_segments(rates))
    if section == "models":
        yield drawn("States", state_charts.plot_states(version.rows("transitions", name)))
    if many:
        labels = fits.worst_first(version, name, labels)
        line = f"Of {len(labels):,} segments, {MOST_DETAILED} follow in full: any that fail a gate"
        yield Section("", [f"{line} or the most tests. To draw another, give --segment KEY=VALUE."])
    for label in labels[:MOST_DETAILED]:
        yield from _segment(version, name, label, shared)
    if many and table is not None:
        yield Panel("Every segment", opens_segment=True)
        yield replace(listing, thumbnails=_thumbnails(version, name, table))


def _source(version: Version, name: str) -> Iterator[Section]:
    files = version.rows("inputs", name)
    yield Section("", [f"Credit: {credit}" for credit in files["credit"].dropna().unique()])
    yield Section("", (), trimmed(files, "name", "credit"))
    yield extracts.source_totals(version, name)


def _thumbnails(version: Version, name: str, table: pd.DataFrame) -> list[tuple[str, str] | None]:
    if version.section_of(name) != "rates":
        return []
    cells, rates = (version.rows(table, name) for table in ("experience", "rates"))
    paths = sparklines(charts.placed(cells, *_conventions(version, name)), rates)
    return [paths.get(label) for label in table["segment"]]


def _conventions(version: Version, name: str) -> tuple[str, str]:
    """The age basis and the kind of exposure of an entry's source."""
    source = version.rows("sources", version.settings(name).get("source", ""))
    return tuple(source[["age_basis", "exposure"]].iloc[0]) if len(source) else ("last", "central")


def _segment(version: Version, name: str, label: str, shared: list[str]) -> Iterator[Section]:
    if label:
        title = segment_title(label)
        said = {line.replace(f" ({title})", "", 1) for line in shared}
        yield Panel(title, opens_segment=True)
        yield Section("", [n for n in notes(version, name, label, _MOST_NOTES) if n not in said])
    yield from _DETAILS[version.section_of(name)](version, name, label)
    if len(moved := version.rows("adjustments", name, label)):
        yield Section("Moved to be valid", (), trimmed(moved, "name", "segment"))
    for move in version.moves(name, [label]):
        yield Panel(segment_title(move), opens_segment=True)
        yield from _rate(version, name, move)


def _fit(version: Version, name: str, label: str) -> Iterator[Section]:
    tests = fits.tests(version, name, label)
    if tests.table is not None and len(tests.table):
        tests.table.insert(1, "question", tests.table["test"].map(MEANINGS))
        tests.table["test"] = tests.table["test"].str.replace("_", " ")
    yield replace(tests, title="Tests of fit")
    yield Section("The fitted curve", curve_lines(version, name, label))
    yield replace(fits.parameters(version, name, label, _MOST_PARAMETERS), title="Parameters")
    yield replace(fits.candidates(version, name, label), title="Candidates")


def _rate(version: Version, name: str, label: str) -> Iterator[Section]:
    rates, cells = (version.rows(table, name, label) for table in ("rates", "experience"))
    if len(rates):
        title = "Crude and fitted rates" if len(cells) else "Given rates"
        yield drawn(title, charts.plot_fit(cells, rates, *_conventions(version, name)))
    yield extracts.rate_table(version, name, label)
    yield extracts.actual_to_expected(version, name, label)
    yield from extracts.metrics(version, name, label)
    yield from _fit(version, name, label)


def _prevalence(version: Version, name: str, label: str) -> Iterator[Section]:
    rows = extracts.first_slice(version.rows("prevalence", name, label))
    yield drawn(extracts.at_slice("Prevalence", rows), state_charts.plot_prevalence(rows))
    yield from _fit(version, name, label)
    yield extracts.health_expectancies(version, name, label)


def _model(version: Version, name: str, label: str) -> Iterator[Section]:
    rows = extracts.first_slice(version.rows("transitions", name, label))
    title = extracts.at_slice("One-year transition probabilities", rows)
    yield drawn(title, state_charts.plot_transitions(rows))
    for extract in (extracts.matrix, extracts.expectancies, extracts.projection):
        yield extract(version, name, label)
    yield from extracts.metrics(version, name, label)


def _contract(version: Version, name: str, label: str) -> Iterator[Section]:
    values = version.rows("valuations", name, label).query("scenario == 'base'")
    case = values.iloc[:1][["scenario", "entry_age", "start_state"]]
    at = place(case.iloc[0], "entry_age", "start_state")
    table = values.merge(case)[["item", "value", "lower", "upper"]]
    yield Section(f"Values, at {at}", (), trimmed(table))
    reserves, flows = (version.rows(t, name, label).merge(case) for t in ("reserves", "cash_flows"))
    if len(reserves) or len(flows):
        yield drawn(
            f"Reserves and cash flows, at {at}", state_charts.plot_contract(reserves, flows)
        )


_DETAILS: dict[str, Callable[[Version, str, str], Iterator[Section]]] = {
    "rates": _rate,
    "prevalence": _prevalence,
    "models": _model,
    "contracts": _contract,
    "treaties": extracts.treaty_figures,
}
