"""Sources of kind `table`: columns of given rates."""

from collections.abc import Mapping

from ...errors import Faults, InputError, suggest
from ...transforms.cells import COORDINATES, Conventions
from ..formats.sheet import unique_names
from ..reading import Note, Reading
from ..settings.kinds import AXIS_ROLES, GivenTable
from ..sql.sandbox import quote
from ..tables.columns import Check
from ..tables.relation import NUMERIC
from ..tables.rows import Rows
from ..types.casting import mostly
from ..types.numbers import is_number
from ..types.vocabulary import headed, scale_in, slug
from .axes import Axes, axes_of
from .bands import overlaps, resolve_overlaps, settle_spans
from .counts import label_columns, reading_of
from .placing import Placed, place, repeats
from .totals import drop_total_segments


def read_table(source: GivenTable, rows: Rows) -> Reading:
    faults, axes = Faults(), Axes()
    with faults.gathered():
        axes = axes_of(rows, source)
    for name in (*source.by, *(role for role, column in source.columns.items() if column)):
        with faults.gathered():
            rows.column(name)
    faults.raise_any()
    used = {*axes.columns, *map(rows.column, source.by)}
    columns = _measure_columns(source, rows, used)
    values = {name: rows.measure(column) for name, column in columns.items()}
    checks: list[Check] = [rows.unreadable(columns[n], v, "a number") for n, v in values.items()]
    scales = _scales(source, columns)
    if twice := [c for name, c in columns.items() if rows.is_in_percent(c) and scales[name] != 1]:
        raise InputError(
            f"per: the percent signs in column '{twice[0]}' already scale it, so that 12% is "
            "0.12. Remove `per`, or give it only for other columns."
        )
    measures = {name: f"{values[name]} / {per!r}" for name, per in scales.items()}
    labels = label_columns(rows, {*used, *columns.values()})
    placed, found = place(rows, source, axes, measures, labels, checks, source.by)
    drop_total_segments(placed)
    placed.leave_out(" AND ".join(f"{m} IS NULL" for m in placed.measures), "no value")
    settle_spans(placed)
    placed.notes += _unscaled(source, rows, columns)
    found += _needs_segments(placed) or repeats(placed, placed.keys)
    resolve_overlaps(placed)
    if found := found or overlaps(placed):
        raise InputError(*found)
    conventions = Conventions("table")
    if rows.relation.measure == "select":
        conventions = Conventions("table", age_is="entry", duration_since="issue")
    return reading_of(placed, placed.cells("first({})"), conventions)


def _measure_columns(source: GivenTable, rows: Rows, used: set[str]) -> dict[str, str]:
    """Name in formulas -> column, for each column of numbers."""
    renamed = {rows.column(n): n for n in source.columns if n not in (*AXIS_ROLES, *source.by)}
    columns = [
        column
        for column, type in rows.columns.items()
        if column in renamed
        or (
            column not in used
            and not headed("sex", [column])
            and (type in NUMERIC or (type == "VARCHAR" and _mostly_numbers(rows, column)))
        )
    ]
    if not columns:
        raise InputError(
            f"{rows.label}: it has no column of numbers besides its ages, among: "
            f"{', '.join(rows.columns)}. Supply the rates, or name their column in `columns`."
        )
    columns.sort(key=lambda column: column not in renamed)
    taken = [*COORDINATES, *source.by]
    names = unique_names([*taken, *(slug(renamed.get(c, c)) for c in columns)])[len(taken) :]
    return dict(zip((name.lower() for name in names), columns, strict=True))


def _mostly_numbers(rows: Rows, column: str) -> bool:
    """True of a column of rates with a slip in it; not of a second column of age labels."""
    values = rows.distinct(quote(column))
    return mostly(is_number, values) and not slug(column).startswith(("age", "edad"))


def _scales(source: GivenTable, columns: Mapping[str, str]) -> dict[str, float]:
    if not isinstance(source.per, dict):
        return dict.fromkeys(columns, source.per)
    spellings = {slug(column): name for name, column in columns.items()} | {n: n for n in columns}
    if unknown := [name for name in source.per if slug(name) not in spellings]:
        raise InputError(
            *(f"per: there is no column '{n}'. {suggest(n, columns)}" for n in unknown)
        )
    return dict.fromkeys(columns, 1.0) | {spellings[slug(n)]: per for n, per in source.per.items()}


def _unscaled(source: GivenTable, rows: Rows, columns: Mapping[str, str]) -> list[Note]:
    """A file may say in words what its rates are per, which only the study can act on."""
    plain = [column for column in columns.values() if not rows.is_in_percent(column)]
    said = scale_in(" | ".join([*plain, rows.relation.title]))
    if not said or not plain or "per" in source.model_fields_set:
        return []
    text = f'{rows.label} speaks of "{said[0]}", but its figures are read as they stand.'
    return [("caution", f"{text} To scale them, set `per = {said[1]}`.")]


def _needs_segments(placed: Placed) -> list[str]:
    """Given rates are never added up, so a column that tells rows apart must be dealt with."""
    return [
        f"{placed.rows.label}: cells are repeated for each '{name}' "
        f"({', '.join(placed.labels(column)[:4])}). Put it in `by`, or pick one with `where`."
        for column, name in placed.others.items()
    ]
