"""What a report shows before its chapters: the results, their moves, and the assumptions."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ...reports.chapters import MOST_ROWS
from ...reports.entry_lines import flatten_settings, format_segment
from ...reports.sections import Section, drop_blank_columns
from ...warehouse.version import Version
from ..block import Figures, find_block, list_blocks
from .diff import measure_moves

_MOST_RESULTS = 6
_MOST_ASSUMPTIONS = 15
_ASSUMED_KEYS = ("interest", "closing_age", "extension", "improvement", "ultimate", "standard")


def open_report(
    version: Version, previous: Version | None, labels: Mapping[str, list[str]]
) -> Iterator[Section]:
    if previous is not None:
        yield from _compare_headlines(previous, version)
    yield Section("Results", opens_segment=True)
    names = _list_final_entries(version)
    for name in names[:_MOST_RESULTS]:
        yield _summarise_result(version, name, labels[name])
    if rest := names[_MOST_RESULTS:]:
        yield Section("", [f"The chapters also give {', '.join(rest)}."])
    if len(assumptions := _list_assumptions(version)):
        yield Section("Assumptions", opens_segment=True)
        more = ["The chapters give the rest."] * (len(assumptions) > _MOST_ASSUMPTIONS)
        yield Section("", (), assumptions.head(_MOST_ASSUMPTIONS))
        yield Section("", more)


def _list_final_entries(version: Version) -> list[str]:
    """What the study is for: the entries that no other uses, and any that has a premium."""
    used = {name for entry in version.sections for name in version.uses(entry)}
    used -= set(version["valuations"]["name"])
    return [n for n in version.sections if n not in used and not find_block(version, n).is_data]


def _summarise_result(version: Version, name: str, labels: list[str]) -> Section:
    block = find_block(version, name)
    summary = block.summary(version, name)
    lines, table = list(summary.lines), summary.table
    if table is not None:
        table = table.loc[table["segment"].isin(["", *labels])] if "segment" in table else table
        lines += [f"The first {MOST_ROWS} of {len(table):,} rows:"] * (len(table) > MOST_ROWS)
        table = drop_blank_columns(table.head(MOST_ROWS))
    return Section(f"{block.title}: {name}", lines, table)


def _compare_headlines(previous: Version, version: Version) -> Iterator[Section]:
    """Later blocks come first, so that premiums stand before the rates that moved them."""
    blocks = reversed(list_blocks(version))
    tables = [_tabulate_moves(f, previous, version) for block in blocks for f in block.headlines]
    if moved := [section for section in tables if not section.empty]:
        yield Section(f"Against version {previous.number}", opens_segment=True)
        yield from moved


def _tabulate_moves(figures: Figures, previous: Version, version: Version) -> Section:
    moves = measure_moves(figures, previous, version).dropna(subset="change")
    largest = moves.drop_duplicates([c for c in ("name", "segment", "entry_age") if c in moves])
    table = largest.head(MOST_ROWS).drop(columns=["change", *figures.where])
    table = table.rename(columns={"before": "old", "after": "new"})
    return Section(f"The largest moves in {figures.title}", (), drop_blank_columns(table))


def _list_assumptions(version: Version) -> pd.DataFrame:
    """The keys that state one, and those that the build had to make. Results come first."""
    noted, rows = version["notes"].query("kind == 'assumption'"), []
    for name in reversed(version.sections):
        stated = {k: v for k, v in version.settings(name).items() if k in _ASSUMED_KEYS}
        if stated:
            rows.append((name, ", ".join(f"{k} = {v}" for k, v in flatten_settings(stated))))
        for text, own in noted.loc[noted["name"] == name].groupby("text", sort=False):
            is_one_of_many = len(own) == 1 and len(version.by(name)) > 1
            where = format_segment(own["segment"].iloc[0]) if is_one_of_many else ""
            rows.append((f"{name} ({where})" if where else name, str(text)))
    return pd.DataFrame(rows, columns=["entry", "assumption"])
