"""How a column of text spells its dates, and the SQL that reads them."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from ..sql.quoting import quote_value
from ..sql.sandbox import evaluate_on_texts
from .numbers import AmbiguousError
from .vocabulary import fold_text

_MONTHS = (
    "jan january ene enero janv janvier januar", "feb february febrero fev fevr fevrier februar",
    "mar march marzo mars marz mrz", "apr april abr abril avr avril", "may mayo mai",
    "jun june junio juin juni", "jul july julio juil juill juillet juli",
    "aug august ago agosto aou aout",
    "sep sept september septiembre setiembre septembre", "oct october octubre octobre okt oktober",
    "nov november noviembre novembre", "dec december dic diciembre decembre dez dezember",
)  # fmt: skip
MONTHS = {name: month for month, names in enumerate(_MONTHS, 1) for name in names.split()}
TIME_OF_DAY = (
    r"[ tT:,]+[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)? ?([aApP]\.? ?[mM]\.?)?"
    r" ?([zZ]|utc|UTC|[+-][0-9]{2}(:?[0-9]{2})?)?$"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = "([0-9]{4}|[0-9]{2})"
_FORMS = {
    "year first": (r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})", "ymd"),
    "packed": (r"((?:18|19|20|99)[0-9]{2})([01][0-9])([0-3][0-9])", "ymd"),
    "figures": (rf"([0-9]{{1,2}})[-/.]([0-9]{{1,2}})[-/.]{_YEAR}", ""),
    "day first": (
        rf"{_WEEKDAY}([0-9]{{1,2}})(?:st|nd|rd|th|er)?(?: de |[-/. ]*)([a-z]+)"
        rf"(?: del? |[-/., ]*){_YEAR}",
        "dmy",
    ),
    "month first": (rf"{_WEEKDAY}([a-z]+)\.? ([0-9]{{1,2}})(?:st|nd|rd|th)?,? {_YEAR}", "mdy"),
}
"""Name -> its pattern, and the order of its three groups where that is certain."""
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})\b").match
ISO = re.compile(r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}|9999-12-31").fullmatch


@lru_cache(maxsize=65_536)
def _split_date(text: str) -> tuple[str, tuple[str, ...]] | None:
    """The form of a date, and its three parts."""
    tidy = re.sub(TIME_OF_DAY, "", fold_text(text))
    for form, (pattern, _) in _FORMS.items():
        match = re.fullmatch(pattern, tidy)
        if match and all(part.isdigit() or part in MONTHS for part in match.groups()):
            return form, match.groups()
    return None


def looks_like_date(text: str) -> bool:
    return 6 <= len(text) <= 45 and _split_date(text) is not None


@dataclass(frozen=True)
class DateNotation:
    forms: tuple[str, ...]
    order: str
    """Of dates in figures alone. Empty if day and month never differed."""
    century_from: int | None

    @classmethod
    def of(
        cls,
        values: Collection[str],
        order: str | None,
        century_from: int | None,
        shown: str | None = None,
    ) -> "DateNotation":
        """The notation of the values that look like dates, given the file's order."""
        dates = {text: split for text in sorted(values) if (split := _split_date(text))}
        figures = {text: parts for text, (form, parts) in dates.items() if form == "figures"}
        short = [text for text, (_, parts) in dates.items() if max(map(_count_digits, parts)) < 4]
        doubts = []
        try:
            if not order:
                _check_conversion(figures, [p for f, p in dates.values() if f == "year first"])
            order = order or _choose_order(figures, shown)
        except AmbiguousError as doubt:
            doubts.append(doubt)
        if short and century_from is None:
            text = (
                f"'{short[0]}' has a two-digit year, so its century is ambiguous. Give the first "
                "of the hundred years that such dates span, as in `century_from = 1930`"
            )
            doubts.append(AmbiguousError(short[0], ("century_from",), text))
        if doubts:
            keys = tuple(key for doubt in doubts for key in doubt.keys)
            raise AmbiguousError(doubts[0].value, keys, ". ".join(doubt.text for doubt in doubts))
        return cls(tuple(sorted({form for form, _ in dates.values()})), order or "", century_from)

    def read(self, texts: Collection[str]) -> dict[str, date | None]:
        """Each text -> its date, if it is one."""
        return evaluate_on_texts(self.sql, texts)

    def sql(self, text: str) -> str:
        """SQL for the date in the SQL expression `text`; NULL if it is none."""
        tidy = f"regexp_replace(lower(strip_accents({text})), {quote_value(TIME_OF_DAY)}, '')"
        readings = [*self._write_shortcuts(text), *self._write_each_form(tidy), "NULL::DATE"]
        return f"coalesce({', '.join(readings)})"

    def _write_shortcuts(self, text: str) -> list[str]:
        """The commonest spellings, read without regular expressions."""
        spellings = {"dmy": ["%d/%m/%Y", "%d.%m.%Y"], "mdy": ["%m/%d/%Y"]}.get(self.order, [])
        formats = spellings if "figures" in self.forms else ["%Y-%m-%d"]
        fits = f"{text} LIKE '{'__' if 'figures' in self.forms else '_____'}_%' AND strlen({text})"
        return [
            f"CASE WHEN {fits} = 10 THEN try_strptime({text}, '{each}')::DATE END"
            for each in formats
        ]

    def _write_each_form(self, tidy: str) -> list[str]:
        readings = []
        for form in self.forms:
            pattern, order = _FORMS[form]
            part = {
                name: f"regexp_extract({tidy}, {quote_value(f'^{pattern}$')}, {group})"
                for group, name in enumerate(order or self.order or "dmy", 1)
            }
            year, first = f"TRY_CAST({part['y']} AS INTEGER)", self.century_from
            if first:
                year = f"if({year} < 100, {first} + ({year} + 3000 - {first}) % 100, {year})"
            month = part["m"]
            if form in ("day first", "month first"):
                month = f"{list(MONTHS.values())}[list_position({list(MONTHS)}, {month})]"
            sure = (
                "true" if order or self.order else f"ltrim({month}, '0') = ltrim({part['d']}, '0')"
            )
            readings.append(
                f"CASE WHEN {year} >= 1000 AND {sure} THEN "
                f"TRY_CAST({year} || '-' || {month} || '-' || {part['d']} AS DATE) END"
            )
        return readings


def _count_digits(part: str) -> int:
    return len(part) if part.isdigit() else 0


def find_date_orders(values: Iterable[str]) -> dict[str, str]:
    """Each order of day and month that some value proves -> that value."""
    shown = {}
    for text in values:
        if match := _DAY_AND_MONTH(text):
            first, second = int(match[1]), int(match[2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                order = "dmy" if first > 12 else "mdy"
                shown[order] = min(shown.get(order, text), text)
    return shown


def _check_conversion(figures: dict[str, tuple[str, ...]], others: list[tuple[str, ...]]) -> None:
    """A spreadsheet that expects the other order turns 02/01 round, and leaves 13/01 as text."""
    days = {int(day) for _, _, day in others}
    turned = len(days) >= 4 and max(days) <= 12
    if turned and figures and all(max(int(a), int(b)) > 12 for a, b, _ in figures.values()):
        raise AmbiguousError(
            min(figures),
            ("date_order",),
            f"'{min(figures)}' is spelt unlike every date whose day is 12 or less, so a "
            "spreadsheet has probably swapped their days and months. Import the dates again; or, "
            "if they are right, state `date_order`",
        )


def _choose_order(figures: dict[str, tuple[str, ...]], shown: str | None) -> str:
    """Day first or month first, where some date settles it and none says otherwise."""
    own = find_date_orders(figures)
    either = [text for text, (a, b, _) in figures.items() if int(a) != int(b)]
    fix = 'State the order, with `date_order = "dmy"` or `date_order = "mdy"`'
    if len(own) > 1:
        text = f"'{own['dmy']}' has the day first, but '{own['mdy']}' the month. {fix}"
        raise AmbiguousError(own["dmy"], ("date_order",), text)
    if either and not own and not shown:
        text = f"'{either[0]}' is ambiguous: day or month may come first. {fix}"
        raise AmbiguousError(either[0], ("date_order",), text)
    return next(iter(own), shown or "")
