"""Select and ultimate rates in one sheet: a column for each duration, and one for the ultimate."""

import re
from dataclasses import dataclass, field, replace

from ...errors import InputError
from ..sql.quoting import quote, quote_value
from ..types.intervals import parse_band
from ..types.vocabulary import find_headings, fold_text, strip_footnote
from .columns import Columns
from .relation import NUMERIC

_SELECT = re.compile(r"[ql]_?\{?\(?\[x(?:-(\d+))?\](?:\+(\d+))?\)?\}?")
"""q[x]+2 is two years after entry at x, and q[x-2]+2 is two years after entry, at age x."""
_ULTIMATE = re.compile(r"ult\.?|ultimate.*|ultima|ultime|[ql]_?[{(]?x(?:\+\d+)?[)}]?")
_ATTAINED = re.compile(r"att(ained|\.)?_?age|(age)?x\+\d+|ultimateage|ageatteint|edadalcanzada")
_ENTRY = re.compile(r"(age)?\[x\]|(issue|entry|select)_?age|age_?at_?(issue|entry)")


@dataclass(frozen=True)
class SelectTable:
    """A table with durations across, and what its headings say beyond plain numbers."""

    table: Columns
    age: str | None = None
    headings: dict[str, tuple[str, str]] = field(default_factory=dict)
    """Column -> its duration, and its measure if that is not the select one."""
    attained: str | None = None
    """The column of the ultimate rates' ages."""
    later: str | None = None
    """The label of the durations after the select period, if there is an ultimate column."""
    rows_are_attained: bool = False
    """Whether each row is for one attained age, at every duration."""

    @classmethod
    def of(cls, table: Columns) -> "SelectTable":
        words = {column: _get_symbol(table, column) for column in table.columns}
        symbols = {c: match for c, word in words.items() if (match := _SELECT.fullmatch(word))}
        headings = {column: (match[2] or "0", "") for column, match in symbols.items()}
        durations = {c: band for c, word in words.items() if (band := parse_band(word))}
        durations |= {c: (int(label), int(label) + 1) for c, (label, _) in headings.items()}
        attained = next((c for c, word in words.items() if _ATTAINED.fullmatch(word)), None)
        age = _find_row_ages(table, words, attained)
        ultimate = [c for c, word in words.items() if _ULTIMATE.fullmatch(word) and c != attained]
        by_attained = any(match[1] for match in symbols.values())
        if attained or by_attained:
            ultimate += [column for column, (_, end) in durations.items() if end == float("inf")]
        ends = [end for column, (_, end) in durations.items() if column not in ultimate]
        if age is None or not ends or not (ultimate or symbols) or _names_any(table, ultimate):
            return cls(table)
        later = f"{max(ends):g}+" if ultimate else None
        for column in ultimate:
            heading = table.relation.levels.get(column, (column,))[-1]
            is_word = fold_text(heading).startswith("ult")
            headings[column] = (later or "", strip_footnote(heading) if is_word else "ultimate")
        return cls(_hold_ages(table, age, attained), age, headings, attained, later, by_attained)

    def place_ultimate(self, long: Columns) -> Columns:
        """The long table, with select rates by age at entry and ultimate ones by attained age."""
        if self.age is None:
            return long
        first = getattr(long.source, "first_duration", 0)
        is_later = f"duration::VARCHAR = {quote_value(self.later or '')}"
        age, notes = self._write_ages(long, is_later, first)
        kept = self.table.columns.keys() - self.headings.keys()
        made = [name for name in long.columns if name not in kept]
        values = " OR ".join(f"{quote(n)} IS NOT NULL" for n in made if long.columns[n] == "DOUBLE")
        relation = long.relation.wrap(
            lambda rows: (
                f"SELECT * REPLACE ({age} AS {quote(self.age or '')}) FROM {rows} "
                f"WHERE ({values}) AND NOT starts_with(coalesce({age}, ''), '-')"
            ),
            columns={**long.columns, self.age: "VARCHAR"},
            clocks={"age_is": "entry"},
        )
        relation = relation.drop([self.attained]) if self.attained else relation
        stated = {role: c for role, c in long.source.columns.items() if c != self.attained}
        source = long.source.model_copy(update={"columns": stated})
        return replace(long, source=source, relation=relation, cautions=[*long.cautions, *notes])

    def _write_ages(
        self, long: Columns, is_later: str, first: int
    ) -> tuple[str, list[tuple[str, str]]]:
        """SQL for each value's age as a label, and the note on any assumption."""
        column = self.age or ""
        own = long.read_text(column)
        if self.attained and not self.rows_are_attained:
            return f"if({is_later}, {long.read_text(self.attained)}, {own})", []
        if not self.later and not self.rows_are_attained:
            return own, []
        if long.columns[column] not in NUMERIC:
            raise InputError(
                f"{long.label}: the ages in '{column}' are not single years, so those of the "
                "ultimate rates cannot be worked out. Add a column 'Attained age'."
            )
        years = f"(rtrim(duration::VARCHAR, '+')::INTEGER - {first})"
        if self.rows_are_attained:
            return f"({quote(column)} - if({is_later}, 0, {years}))::VARCHAR", []
        period = int((self.later or "").rstrip("+")) - first
        text = (
            f"{long.label}: each ultimate rate is taken to be for its row's age plus {period}. If "
            "it is for the row's own age, add a column 'Attained age'."
        )
        later = f"({quote(column)} + if({is_later}, {period}, 0))::VARCHAR"
        return later, [("assumption", text)]


def _get_symbol(table: Columns, column: str) -> str:
    """The last level of a heading, without case or spaces."""
    heading = table.relation.levels.get(column, (column,))[-1]
    text = fold_text(heading).replace("−", "-").replace("–", "-")
    return text if parse_band(text) else text.replace(" ", "")


def _names_any(table: Columns, columns: list[str]) -> bool:
    """Whether the study deals with one of these columns itself."""
    source = table.source
    named = {table.find_named(name) for name in source.columns}
    written = f"{source.sql or ''} {source.where or ''}".lower()
    return any(c in named or re.search(rf"\b{re.escape(c.lower())}\b", written) for c in columns)


def _find_row_ages(table: Columns, words: dict[str, str], attained: str | None) -> str | None:
    if "age" in table.source.columns:
        return table.find_role("age")
    others = [column for column in table.columns if column != attained]
    entry = [column for column in others if _ENTRY.fullmatch(words[column])]
    return next(iter([*entry, *find_headings("age", others)]), None)


def _hold_ages(table: Columns, age: str, attained: str | None) -> Columns:
    """Name both columns of ages in `columns`, so that neither is taken for a duration."""
    stated = {"age": age} | ({"attained_age": attained} if attained else {})
    source = table.source.model_copy(update={"columns": {**table.source.columns, **stated}})
    return replace(table, source=source)
