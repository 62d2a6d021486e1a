"""What the commands say of an experience study."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ...errors import InputError, suggest
from ...reports.entry_lines import format_segment
from ...reports.fits import word_verdicts
from ...reports.sections import Section, drop_blank_columns
from ...transforms.formulas import AXES
from ...transforms.goodness.catalogue import MEANINGS
from ...transforms.segments import Segment
from ...warehouse.version import Version
from ..addresses import parse_segment_filters
from ..job import Place
from .run import TOTAL

_MOST_LEVELS_LISTED = 120
_TOTALS = ["exposure", "events", "actual", "expected"]
_AGAINST_A_BASIS = [
    "actual",
    "expected",
    "ratio",
    "lower",
    "upper",
    "credibility",
    "credible_ratio",
]
_CRUDE = ["exposure", "actual", "crude", "crude_lower", "crude_upper"]


def summarise_entry(version: Version, name: str) -> Section:
    """The whole book on each basis. Every view adds up to it, so the first serves."""
    rows = version.rows("actual_expected", name)
    views = rows["view"].unique().tolist()
    first = rows.loc[rows["view"] == (TOTAL if TOTAL in views else views[0])]
    if first["view"].iloc[0] == TOTAL:
        table = _select_figures(first)
    else:
        sums = first.groupby(["basis", "weight"], sort=False, dropna=False)[_TOTALS]
        table = sums.sum(skipna=False).reset_index()
        table = table.assign(ratio=table["actual"] / table["expected"])
    lines = [f"Views: {'; '.join(views)}.", *_tally_tests(version, name), "The whole book:"]
    return Section("", lines, drop_blank_columns(table))


def _tally_tests(version: Version, name: str) -> Iterator[str]:
    tests = version.rows("fit_tests", name).dropna(subset="passed")
    for basis, own in tests.groupby("basis", sort=False):
        failed = own.loc[~own["passed"], "test"].str.replace("_", " ").unique()
        tally = f"The basis '{basis}' passes {own['passed'].sum():,} of {len(own):,} tests"
        yield f"{tally}; it fails {', '.join(failed)}." if len(failed) else f"{tally}."


def write_chapter(version: Version, name: str, labels: list[str]) -> Iterator[Section]:
    from .charts import draw_heat_map, draw_view

    yield summarise_entry(version, name)
    rows = version.rows("actual_expected", name)
    rows = rows.loc[rows["segment"].isin(labels) & (rows["segment"] != "")]
    for view, own in rows.groupby("view", sort=False):
        keys = Segment.from_label(own["segment"].iloc[0]).pairs
        dimensions = sorted((key for key, _ in keys), key=f",{view},".find)
        yield Section(f"By {' and '.join(dimensions).replace('_', ' ')}", opens_segment=True)
        yield Section("", figure=draw_view(own, dimensions))
        yield _tabulate_view(own, dimensions)
    for basis, cells in version.rows("actual_expected_cells", name).groupby("basis", sort=False):
        yield Section(f"The whole book against {basis}", opens_segment=True)
        yield Section("", figure=draw_heat_map(cells, str(basis)))
    if len(tests := _tabulate_tests(version, name)):
        yield Section("Tests of each basis", opens_segment=True)
        yield Section("", (), tests)


def _tabulate_view(rows: pd.DataFrame, dimensions: list[str]) -> Section:
    if rows["segment"].nunique() > _MOST_LEVELS_LISTED:
        return Section("", ["For this view's figures, export the study as a workbook."])
    table = _select_figures(rows)
    levels = (dict(Segment.from_label(label).pairs) for label in rows["segment"])
    table.insert(0, "level", [", ".join(level[key] for key in dimensions) for level in levels])
    return Section("", (), drop_blank_columns(table))


def _select_figures(rows: pd.DataFrame) -> pd.DataFrame:
    """Those that fit a page. The workbook and the warehouse have them all."""
    figures = _AGAINST_A_BASIS if rows["basis"].count() else _CRUDE
    return rows[["basis", *["weight"] * (rows["weight"].nunique() > 1), *figures]]


def _tabulate_tests(version: Version, name: str) -> pd.DataFrame:
    tests = version.rows("fit_tests", name)
    tests = tests.assign(
        question=tests["test"].map(MEANINGS),
        test=tests["test"].str.replace("_", " "),
        verdict=word_verdicts(tests),
    )
    columns = ["basis", "segment", "test", "question", "statistic", "df", "p_value", "verdict"]
    return drop_blank_columns(tests[columns])


def pick_level(version: Version, name: str, filters: Sequence[str], place: Place) -> list[str]:
    """The one level that the filters and the place name; with neither, the total."""
    axes = {axis: f"{value:g}" for axis in AXES if (value := getattr(place, axis)) is not None}
    known = version.rows("actual_expected", name)["segment"].unique().tolist()
    label = Segment.of(parse_segment_filters(filters)).label
    if (with_axes := Segment.from_label(label).override(axes.items()).label) in known:
        return [with_axes]
    if label not in known:
        levels = [level for level in known if level]
        raise InputError(f"name one level of a view with --segment. {suggest(label, levels)}")
    return [label]


def explain_level(version: Version, name: str, label: str, at: Place) -> Iterator[Section]:
    source = version.settings(name)["source"]
    initial = version.rows("sources", source)["exposure"].eq("initial").any()
    rate, limits = ("q", "binomial") if initial else ("mu", "Poisson")
    level = format_segment(label) or "the whole book"
    line = (
        f"Expected events are each cell's exposure times the basis's {rate} there, summed over "
        f"{level}. The limits are {limits}."
    )
    if version.rows("actual_expected", name)["basis"].count():
        yield Section(f"{name}: method", [line])
    tests = _tabulate_tests(version, name).drop(columns="question", errors="ignore")
    if not label:
        yield Section(f"{name}: tests", (), tests)
