"""The short account of a version that `check` and `build` print, and that chapters open on."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ..warehouse.version import Version
from . import fits
from .entry_lines import notes, place, segment_title, source_lines, span
from .extracts import first_slice
from .sections import Section, counted, shown, trimmed

MOST_ROWS = 12
_MOST_FITS_IN_FULL = 2
_MOST_PARAMETERS = 24
_HEADLINE_ITEMS = ("benefits", "premium", "instalment", "gross_premium")
_HEADLINE_AGE = 65


def summarise(version: Version, *, in_full: bool = False) -> list[Section]:
    """A section for each entry. `in_full` adds each fit's candidates, parameters and tests."""
    sections = []
    for name, section in version.sections.items():
        lines, table = describe(version, name)
        if table is not None and len(table) > MOST_ROWS:
            ranked = "failed" in table and table["failed"].count() > 0
            lines.append(
                f"The {'worst' if ranked else 'first'} {MOST_ROWS} of {len(table):,} rows:"
            )
        table = None if table is None else trimmed(table.head(MOST_ROWS))
        sections.append(Section(f"{section}.{name}", [*notes(version, name), *lines], table))
        if in_full and len(version.rows("fits", name).query("chosen")) <= _MOST_FITS_IN_FULL:
            parts = (
                fits.candidates(version, name),
                fits.parameters(version, name, None, _MOST_PARAMETERS),
                fits.tests(version, name),
            )
            sections += [replace(p, title=f"{name}: {p.title}") for p in parts if not p.empty]
    if failed := failed_gates(version):
        sections.append(Section("Failed gates", failed))
    return sections


def failed_gates(version: Version) -> list[str]:
    gates = version["gates"]
    failed = gates.loc[~gates["passed"].fillna(False)]
    lines = [
        f"{' '.join(filter(None, (gate['name'], gate['segment'], gate['gate'])))}: {gate['detail']}"
        for gate in failed.head(MOST_ROWS).to_dict("records")
    ]
    return lines + [f"... and {len(failed) - MOST_ROWS:,} more."] * (len(failed) > MOST_ROWS)


_Description = tuple[list[str], pd.DataFrame | None]


def describe(version: Version, name: str) -> _Description:
    """An entry's headline: a few sentences, and perhaps a table by segment."""
    return _DESCRIBERS[version.section_of(name)](version, name)


def _rate(version: Version, name: str) -> _Description:
    rates, table = version.rows("rates", name), fits.overview(version, name)
    origins = ", ".join(rates["origin"].unique()).capitalize()
    lines = [f"{origins}: {span(rates)}."] if len(rates) else []
    life = first_slice(version.rows("life_tables", name).dropna(subset="e"))
    if len(life):
        life = life.loc[life["age"].isin([life["age"].min(), _HEADLINE_AGE])]
        years = life.pivot(index="segment", columns="age", values="e").round(2)
        years = years.rename(columns=lambda age: f"life_expectancy_at_{shown(age)}").reset_index()
        table = table.merge(years, how="outer", on="segment")
        if at := place(life.iloc[0], "duration", "year"):
            lines.append(f"Life expectancy is at {at}.")
    return _by_segment(version, name, lines, table)


def _prevalence(version: Version, name: str) -> _Description:
    rows = version.rows("prevalence", name)
    line = f"States {', '.join(rows['state'].unique())}: {span(rows)}."
    return _by_segment(version, name, [line], fits.overview(version, name))


def _by_segment(version: Version, name: str, lines: list[str], table: pd.DataFrame) -> _Description:
    if len(table) > MOST_ROWS and table["method"].notna().any():
        order = fits.worst_first(version, name, table["segment"].tolist())
        table = table.set_index("segment").loc[order].reset_index()
        lines = [*lines, _failing(table)]
    return lines, table if len(table) else None


def _failing(overview: pd.DataFrame) -> str:
    return f"{overview['failed'].count():,} of {len(overview):,} fits fail at least one test."


def _model(version: Version, name: str) -> _Description:
    moves, years = version.rows("transitions", name), version.rows("expectancies", name)
    lines = [f"States {', '.join(moves['from_state'].unique())}: {span(moves)}."]
    if moved := len(version.rows("adjustments", name)):
        lines.append(f"Caution: {counted(moved, 'value')} had to be moved; see adjustments.")
    fitted = fits.overview(version, name).fillna({"tests_passed": "no"})
    if len(fitted) > MOST_ROWS:
        lines.append(_failing(fitted))
    else:
        lines += [
            f"{segment_title(fit['segment'])}: {fit['method']}, {fit['tests_passed']} tests passed."
            for fit in fitted.to_dict("records")
        ]
    if years.empty:
        return lines, None
    first = years.iloc[0]
    years = years.merge(years.iloc[:1][["age", "duration", "year", "start_state", "to_age"]])
    lines.append(
        f"Expected years in each state until age {shown(first['to_age'])}, from "
        f"{first['start_state']} at {place(first, 'age', 'duration', 'year')}:"
    )
    table = years.pivot(index="segment", columns="state", values="years")[years["state"].unique()]
    return lines, table.round(2).rename(columns={"segment": "segment_state"}).reset_index()


def _contract(version: Version, name: str) -> _Description:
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
    table = table.sort_values("scenario", key=lambda names: names != "base", kind="stable")
    return [], _without_lone_scenario(table)


def _treaty(version: Version, name: str) -> _Description:
    rows = _without_lone_scenario(version.rows("reinsurance", name).drop(columns="name"))
    headline = rows.loc[rows["item"].isin(["cost", "premium"])]
    return [], headline if len(rows) > MOST_ROWS and len(headline) else rows


def _without_lone_scenario(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="scenario") if table["scenario"].eq("base").all() else table


_DESCRIBERS: dict[str, Callable[[Version, str], _Description]] = {
    "sources": lambda version, name: (source_lines(version, name), None),
    "rates": _rate,
    "prevalence": _prevalence,
    "models": _model,
    "contracts": _contract,
    "treaties": _treaty,
}
