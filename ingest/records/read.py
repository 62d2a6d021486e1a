"""Sources of kind `records`."""

from collections import Counter
from dataclasses import replace

from ...errors import InputError, located
from ...transforms.cells import Conventions
from ..reading import Reading
from ..settings.records import RecordsSource
from ..tables.opening import Data, through_rows
from ..tables.privacy import refuse_personal_segments
from ..tables.rows import WHERE, Rows, Tally
from .cells import Tabulation
from .notes import notes_on
from .outcomes import Outcomes, interpret
from .rejects import refusal, rejected_rows, rule_of
from .roles import find_roles
from .spells import AFTER_WINDOW, BAD, BEFORE_WINDOW, NOT_KEPT, SEEN_ONCE, USED, Spells

_REASONS = {
    USED: None,
    NOT_KEPT: WHERE,
    BEFORE_WINDOW: "ended before the study window",
    AFTER_WINDOW: "started after the study window",
    SEEN_ONCE: "a life's only visit",
}


def read_records(source: RecordsSource, data: Data) -> Reading:
    return through_rows(source, data, lambda rows: _read(source, rows))


def _read(source: RecordsSource, rows: Rows) -> Reading:
    table, outcomes = _tabulated(Spells.of(source, rows, find_roles(source, rows)))
    bad = dict(table.count("fault", f"fate = {BAD}"))
    records = sum(count for _, count in table.count("fate", f"fate <> {NOT_KEPT}"))
    if sum(bad.values()) > source.max_rejected * records * (1 + 1e-12):
        raise refusal(table.spells, bad, records)
    _check_segments(table)
    _check_moves(table.spells, outcomes)
    cells = table.cells(outcomes)
    if cells.empty:
        raise rows.nothing_left(_tally(table))
    rejected = rejected_rows(table.spells) if bad else None
    notes = notes_on(table, outcomes, cells)
    if bad:
        text = (
            f"Bad records left out, as `max_rejected` allows: {sum(bad.values()):,} of {records:,}."
        )
        notes.append(("caution", text))
    return rows.reading(cells, _conventions(table.spells), _tally(table), notes, rejected)


def _tabulated(spells: Spells) -> tuple[Tabulation, Outcomes]:
    """One pass shows what the event column holds. Only if some of that is bad is there a second."""
    table = Tabulation(spells)
    table.add_up()
    sound = f"fate NOT IN ({NOT_KEPT}, {BAD})"
    pairs = Counter({(state, mark): n for state, mark, n in table.count("state, mark", sound)})
    with located(spells.rows.label):
        outcomes = interpret(pairs, spells.source, spells.roles.get("event"))
    unended = {
        (state, mark) for state, mark, _ in table.count("state, mark", f"{sound} AND is_open")
    }
    if outcomes.unknown or unended & outcomes.causes.keys():
        table = Tabulation(replace(spells, outcomes=outcomes))
        table.add_up()
    return table, outcomes


def _tally(table: Tabulation) -> Tally:
    spells, tally = table.spells, Counter[tuple[str, str | None]]()
    counts = table.count("_file, fate, fault")
    if spells.rows.relation.repeats_rows:
        # A row that `sql` makes into several records is used if any of them is.
        best = "min(fate) AS fate, min(fault) AS fault"
        of_rows = f"SELECT _file, {best} FROM ({spells.windowed(True)}) GROUP BY _file, _row"
        counts = spells.rows.con.sql(f"SELECT *, count(*) FROM ({of_rows}) GROUP BY ALL").fetchall()
    for file, fate, fault, count in counts:
        reason = f"bad record: {rule_of(spells, fault).reason}" if fate == BAD else _REASONS[fate]
        tally[file, reason] += count
    return tally


def _check_segments(table: Tabulation) -> None:
    """Refuse too many segments before their cells are made, and those of single people."""
    rows, segments = table.spells.rows, table.spells.segments
    if segments:
        rows.check_limits(0, len(table.count(", ".join(segments.values()), f"fate = {USED}")))
    for name, alias in segments.items():
        refuse_personal_segments(rows, name, dict(table.count(alias, f"fate = {USED}")).values())


def _check_moves(spells: Spells, outcomes: Outcomes) -> None:
    """A column of final states, with one row for each life, would give no event at all."""
    if "event" not in spells.roles and not outcomes.causes:
        column = spells.roles["state"]
        raise InputError(
            f"{spells.rows.label}: no life changes its '{column}' between rows. If that "
            f'column says how each record ended, write `columns = {{ event = "{column}" }}`.'
        )


def _conventions(spells: Spells) -> Conventions:
    source, roles = spells.source, spells.roles
    if not source.has_duration:
        return Conventions("records", source.age_basis, source.exposure)
    since = "issue" if "issue" in roles else "state" if "state" in roles else None
    return Conventions(
        "records", source.age_basis, source.exposure, source.age_is or "attained", since
    )
