"""Finding a relation's columns by role, reading their values in SQL, and reporting bad rows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import duckdb

from ...errors import Faults, InputError, suggest
from ..reading import Note
from ..remedies import offer_remedy
from ..settings.common import Source
from ..sql.quoting import list_literals, quote, quote_value
from ..sql.sandbox import fetch_value
from ..types.casting import holds_for_most
from ..types.dates import TIME_OF_DAY, DateNotation, looks_like_date
from ..types.intervals import is_open_class, parse_bands, parse_year
from ..types.numbers import AmbiguousError, is_number, write_number_reader, write_number_shape
from ..types.vocabulary import HEADINGS, UNKNOWNS, find_headings, is_total, match_heading, slugify
from .relation import NUMERIC, Relation

ROWS_SHOWN = 20
MOST_LABELS = 20_000
MOST_DISTINCT = 200_000
TOTAL_AGE = "a total over ages"
UNKNOWN_AGE = "age not stated"


class RowCheck(NamedTuple):
    """Rows that meet `condition` are faults. Each {} in `text` shows one of the SQL `values`."""

    condition: str
    text: str
    values: Sequence[str] = ()
    remedies: tuple[str, ...] = ()
    """The keys of the study that would settle it."""


class BandSql(NamedTuple):
    """SQL for the first age of a label, the first age after it, and why it is no age."""

    start: str
    end: str
    reason: str
    open_class: float | None = None
    """Where an open class that names no age is put: after every other age of the file."""


def write_lookup(text: str, answers: Mapping[str, Any], type: str) -> str:
    """SQL that maps the SQL expression `text` through a table."""
    places = f"list_position([{list_literals(answers)}]::VARCHAR[], {text})"
    return f"([{list_literals(answers.values())}]::{type}[])[{places}]"


def show_value(value: Any) -> str:
    """A cell's value, for a message."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else str(value)[:80]


@dataclass
class Columns:
    con: duckdb.DuckDBPyConnection
    source: Source
    relation: Relation
    label: str
    """How messages name the file or files."""
    cautions: list[Note] = field(default_factory=list, kw_only=True)
    """What reading these columns, and fitting the study's SQL to them, has turned up."""

    @property
    def columns(self) -> Mapping[str, str]:
        """Name -> type: BIGINT, DOUBLE, DATE, BOOLEAN or VARCHAR."""
        return self.relation.columns

    def find_named(self, name: str) -> str | None:
        """The column that the study means by a name: a heading in any spelling, or a role."""
        given = self.source.columns.get(name, name)
        if column := match_heading(given, self.columns):
            return column
        if name in self.source.columns and self.relation.letters.get(given) in self.columns:
            return self.relation.letters[given]
        roles = [role for role, words in HEADINGS.items() if slugify(given) in words]
        if slugify(given) in HEADINGS or roles == ["sex"]:
            role = slugify(given) if slugify(given) in HEADINGS else "sex"
            return next(iter(find_headings(role, self.columns)), None)
        return None

    def require_column(self, name: str) -> str:
        if (column := self.find_named(name)) is None:
            given = self.source.columns.get(name, name)
            raise InputError(
                f"{self.label}: there is no column '{given}'. {suggest(given, self.columns)}"
            )
        return column

    def require_lettered(self, name: str) -> str:
        """As `require_column`, where the study can only mean a column, so may give its letter."""
        by_letter = self.relation.letters.get(name, "")
        return self.find_named(name) or (
            by_letter if by_letter in self.columns else self.require_column(name)
        )

    def find_role(self, role: str) -> str | None:
        """The column for a role: as `columns` says, or else by its heading."""
        if role in self.source.columns:
            return self.require_column(role) if self.source.columns[role] else None
        taken = {self.find_named(name) for name in (*self.source.columns, *self.source.by)}
        found = find_headings(role, [column for column in self.columns if column not in taken])
        twins = [c for c in self.columns if found and c.lower() == f"{found[0].lower()}_2"]
        is_label = twins and role in ("age", "sex") and twins[0] != f"{found[0]}_2"
        rivals = (
            found[1:]
            if role in ("events", "exposure") and slugify(max(found[:1], default="")) != role
            else []
        )
        if rivals or (twins and not is_label):
            raise InputError(
                f"{self.label}: both '{found[0]}' and '{[*twins, *rivals][0]}' could be the "
                f'{role}. Choose, as in `columns = {{ {role} = "{found[0]}" }}`.'
            )
        return found[0] if found else None

    def require_roles(self, *roles: str) -> list[str]:
        faults, found = Faults(), []
        for role in roles:
            with faults.gather():
                if (column := self.find_role(role)) is None:
                    raise InputError(self.explain_missing_role(role))
                found.append(column)
        faults.raise_any()
        return found

    def explain_missing_role(self, role: str) -> str:
        if segments := find_headings(role, self.source.by):
            return (
                f"by: '{segments[0]}' is the {role}, so it cannot also split the data. Remove it."
            )
        hints = (suggest(word, self.columns) for word in HEADINGS.get(role, (role,))[:3])
        hint = next((f" {hint}" for hint in hints if hint.startswith("Did")), "")
        return (
            f"{self.label}: no column was found for '{role}' among: "
            f"{', '.join(list(self.columns)[:30])}.{hint} "
            f'Name it with `columns = {{ {role} = "..." }}`.'
        )

    def read_segments(self) -> dict[str, str]:
        """Each name in `by` -> SQL for its value as text."""
        return {name: self.read_text(self.require_column(name)) for name in self.source.by}

    def read_text(self, column: str) -> str:
        name = quote(column)
        if self.columns[column] == "DOUBLE":
            return f"regexp_replace({name}::VARCHAR, '\\.0$', '')"
        return name if self.columns[column] == "VARCHAR" else f"{name}::VARCHAR"

    def read_number(self, column: str) -> str:
        """SQL for a finite DOUBLE; NULL where the value is missing or is no number."""
        name, type = quote(column), self.columns[column]
        if type == "VARCHAR":
            if column in self.relation.doubts:
                raise self.explain_ambiguity(column, self.relation.doubts[column])
            try:
                mark = self.relation.style.choose_mark(
                    self.list_distinct(f"min({name})", write_number_shape(name))
                )
            except AmbiguousError as doubt:
                raise self.explain_ambiguity(column, doubt) from None
            name = f"({write_number_reader(name, mark)})"
        elif type != "DOUBLE":
            return "NULL::DOUBLE" if type == "DATE" else f"{name}::DOUBLE"
        return f"(CASE WHEN isfinite({name}) THEN {name} END)"

    def holds_figures(self, column: str) -> bool:
        """Whether a column is of numbers, though a slip may have kept it as text."""
        if self.columns[column] != "VARCHAR":
            return self.columns[column] in NUMERIC
        return holds_for_most(is_number, self.list_distinct(quote(column)))

    def read_measure(self, column: str) -> str:
        """The same for figures that, unlike ages, could well be in the thousands."""
        if column in self.relation.style.presumed:
            text = f"In '{column}' of {self.label}, a point before three digits marks decimals."
            self.cautions.append(("assumption", f'{text} For thousands, set `decimal = ","`.'))
        return self.read_number(column)

    def is_in_percent(self, column: str) -> bool:
        """Whether a column's numbers have percent signs, and so are read as fractions."""
        if self.relation.style.percents.get(column) is False:
            raise InputError(
                f"{self.label}: in column '{column}', only some numbers have a percent sign. "
                "Write them all one way."
            )
        return column in self.relation.style.percents

    def read_date(self, column: str) -> str:
        """SQL for a DATE; NULL where the value is missing or is no date."""
        if self.columns[column] == "DATE":
            return quote(column)
        values = self.list_distinct(
            f"regexp_replace({self.read_text(column)}, {quote_value(TIME_OF_DAY)}, '')"
        )
        try:
            notation = DateNotation.of(
                values,
                self.source.date_order,
                self.source.century_from,
                self.relation.style.date_order,
            )
        except AmbiguousError as doubt:
            raise self.explain_ambiguity(column, doubt) from None
        return notation.sql(self.read_text(column))

    def is_date(self, column: str) -> bool:
        """Whether a column has more dates than numbers. 20200131 is a date."""
        if self.columns[column] in ("DATE", "BOOLEAN"):
            return self.columns[column] == "DATE"
        values = self.con.execute(
            f"SELECT {self.read_text(column)} FROM ({self.relation.quick}) "
            f"WHERE {quote(column)} IS NOT NULL LIMIT 1000"
        ).fetchall()
        return holds_for_most(
            looks_like_date, {v for (v,) in values if looks_like_date(v) or is_number(v)}
        )

    def read_bands(self, column: str, top_age: bool = True, exact: bool = False) -> BandSql:
        """SQL for the bounds of each label. A number x is (x, x + 1) or, if exact, (x, x)."""
        is_labelled = self.columns[column] not in NUMERIC and column not in self.relation.doubts
        labels = self.list_distinct(self.read_text(column)) if is_labelled else []
        if is_labelled and len(labels) <= MOST_LABELS:
            bands = self._read_labelled_bands(column, labels, exact)
        else:
            start = self.read_number(column)
            bands = BandSql(start, start if exact else f"({start} + 1)", "NULL::VARCHAR")
        if not top_age or (top := self.source.top_age) is None:
            return bands
        return bands._replace(
            end=f"if({bands.start} = {top}, {quote_value(math.inf)}, {bands.end})"
        )

    def _read_labelled_bands(self, column: str, labels: Sequence[str], exact: bool) -> BandSql:
        text, spans = self.read_text(column), parse_bands(labels, exact)
        reasons = {label: TOTAL_AGE for label in labels if is_total(label.split(":")[0])}
        unknown = {label for label in labels if slugify(label.split(":")[0]) in UNKNOWNS}
        return BandSql(
            write_lookup(text, {label: span[0] for label, span in spans.items()}, "DOUBLE"),
            write_lookup(text, {label: span[1] for label, span in spans.items()}, "DOUBLE"),
            write_lookup(text, reasons | dict.fromkeys(sorted(unknown), UNKNOWN_AGE), "VARCHAR"),
            next((spans[label][0] for label in labels if is_open_class(label)), None),
        )

    def read_year(self, column: str) -> str:
        """SQL for the calendar year. A date is a point in its year, by twelfths and days."""
        name, type = quote(column), self.columns[column]
        if type == "DATE":
            return f"(year({name}) + (month({name}) - 1) / 12 + (day({name}) - 1) / 365.25)"
        if type != "VARCHAR":
            return self.read_number(column)
        periods = {label: year for label in self.list_distinct(name) if (year := parse_year(label))}
        return f"coalesce({write_lookup(name, periods, 'DOUBLE')}, {self.read_number(column)})"

    def list_distinct(self, value: str, grouped_by: str = "ALL") -> list[str]:
        """The values of a SQL expression, other than NULL."""
        group = "1" if grouped_by == "ALL" else grouped_by
        query = (
            f"SELECT {value} FROM ({self.relation.quick}) GROUP BY {group} LIMIT {MOST_DISTINCT}"
        )
        return sorted(row[0] for row in self.con.execute(query).fetchall() if row[0] is not None)

    def explain_ambiguity(self, column: str, doubt: AmbiguousError) -> InputError:
        example = quote_value(doubt.value)
        check = RowCheck(f"starts_with({self.read_text(column)}, {example})", "")
        place = self.report_rows([check], f"({self.relation.numbered})")[:1] or [f"{self.label}: "]
        fault = f"{place[0]}in column '{column}', {doubt.explain(self.source)}."
        return InputError(offer_remedy(fault, *doubt.keys))

    def check_readable(self, column: str, value: str, what: str) -> RowCheck:
        """The check that a column's values, where it has any, could be read as `value`."""
        return RowCheck(
            f"{quote(column)} IS NOT NULL AND {value} IS NULL",
            f"'{{}}' in column '{{}}' is not {what}. Mend it in the file or with `corrections`; "
            "if it is a code, list it in `missing` for no value, or in `zero` for none.",
            (self.read_text(column), quote_value(column)),
        )

    def report_rows(self, checks: Iterable[RowCheck], rows: str | None = None) -> list[str]:
        """The first few of the `rows` that fail each check, by file and row."""
        found = []
        for condition, text, values, remedies in checks:
            query = f"FROM {rows or self.checked} WHERE {condition}"
            first = self.con.execute(
                f"SELECT {', '.join(['_file', '_row', *values])} {query} "
                f"ORDER BY 1, 2 LIMIT {ROWS_SHOWN + 1}"
            ).fetchall()
            for file, row, *parts in first[:ROWS_SHOWN]:
                fault = f"{file}, row {row}: {text.format(*map(show_value, parts))}"
                found.append(offer_remedy(fault, *remedies))
            if len(first) > ROWS_SHOWN:
                more = fetch_value(self.con, f"SELECT count(*) {query}") - ROWS_SHOWN
                found[-1] += f" The same holds for {more:,} more rows."
        return list(dict.fromkeys(found))

    @property
    def checked(self) -> str:
        """The rows that `report_rows` looks at by default."""
        return f"({self.relation.numbered})"
