"""Giving a column of text its type: whole number, number, date, yes or no, or text."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from ..settings.common import Source
from ..sql.quoting import list_literals, quote_value
from .dates import ISO, DateNotation, find_date_orders, looks_like_date
from .numbers import (
    AmbiguousError,
    NumberStyle,
    are_numbers,
    are_plain,
    are_whole,
    find_decimal_marks,
    is_number,
    write_number_reader,
)
from .vocabulary import BLANKS, WITHHELD, match_heading

MISCAST = "a value does not fit the type of the rows above it"
_TRUTHS = {
    "true": True,
    "false": False,
    "verdadero": True,
    "falso": False,
    "vrai": True,
    "faux": False,
    "wahr": True,
    "falsch": False,
}
_IS_CODE = re.compile(r"0[0-9]+|[0-9]{19,}").fullmatch
_DIGITS = "[+-][0-9]+|0|[1-9][0-9]*"
_SPACES = " \t\u00a0"
_NO_VALUE = BLANKS | WITHHELD
_HIDDEN = {"suppressed", "confidential", "unreliable", "not available", "missing"}
"""In records an empty cell means that nothing happened, which these do not."""
_MOST_USUAL = 8
_NINES = str.maketrans("12345678", "99999999")


@dataclass(frozen=True)
class Cast:
    """How to read one column."""

    type: str
    reader: Callable[[str], str] = str
    """SQL for trimmed text -> SQL for its value, NULL if it has none."""
    absent: frozenset[str] = frozenset({""})
    """The texts that mean no value."""
    zeros: frozenset[str] = frozenset()
    native: bool = False
    """Whether DuckDB's own CSV reader gets the values right."""
    withheld: tuple[str, ...] = ()
    """The codes for no value, if all are a publisher's or the study's rather than blanks."""
    doubt: AmbiguousError | None = None
    """Why a column that looks like numbers or dates was left as text."""
    usual: tuple[str, ...] = ()
    """A few labels that need no tidying. Trimming every row would cost more than reading it."""
    unforeseen: frozenset[str] = frozenset()
    """Texts that would have led to another cast, had they been among the values seen."""

    def sql(self, column: str) -> str:
        """SQL for the typed column. A value that does not fit is an error, never a NULL."""
        text = write_trim(column)
        value = self.reader(text)
        if self.type != "VARCHAR":
            value = f"coalesce({value}, error('{MISCAST}'))"
        cases = [
            (f"{column} = {quote_value(label)}", f"{column}::{self.type}") for label in self.usual
        ]
        if self.unforeseen:
            cases.append(
                (f"{text} IN ({list_literals(sorted(self.unforeseen))})", f"error('{MISCAST}')")
            )
        cases.append((f"{column} IS NULL OR {column} = ''", "'0'" if "" in self.zeros else "NULL"))
        for codes, result in ((self.zeros, "'0'"), (self.absent, "NULL")):
            if codes:
                cases.append((f"{text} IN ({list_literals(sorted(codes))})", result))
        whens = " ".join(f"WHEN {condition} THEN {result}" for condition, result in cases)
        return f"CAST(CASE {whens} ELSE {value} END AS {self.type})"

    def sql_of_seen(self, column: str) -> str:
        """The same, sooner, for a column whose every value went into the choice of this cast."""
        if not self.native or self.zeros:
            return self.sql(column)
        return (
            f"if({column} IN ({list_literals(sorted({'', *self.absent}))}), NULL, "
            f"{column})::{self.type}"
        )


def write_trim(text: str) -> str:
    """SQL that strips spaces of any kind, after a quick look at the ends."""
    ends = " OR ".join(f"suffix({text}, '{space}')" for space in _SPACES)
    padded = f"{text} < '!' OR prefix({text}, '\u00a0') OR {ends}"
    return f"CASE WHEN {padded} THEN trim({text}, '{_SPACES}') ELSE {text} END"


def choose_casts(
    columns: Mapping[str, Collection[str]], style: NumberStyle, source: Source
) -> tuple[dict[str, Cast], NumberStyle]:
    """Each column's cast, from its distinct values; and the style with what they show of it."""
    segments = {match_heading(source.columns.get(name, name), columns) for name in source.by}
    classes = {*segments, match_heading(source.columns.get("state", "state"), columns)}
    worded = {name for name in classes if name and _would_lose_a_class(columns[name])}
    columns = {name: _pick_typical(values, source) for name, values in columns.items()}
    shown = {
        mark
        for values in columns.values()
        if holds_for_most(is_number, drop_codes(values, source))
        for mark in find_decimal_marks(values)
    }
    orders = {order for values in columns.values() for order in find_date_orders(values)}
    style = replace(
        style,
        shown=shown.pop() if len(shown) == 1 else None,
        date_order=orders.pop() if len(orders) == 1 else None,
        percents={
            name: all(v.endswith("%") for v in numbers if re.search("[1-9]", v))
            for name, values in columns.items()
            if any(v.endswith("%") and is_number(v) for v in values)
            for numbers in [filter(is_number, drop_codes(values, source))]
        },
    )
    casts = {
        name: Cast("VARCHAR", absent=_list_absent_texts(source, name in segments))
        if name in worded
        else choose_cast(values, style, source, is_label=name in segments)
        for name, values in columns.items()
    }
    unproved = (
        name
        for name, values in columns.items()
        if casts[name].type == "DOUBLE"
        and "." in "".join(filter(is_number, values))
        and not find_decimal_marks(values)
    )
    settled = style.stated or style.shown
    return casts, style if settled else replace(style, presumed=frozenset(unproved))


def _pick_typical(values: Collection[str], source: Source) -> Collection[str]:
    """Of numbers, the codes and the first value of each shape: these decide the cast."""
    stated = {*source.missing, *source.zero}
    ordered = sorted(set(values) - stated, reverse=True)
    shapes = "\n".join(ordered).translate(_NINES).split("\n")
    if len(shapes) != len(ordered):
        return values
    typical = {*dict(zip(shapes, ordered, strict=True)).values(), *stated.intersection(values)}
    given = drop_codes(typical, source)
    return typical if all(map(is_number, given)) and len(find_decimal_marks(given)) < 2 else values


def _would_lose_a_class(labels: Collection[str]) -> bool:
    """Read as numbers, "none" would be no value, and 1.10 the same as 1.1."""
    return any(
        label.lower() == "none"
        or (re.fullmatch(r"\d+\.\d*[1-9]0+", label) and label.rstrip("0") in labels)
        for label in labels
    )


def drop_codes(values: Collection[str], source: Source) -> set[str]:
    """The values that are not codes for something else."""
    stated = {*source.missing, *source.zero}
    absent = _NO_VALUE - _HIDDEN if getattr(source, "kind", "") == "records" else _NO_VALUE
    return {v for v in values if v not in stated and v.lower() not in absent}


def holds_for_most(test: Callable[[str], object], values: Collection[str]) -> bool:
    trial = sorted(values)[:: len(values) // 50 + 1]
    return 2 * sum(map(bool, map(test, trial))) > len(trial)


def choose_cast(
    values: Collection[str], style: NumberStyle, source: Source, is_label: bool = False
) -> Cast:
    given = drop_codes(values, source)
    codes = frozenset(values) - given - set(source.zero)
    try:
        cast = _choose_type(given, style, source) if given or not is_label else None
    except AmbiguousError as doubt:
        cast = Cast("VARCHAR", doubt=doubt)
    if cast is None and not holds_for_most(lambda v: is_number(v) or looks_like_date(v), given):
        absent = _list_absent_texts(source, is_label)
        usual = sorted(given - absent) if len(given) <= _MOST_USUAL else ()
        return Cast("VARCHAR", absent=absent, usual=tuple(usual))
    if not given and not codes - {""} and not source.zero:
        cast = None
    if cast and is_label and cast.type == "BIGINT":  # DuckDB's reader takes 01 for 1.
        few = len(given) <= _MOST_USUAL and all(map(str.isdigit, given))
        cast = replace(cast, native=False, usual=tuple(sorted(given)) if few else ())
    published = all(code in source.missing or code.lower() in WITHHELD for code in codes)
    return replace(
        cast or Cast("VARCHAR"),
        absent=codes | {"", *source.missing},
        zeros=frozenset(
            source.zero if not is_label and holds_for_most(is_number, given or {"0"}) else ()
        ),
        withheld=tuple(sorted(codes)) if published else (),
    )


def _list_absent_texts(source: Source, is_label: bool) -> frozenset[str]:
    """NA is R's missing value, but also Namibia: it is a label where the study uses it as one."""
    named = is_label or "'NA'" in f"{source.where} {source.sql}"
    return frozenset(
        {"", "#N/A", "NULL", "\\N", "<NA>", *source.missing, *([] if named else ["NA"])}
    )


def _choose_type(given: set[str], style: NumberStyle, source: Source) -> Cast | None:
    if all(map(is_number, given)):
        return _choose_number_cast(given, style)
    if all(text.lower() in _TRUTHS for text in given):
        return Cast("BOOLEAN", _write_truth)
    if all(map(looks_like_date, given)):
        notation = DateNotation.of(given, source.date_order, source.century_from, style.date_order)
        if all(notation.read(given).values()):
            return Cast("DATE", notation.sql, native=all(map(ISO, given)))
    return None


def _write_truth(text: str) -> str:
    true, false = (
        list_literals(w for w, v in _TRUTHS.items() if v is side) for side in (True, False)
    )
    word = f"lower({text})"
    return f"CASE WHEN {word} IN ({true}) THEN true WHEN {word} IN ({false}) THEN false END"


def _choose_number_cast(given: set[str], style: NumberStyle) -> Cast | None:
    """None for codes such as 007, and for identifiers too long to be held as numbers."""
    mark = style.choose_mark(given)
    if not are_numbers(given, mark) or any(map(_IS_CODE, given)):
        return None
    type = "BIGINT" if given and are_whole(given, mark) else "DOUBLE"
    plain = are_plain(given, mark)
    points = mark == "." and (style.comma_delimited or "." in (style.stated, style.shown))
    if plain and type == "BIGINT":
        return Cast(type, _write_digits, native=points and max(map(len, given)) < 15)
    return Cast(type, lambda text: write_number_reader(text, mark, type), native=plain and points)


def _write_digits(text: str) -> str:
    return f"CASE WHEN regexp_full_match({text}, '{_DIGITS}') THEN TRY_CAST({text} AS BIGINT) END"
