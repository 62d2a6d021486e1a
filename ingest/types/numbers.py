"""How a column of text spells its numbers, and the SQL that reads them."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from ..settings.common import Source
from ..sql.quoting import quote_value

_GROUPING = " \u00a0\u202f\u2009'’"
_CURRENCY = "$€£"


def _write_pattern(mark: str) -> str:
    point, group = (r"\.", ",") if mark == "." else (",", ".")
    groups = f"[{group}{_GROUPING}]"
    plain = rf"(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{groups}[0-9]{{2,3}})*{groups}[0-9]{{3}}(?:{point}[0-9]*)?"
    return f"[+−-]?(?:[{_CURRENCY}] ?)?(?:{plain}|{grouped})(?:[ \u00a0]?[%{_CURRENCY}])?"


PATTERNS = {mark: _write_pattern(mark) for mark in ".,"}
"""Decimal mark -> a regular expression for numbers, which Python and DuckDB read alike."""
_MATCH = {mark: re.compile(pattern).fullmatch for mark, pattern in PATTERNS.items()}
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?").fullmatch


@dataclass
class AmbiguousError(ValueError):
    """A column's values can be read in two ways."""

    value: str
    """One of them."""
    keys: tuple[str, ...]
    """The keys of the study that would settle it."""
    text: str
    """The cause and, for dates, the fix."""

    def explain(self, source: Source) -> str:
        if "decimal" not in self.keys:
            return self.text
        key = source.DECIMAL_KEY
        return f'{self.text}. State the decimal mark, with `{key} "."` or `{key} ","`'


def is_number(text: str) -> bool:
    return bool(_MATCH["."](text) or _MATCH[","](text))


def find_decimal_marks(values: Iterable[str]) -> set[str]:
    """The decimal marks that some value proves: 12.5 and 1,234,567 prove the point."""
    marked = [text for text in values if "." in text or "," in text]
    return {
        mark
        for mark, other in (".,", ",.")
        if any(not _MATCH[other](text) for text in filter(_MATCH[mark], marked))
    }


@dataclass(frozen=True)
class NumberStyle:
    """What is known of a file's numbers before one column is looked at."""

    stated: str | None = None
    """The decimal mark that the study or the format fixes."""
    shown: str | None = None
    """The one that the file's values prove."""
    comma_delimited: bool = False
    date_order: str | None = None
    """Day first or month first, if some date in the file proves it."""
    percents: Mapping[str, bool] = field(default_factory=dict)
    """Each column that has numbers with a percent sign -> whether all but its zeros have one."""
    presumed: frozenset[str] = frozenset()
    """The columns of numbers such as 1.234 whose point nothing proves to be a decimal mark."""

    def choose_mark(self, values: Collection[str]) -> str:
        """The decimal mark of a column's values."""
        if self.stated:
            return self.stated
        if len(shown := find_decimal_marks(values)) == 1:
            return shown.pop()
        if shown:
            return max(".,", key=lambda mark: sum(map(bool, map(_MATCH[mark], values))))
        numbers = [text for text in values if is_number(text)]
        doubtful = sorted(text for text in numbers if "." in text or "," in text)
        # No program writes both 987 and 1.230 as decimals, whatever other columns show.
        padded = any(text.endswith("0") and (self.shown or "?") in text for text in doubtful)
        bare = any(text.isdigit() and text != "0" for text in numbers)
        if not doubtful or (self.shown and not (padded and bare)):
            return self.shown or "."
        if self.comma_delimited and len(doubtful) == len(numbers) and all(map(_PLAIN, numbers)):
            return "."
        raise AmbiguousError(
            doubtful[0],
            ("decimal",),
            f"'{doubtful[0]}' is ambiguous: its separator may mark decimals or thousands",
        )


def are_numbers(values: Iterable[str], mark: str) -> bool:
    return all(map(_MATCH[mark], values))


def are_plain(values: Iterable[str], mark: str) -> bool:
    """Whether DuckDB reads the values rightly as they stand."""
    return all(_PLAIN(text) and (mark == "." or "." not in text) for text in values)


def are_whole(values: Iterable[str], mark: str) -> bool:
    return not any(mark in text or len(text) > 18 or re.search("[eE%]", text) for text in values)


def write_number_reader(text: str, mark: str, type: str = "DOUBLE") -> str:
    """SQL for the number in the SQL expression `text`; NULL if it is none. 12% is 0.12."""
    noise = ("," if mark == "." else ".") + _GROUPING + _CURRENCY + "%"
    digits = f"TRY_CAST(translate({text}, {quote_value(f'{mark}−{noise}')}, '.-') AS {type})"
    fits = f"regexp_full_match({text}, {quote_value(PATTERNS[mark])})"
    if type == "BIGINT":
        return f"CASE WHEN {fits} AND NOT regexp_matches({text}, '[{mark}eE%]') THEN {digits} END"
    return f"CASE WHEN {fits} THEN {digits} / if(ends_with({text}, '%'), 100, 1) END"


def write_number_shape(text: str) -> str:
    """SQL for an arrangement of digits and marks. One value of each shows a column's notation."""
    return f"left({text}, 2) || translate(substr({text}, 3), '012345678', '999999999')"
