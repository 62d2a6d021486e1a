"""Sources of kind `counts`: events and exposure, in one file or two."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from ...errors import Faults
from ...transforms.cells import Conventions
from ..reading import Note, Reading
from ..settings.common import Aggregated
from ..settings.kinds import Counts
from ..sql.sandbox import literal, quote
from ..tables.columns import UNKNOWN_AGE, Check
from ..tables.rows import Rows
from ..types.vocabulary import folded, headed, slug
from .axes import Axes, axes_of
from .bands import overlaps, resolve_overlaps, settle_spans
from .exposure import check_exposure
from .placing import Placed, place, repeats
from .totals import check_summable, drop_summed_totals, drop_total_segments

_REMARKS = re.compile(
    r"(^|_)(flags?|notes?|notas?|footnotes?|comments?|comentarios?|remarks?|observaciones|rates?"
    r"|obs_status|conf_status|confidentiality|observation_status)(_|$)"
    r"|^(a|row|rownames|row_?id|index|index_level_0|unnamed_0|file)$"
)
SUPPRESSED = "suppressed or not available"
ORDERED_SUM = "fsum({0} ORDER BY {0})"
"""The order is fixed so that the last digit, and so the version's hash, never varies."""


def read_counts(source: Counts, rows: Rows) -> Reading:
    faults = Faults()
    columns: dict[str, str] = {}
    with faults.gathered():
        columns = dict(zip(("exposure", "events"), rows.require("exposure", "events"), strict=True))
    if len(set(columns.values())) == 1:
        faults.add(
            f"columns: '{columns['events']}' is both events and exposure. Name one for each."
        )
    placed = placed_counts(source, rows, columns, source.by, faults)
    leave_out_withheld(placed, columns, placed.keys + list(placed.others))
    finish(placed, faults)
    check_exposure(placed, columns["exposure"])
    return reading_of(placed, placed.cells(ORDERED_SUM))


def placed_counts(
    source: Aggregated, rows: Rows, columns: Mapping[str, str], by: Sequence[str], faults: Faults
) -> Placed:
    """The rows in their cells, without totals. `columns` gives the column of each measure."""
    axes, measures = Axes(), {}
    with faults.gathered():
        axes = axes_of(rows, source)
    for role, column in columns.items():
        with faults.gathered():
            measures[role] = rows.measure(column)
    for name in by:
        with faults.gathered():
            rows.column(name)
    faults.raise_any()
    checks = [
        c for role in columns for c in value_checks(rows, role, columns[role], measures[role])
    ]
    if len(measures) == 2:
        checks.append(
            Check(
                f"{measures['events']} > 0 AND {measures['exposure']} = 0",
                "{} events at age {}, but no exposure. Supply that age's exposure, or leave the "
                "row out with `where` or `corrections`.",
                (measures["events"], axes.coordinates["age_from"]),
            )
        )
        if source.exposure == "initial":
            checks.append(
                Check(
                    f"{measures['events']} >= {measures['exposure']} + 1 "
                    f"AND {measures['exposure']} > 0",
                    "{} events, but an initial exposure of {}, so the probability is over 1. Mend "
                    "the row or leave it out; or, if these are years lived, remove `exposure`.",
                    (measures["events"], measures["exposure"]),
                )
            )
    used = {*axes.columns, *columns.values(), *map(rows.column, by)}
    placed, found = place(rows, source, axes, measures, label_columns(rows, used), checks, by)
    faults.found.extend(found)
    drop_total_segments(placed)
    settle_spans(placed)
    faults.found.extend(repeats(placed, [*placed.keys, *placed.others]))
    with faults.gathered():
        drop_summed_totals(placed)
    return placed


def value_checks(rows: Rows, role: str, column: str, value: str) -> list[Check]:
    checks = [
        rows.unreadable(column, value, "a number"),
        Check(
            f"{value} < 0",
            f"the {role} in column '{{}}' is negative: {{}}. Mend it in the file or with "
            "`corrections`; if it is a code for no value, list it in `missing`.",
            (literal(column), value),
        ),
    ]
    if not withheld_codes(rows, column):
        checks.append(
            Check(
                f"{quote(column)} IS NULL",
                f"the {role} in column '{{}}' is missing, which is not taken for zero. Supply it; "
                'or set `zero = [""]` if a blank means none, or `missing = ["", "NA"]` to leave '
                "such rows out.",
                (literal(column),),
            )
        )
    return checks


def withheld_codes(rows: Rows, column: str) -> tuple[str, ...]:
    stated = tuple(code for code in rows.source.missing if not code)
    return rows.relation.withheld.get(column) or stated


def label_columns(rows: Rows, used: Collection[str]) -> list[str]:
    """The unused columns that may tell rows apart: labels and codes, not figures or remarks."""
    figures = {*headed("events", rows.columns), *headed("exposure", rows.columns)}
    return [
        column
        for column, type in rows.columns.items()
        if column not in {*used, *figures} and type != "DOUBLE" and not is_remark(column)
    ]


def is_remark(column: str) -> bool:
    """Whether a heading is that of flags, comments or row numbers."""
    return bool(_REMARKS.search(slug(column)))


def leave_out_withheld(placed: Placed, columns: Mapping[str, str], whole: Sequence[str]) -> None:
    """Leave out each suppressed value, with all rows that share its working columns `whole`."""
    for working, role in placed.measures.items():
        if not placed.all(f"FROM {placed.used} WHERE {working} IS NULL LIMIT 1"):
            continue
        codes = ", ".join(f"'{code}'" for code in withheld_codes(placed.rows, columns[role]))
        count = placed.leave_out(
            f"rowid IN (SELECT rowid FROM {placed.table} WHERE _why IS NULL "
            f"QUALIFY bool_or({working} IS NULL) OVER (PARTITION BY {', '.join(whole)}))",
            f"{role} {SUPPRESSED}",
        )
        text = f"{count:,} rows of {placed.rows.label} have no {role} ({codes}), and are left out."
        bias = " If small counts are the ones suppressed, the rates that remain are too high."
        placed.notes.append(("caution", text + bias * (role == "events")))


def finish(placed: Placed, faults: Faults) -> None:
    """Settle overlaps, and raise every fault found."""
    resolve_overlaps(placed)
    faults.found.extend(overlaps(placed))
    faults.raise_any()
    check_summable(placed)
    for working, role in placed.measures.items():
        unplaced = f"FROM {placed.table} WHERE _why = {literal(UNKNOWN_AGE)}"
        if role == "events" and placed.all(f"SELECT sum({working}) {unplaced}")[0][0]:
            text = f"{placed.rows.label} has events of unstated age. They are left out, not spread."
            placed.notes.append(("caution", text))


def reading_of(
    placed: Placed, cells: pd.DataFrame, conventions: Conventions | None = None
) -> Reading:
    source, rows = placed.source, placed.rows
    conventions = replace(
        conventions or Conventions(exposure=source.exposure),
        age_basis="nearest" if source.age_reached else source.age_basis,
    )
    notes = [*placed.notes, *_age_basis_notes(source, rows), *_over_certainty(source, cells)]
    return rows.reading(cells, conventions, rows.tally_of(placed.table), notes)


def _over_certainty(source: Aggregated, cells: pd.DataFrame) -> list[Note]:
    """A late entrant can lift a crude q a little above 1, but so can a slip."""
    if source.exposure != "initial":
        return []
    ages = cells.loc[cells["events"] > cells["exposure"], "age_from"]
    text = f"{len(ages):,} cells, from age {ages.min():g}, have more events than initial exposure."
    return [("caution", f"{text} Check them, and `exposure`.")] if len(ages) else []


def _age_basis_notes(source: Aggregated, rows: Rows) -> list[Note]:
    """A file may state its age basis in words, which only the study can act on."""
    if source.age_reached:
        return [("assumption", "Ages are those reached in the year: x is centred on exact age x.")]
    title = folded(" ".join([rows.relation.title, *rows.columns])).replace("_", " ")
    for words, key in (
        ("age reached|age atteint|edad alcanzada", "age_reached = true"),
        ("age nearest", 'age_basis = "nearest"'),
        ("age next", 'age_basis = "next"'),
    ):
        if "age_basis" not in source.model_fields_set and (said := re.search(words, title)):
            text = f'{rows.label} speaks of "{said[0]}", but is read as age last birthday.'
            return [("caution", f"{text} If that is wrong, set `{key}`.")]
    return []
