"""The short account of a version that `check` and `build` print."""

import json
import textwrap
from collections.abc import Callable, Iterator

import pandas as pd

from ..warehouse.version import Version
from .sections import Section, shown, trimmed

MOST_ROWS = 12
MOST_NOTES = 6
_HEADLINE_ITEMS = ("benefits", "premium", "instalment", "gross_premium")
_HEADLINE_AGE = 65


def summarise(version: Version, *, in_full: bool = False) -> list[Section]:
    """A section for each entry. `in_full` adds each fit's candidates, parameters and tests."""
    sections = []
    for name, section in version.sections.items():
        lines, table = describe(version, name)
        if table is not None and len(table) > MOST_ROWS:
            lines.append(f"The first {MOST_ROWS} of {len(table):,} rows:")
        table = None if table is None else trimmed(table.head(MOST_ROWS))
        sections.append(Section(f"{section}.{name}", [*notes(version, name), *lines], table))
        if in_full and 0 < len(version.rows("fits", name).query("chosen")) <= 2:
            sections += fit_details(version, name)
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


def notes(
    version: Version, name: str, label: str | None = None, most: int = MOST_NOTES
) -> list[str]:
    """An entry's notes, cautions first, with one line for a note that segments share."""
    rows = version.rows("notes", name).sort_values(
        "kind", key=lambda k: k != "caution", kind="stable"
    )
    rows = (
        rows
        if label is None
        else rows.loc[rows["segment"].isin(["", label, *version.moves(name, [label])])]
    )
    total = len(version.by(name))
    groups = rows.groupby(["kind", "text"], sort=False)["segment"].agg(["first", "size"])
    if label is None and len(groups) > most:  # Each segment's own choice is for `explain`.
        groups = groups.loc[(groups["size"] > 1) | (groups.index.get_level_values(0) != "choice")]
    lines = []
    for group in groups.head(most).reset_index().to_dict("records"):
        where = group["first"] if group["size"] == 1 else f"{group['size']:,} segments"
        where = (
            f" ({where})"
            if where not in ("", label) and group["size"] < max(total, 1 + bool(label))
            else ""
        )
        lines.append(f"{group['kind'].capitalize()}{where}: {group['text']}")
    return lines + [f"{len(groups) - most:,} more notes are in the table notes."] * (
        len(groups) > most
    )


def settings_line(version: Version, name: str) -> str:
    pairs = (
        f"{key} = {json.dumps(v, ensure_ascii=False)}" for key, v in version.settings(name).items()
    )
    return f"Settings: {'; '.join(pairs)}"


def curve_lines(version: Version, name: str, label: str) -> list[str]:
    """The formula of each stored curve that has one."""
    lines = []
    for row in version.rows("curves", name, label).to_dict("records"):
        curve = json.loads(row["definition"])
        part = "" if row["part"] == "curve" else f" of the {row['part']}"
        if "formula" in curve:
            values = ", ".join(f"{k} = {shown(v, 8)}" for k, v in curve["parameters"].items())
            lines.append(f"Formula{part}: {curve['scale']} = {curve['formula']}, with {values}")
        elif curve.get("kind") == "grid":
            lines.append(f"The curve{part} is a grid of log mu, joined by straight lines.")
    return lines


def chosen_rows(version: Version, table: str, name: str, label: str | None = None) -> pd.DataFrame:
    """An entry's rows of a table by candidate, for the chosen candidates only."""
    chosen = version.rows("fits", name).query("chosen")[["segment", "candidate"]]
    return version.rows(table, name, label).merge(chosen)


def fit_details(
    version: Version, name: str, label: str | None = None, most_parameters: int = 2 * MOST_ROWS
) -> Iterator[Section]:
    """The candidates, if there are several, and the chosen one's parameters and tests."""
    fits = version.rows("fits", name, label)
    own = ["name", *(["candidate"] if fits.query("chosen")["segment"].is_unique else [])]
    if len(fits) > fits["segment"].nunique():
        columns = ["segment", "candidate", "method", "chosen", "effective_parameters", "aic", "bic"]
        failures = fits.loc[~fits["converged"].fillna(False)].to_dict("records")
        lines = [f"Candidate {fit['candidate']} failed: {fit['message']}" for fit in failures]
        table = fits[columns].assign(differing_settings=_differing(fits["settings"]))
        yield Section(f"{name}: candidates", lines, trimmed(table))
    if 0 < len(parameters := chosen_rows(version, "parameters", name, label)) <= most_parameters:
        yield Section(f"{name}: parameters", (), trimmed(parameters, *own, "position"))
    if len(tests := chosen_rows(version, "fit_tests", name, label)):
        tests = tests.assign(verdict=_verdicts(tests))
        yield Section(f"{name}: tests", (), trimmed(tests, *own, "passed", "blocking"))


def _differing(texts: pd.Series) -> list[str]:
    """The settings that tell each candidate from the others of its method."""
    every = [json.loads(text) for text in texts.fillna("{}")]
    return [
        ", ".join(
            f"{key} = {textwrap.shorten(shown(value), 36, placeholder=' ...')}"
            for key, value in own.items()
            if any(o.get("method") == own.get("method") and o.get(key) != value for o in every)
        )
        for own in every
    ]


def _verdicts(tests: pd.DataFrame) -> pd.Series:
    words = (
        tests["passed"].map({True: "passed", False: "FAILED"}).fillna("no verdict").astype("str")
    )
    return words.mask(tests["blocking"].fillna(False), words + " (required)")


def fit_overview(version: Version, name: str) -> pd.DataFrame:
    """For each segment: the method chosen, and how its tests went."""
    fits = version.rows("fits", name).query("chosen")
    overview = fits[["segment", "candidate", "method", "effective_parameters"]].round(2)
    tests = chosen_rows(version, "fit_tests", name).dropna(subset="passed")
    keys = ["segment", "candidate"]
    counts = tests.groupby(keys)["passed"].agg(["sum", "size"]).astype("str")
    failed = tests.loc[~tests["passed"]].groupby(keys)["test"].agg(", ".join).rename("failed")
    passed = (counts["sum"] + " of " + counts["size"]).rename("tests_passed")
    return overview.join(passed, on=keys).join(failed, on=keys).drop(columns="candidate")


_Description = tuple[list[str], pd.DataFrame | None]


def describe(version: Version, name: str) -> _Description:
    """An entry's headline: a few sentences, and perhaps a table by segment."""
    return _DESCRIBERS[version.section_of(name)](version, name)


def source_lines(version: Version, name: str) -> list[str]:
    files = version.rows("inputs", name)
    paths = files["path"].iloc[0] if len(files) == 1 else f"{len(files)} files"
    used = f", {files['rows_used'].sum():,} used" if files["rows_used"].notna().all() else ""
    lines = [f"{paths}: {files['rows_read'].sum():,} rows read{used}."] if len(files) else []
    lines += [
        "From {parent_study}.{parent_name}, version {parent_version}.".format_map(parent)
        for parent in version.rows("lineage", name).to_dict("records")
    ]
    left_out = version.rows("exclusions", name).to_dict("records")
    return lines + [f"Left out, {row['rows']:,} row(s): {row['reason']}" for row in left_out]


def _span(rows: pd.DataFrame) -> str:
    axes = (axis for axis in ("age", "duration", "year") if rows[axis].notna().any())
    return ", ".join(f"{a}s {shown(rows[a].min())}-{shown(rows[a].max())}" for a in axes)


def _rate(version: Version, name: str) -> _Description:
    rates, table = version.rows("rates", name), fit_overview(version, name)
    origins = ", ".join(rates["origin"].unique()).capitalize()
    lines = [f"{origins}: {_span(rates)}."] if len(rates) else []
    life = version.rows("life_tables", name)
    if life["e"].notna().any():
        life = life.loc[life["duration"].fillna(0) == 0]
        life = life.loc[life["year"].isna() | (life["year"] == life["year"].max())]
        life = life.loc[life["age"].isin([life["age"].min(), _HEADLINE_AGE])]
        years = life.pivot(index="segment", columns="age", values="e").round(2)
        years = years.rename(columns=lambda age: f"life_expectancy_at_{shown(age)}").reset_index()
        table = table.merge(years, how="outer", on="segment")
    return lines + _failing(table), table if len(table) else None


def _failing(overview: pd.DataFrame) -> list[str]:
    if len(overview) <= MOST_ROWS or overview["method"].isna().all():
        return []
    return [
        f"{overview['failed'].notna().sum():,} of {len(overview):,} fits fail at least one test."
    ]


def _prevalence(version: Version, name: str) -> _Description:
    rows, table = version.rows("prevalence", name), fit_overview(version, name)
    line = f"{', '.join(rows['state'].unique())}: {_span(rows.assign(duration=None))}."
    return [line, *_failing(table)], table if len(table) else None


def _model(version: Version, name: str) -> _Description:
    moves, years = version.rows("transitions", name), version.rows("expectancies", name)
    lines = [f"{', '.join(moves['from_state'].unique())}: {_span(moves)}."]
    if len(moved := version.rows("adjustments", name)):
        lines.append(f"Caution: {len(moved):,} value(s) were moved to be valid; see adjustments.")
    fits = fit_overview(version, name)
    lines += _failing(fits) or [
        f"{fit['segment']}: {fit['method']}, {fit['tests_passed']} tests passed."
        for fit in fits.fillna({"tests_passed": "no"}).to_dict("records")
    ]
    if years.empty:
        return lines, None
    first = years.iloc[0]
    keys = ["age", "duration", "year", "start_state", "to_age"]
    years = years.merge(years.iloc[:1][keys])
    lines.append(
        f"Expected years in each state, from {first['start_state']} at age {shown(first['age'])} "
        f"to age {shown(first['to_age'])}:"
    )
    table = years.pivot(index="segment", columns="state", values="years")[years["state"].unique()]
    return lines, table.round(2).rename(columns={"segment": "segment_state"}).reset_index()


def _contract(version: Version, name: str) -> _Description:
    values = version.rows("valuations", name)
    case = ["segment", "scenario", "entry_age", "start_state"]
    table = values[case].drop_duplicates()
    for item in _HEADLINE_ITEMS:
        found = values.loc[values["item"] == item]
        table = table.merge(found[[*case, "value"]].rename(columns={"value": item}), how="left")
    if table["instalment"].equals(table["premium"]):
        table = table.drop(columns="instalment")
    banded = "premium" if table["premium"].notna().any() else "benefits"
    band = values.loc[values["item"] == banded, [*case, "lower", "upper"]]
    table = table.merge(
        band.rename(columns={e: f"{banded}_{e}" for e in ("lower", "upper")}), "left"
    )
    return [], table.drop(columns="scenario" if table["scenario"].nunique() == 1 else [])


def _treaty(version: Version, name: str) -> _Description:
    rows = version.rows("reinsurance", name).drop(columns=["name", "scenario", "start_state"])
    headline = rows.loc[rows["item"].isin(["cost", "premium"])]
    return [], headline if len(rows) > MOST_ROWS and len(headline) else rows


_DESCRIBERS: dict[str, Callable[[Version, str], _Description]] = {
    "sources": lambda version, name: (source_lines(version, name), None),
    "rates": _rate,
    "prevalence": _prevalence,
    "models": _model,
    "contracts": _contract,
    "treaties": _treaty,
}
