"""Reading a source of kind `records`, and reporting the records that are bad."""

import math
from collections import Counter
from dataclasses import replace

import pandas as pd

from ...errors import InputError, locate_faults
from ...transforms.cells import Conventions
from ..reading import Reading
from ..remedies import offer_remedy
from ..settings.records import RecordsSource
from ..sql.sandbox import fetch_value
from ..tables.columns import ROWS_SHOWN, show_value
from ..tables.opening import Data, process_rows
from ..tables.rows import WHERE, SourceRows, Tally, refuse_personal_segments
from .cells import Tabulation
from .histories import OVERLAP, REPEAT
from .notes import write_notes
from .numbers import separate_numbers
from .outcomes import Outcomes, interpret_outcomes
from .roles import find_roles, has_age, is_visits
from .rules import RecordRule
from .spells import AFTER_WINDOW, BAD, BEFORE_WINDOW, NOT_KEPT, SEEN_ONCE, USED, RecordSpells
from .visits import count_intervals

_REASONS = {
    USED: None,
    NOT_KEPT: WHERE,
    BEFORE_WINDOW: "ended before the study window",
    AFTER_WINDOW: "started after the study window",
    SEEN_ONCE: "a life's only visit",
}


def read_records(source: RecordsSource, data: Data) -> Reading:
    return process_rows(source, data, lambda rows: _read_rows(source, rows))


def _read_rows(source: RecordsSource, rows: SourceRows) -> Reading:
    table, outcomes = _tabulate_spells(
        RecordSpells.from_rows(source, rows, find_roles(source, rows))
    )
    bad = dict(table.count("fault", f"disposition = {BAD}"))
    records = sum(count for _, count in table.count("disposition", f"disposition <> {NOT_KEPT}"))
    if sum(bad.values()) > source.max_rejected * records * (1 + 1e-12):
        raise describe_bad_records(table.spells, bad, records)
    _check_segments(table)
    _check_moves(table.spells, outcomes)
    cells, by_number = separate_numbers(table.build_cells(outcomes), source)
    if cells.empty:
        raise rows.explain_no_rows(_tally_rows(table))
    rejected = collect_rejected_rows(table.spells) if bad else None
    notes = write_notes(table, outcomes, cells)
    if bad:
        text = (
            f"Bad records left out, as `max_rejected` allows: {sum(bad.values()):,} of {records:,}."
        )
        notes.append(("caution:rejected_records", text))
    intervals = None
    if is_visits(table.spells.roles, source) and has_age(table.spells.roles):
        intervals, of_intervals = count_intervals(table, outcomes)
        notes += of_intervals
    conventions = _derive_conventions(table.spells)
    reading = rows.make_reading(cells, conventions, _tally_rows(table), notes, rejected)
    return replace(reading, intervals=intervals, by_number=by_number)


def _tabulate_spells(spells: RecordSpells) -> tuple[Tabulation, Outcomes]:
    """One pass shows what the event column holds. Only if some of that is bad is there a second."""
    table = Tabulation(spells)
    table.total_records()
    sound = f"disposition NOT IN ({NOT_KEPT}, {BAD})"
    pairs = Counter({(state, mark): n for state, mark, n in table.count("state, mark", sound)})
    with locate_faults(spells.rows.label):
        outcomes = interpret_outcomes(pairs, spells.source, spells.roles.get("event"))
    unended = {
        (state, mark) for state, mark, _ in table.count("state, mark", f"{sound} AND is_open")
    }
    if outcomes.unknown or unended & outcomes.causes.keys():
        table = Tabulation(replace(spells, outcomes=outcomes))
        table.total_records()
    return table, outcomes


def _tally_rows(table: Tabulation) -> Tally:
    spells, tally = table.spells, Counter[tuple[str, str | None]]()
    counts = table.count("_file, disposition, fault")
    if spells.rows.relation.repeats_rows:
        # A row that `sql` makes into several records is used if any of them is.
        best = "min(disposition) AS disposition, min(fault) AS fault"
        of_rows = f"SELECT _file, {best} FROM ({spells.select_windowed(True)}) GROUP BY _file, _row"
        counts = spells.rows.con.sql(f"SELECT *, count(*) FROM ({of_rows}) GROUP BY ALL").fetchall()
    for file, disposition, fault, count in counts:
        if disposition == BAD:
            reason = f"bad record: {get_rule(spells, fault).reason}"
        elif disposition in (BEFORE_WINDOW, AFTER_WINDOW) and spells.source.partial_years == "drop":
            reason = "no whole policy year lies within the study window"
        else:
            reason = _REASONS[disposition]
        tally[file, reason] += count
    return tally


def _check_segments(table: Tabulation) -> None:
    """Refuse too many segments before their cells are made, and those of single people."""
    rows, segments = table.spells.rows, table.spells.segments
    if segments:
        rows.check_limits(
            0, len(table.count(", ".join(segments.values()), f"disposition = {USED}"))
        )
    for name in table.spells.source.by_columns:
        sizes = dict(table.count(segments[name], f"disposition = {USED}")).values()
        refuse_personal_segments(rows, name, sizes)


def _check_moves(spells: RecordSpells, outcomes: Outcomes) -> None:
    """A column of final states, with one row for each life, would give no event at all."""
    if "event" not in spells.roles and not outcomes.causes:
        column = spells.roles["state"]
        raise InputError(
            f"{spells.rows.label}: no life changes its '{column}' between rows. If that "
            f'column says how each record ended, write `columns = {{ event = "{column}" }}`.'
        )


def _derive_conventions(spells: RecordSpells) -> Conventions:
    source, roles = spells.source, spells.roles
    if not source.has_duration:
        return Conventions("records", source.age_basis, source.exposure)
    since = "issue" if "issue" in roles else "state" if roles.keys() & {"state", "onset"} else None
    if source.policy_years and since is None:
        since = "issue"
    age_is = (source.age_is or "attained") if has_age(roles) else None
    conventions = Conventions("records", source.age_basis, source.exposure, age_is, since)
    if not source.duration_groups:
        return conventions
    used = f"({spells.select_windowed()}) WHERE disposition = {USED}"
    longest = fetch_value(spells.rows.con, f"SELECT max(exited - origin) FROM {used}")
    years = float(math.ceil(longest / spells.times.timeline.per_year))
    return replace(conventions, duration_unit=source.duration_unit, longest_duration=years)


_KEEP = 'If each is a policy that should count in full, set `overlaps = "keep"`'
_BETWEEN_ROWS = {
    REPEAT: RecordRule("", "the record repeats another of the same id", f"Remove one. {_KEEP}"),
    OVERLAP: RecordRule(
        "", "the record overlaps another of the same id", f"Correct the times. {_KEEP}"
    ),
}


def get_rule(spells: RecordSpells, fault: int) -> RecordRule:
    return _BETWEEN_ROWS.get(fault) or spells.rules[fault]


def describe_bad_records(spells: RecordSpells, bad: dict[int, int], records: int) -> InputError:
    """The first few rows that break each rule. `bad` gives how many break it."""
    first = f"row_number() OVER (PARTITION BY fault ORDER BY _file, _row) <= {ROWS_SHOWN}"
    found = spells.rows.con.execute(
        f"{_select_bad_records(spells)} QUALIFY {first} ORDER BY fault, _file, _row"
    )
    names = [column[0] for column in found.description]
    faults: dict[int, list[str]] = {}
    for values in found.fetchall():
        row = dict(zip(names, values, strict=True))
        faults.setdefault(row["fault"], []).append(_describe_bad_row(spells, row))
    for fault, messages in faults.items():
        if bad[fault] > len(messages):
            messages[-1] += f" The same holds for {bad[fault] - len(messages):,} more rows."
    count, allowed = sum(bad.values()), spells.source.max_rejected
    verb = "is" if count == 1 else "are"
    share = f"{count:,} of {records:,} records ({100 * count / records:.3g}%) {verb} bad"
    summary = (
        f"{share}, and `max_rejected` allows {100 * allowed:.3g}%."
        if allowed
        else f"{share}. Mend the file, add `corrections`, or allow a share with `max_rejected`."
    )
    return InputError(
        *(m for messages in faults.values() for m in messages),
        offer_remedy(f"{spells.rows.label}: {summary}", "max_rejected"),
    )


def collect_rejected_rows(spells: RecordSpells) -> pd.DataFrame:
    """Each bad record as it was read, after its file, row and fault."""
    first_fault = "SELECT _file, _row, min(fault) AS _fault"
    bad = f"{first_fault} FROM ({_select_bad_records(spells)}) GROUP BY ALL"
    rows = f"({bad}) JOIN {spells.rows.numbered} USING (_file, _row)"
    frame = spells.rows.con.execute(f"SELECT * EXCLUDE (_kept) FROM {rows} ORDER BY ALL").df()
    frame["_fault"] = [get_rule(spells, fault).reason for fault in frame["_fault"]]
    names = {f"_{name}": name for name in ("file", "row", "fault") if name not in frame}
    return frame.rename(columns=names)


def _select_bad_records(spells: RecordSpells) -> str:
    return (
        f"SELECT * FROM ({spells.select_checked(numbered=True)}) WHERE _kept AND fault IS NOT NULL"
    )


def _describe_bad_row(spells: RecordSpells, row: dict) -> str:
    rule = get_rule(spells, row["fault"])
    values = {spells.roles[r]: row[f"given_{r}"] for r in rule.shown if r in spells.roles}
    details = [
        f"{column} is '{show_value(value)}'"
        for column, value in values.items()
        if value is not None
    ]
    if row["fault"] in _BETWEEN_ROWS:
        details = [f"row {row['other_row']}"]
    detail = f" ({', '.join(details)})" if details else ""
    return f"{row['_file']}, row {row['_row']}: {rule.reason}{detail}. {rule.fix}."
