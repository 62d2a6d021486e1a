"""Labels of ages, durations and years: "1-4", "110+", "[0,0.25)", "Y_GE85", "2017-2019".

A label is parsed once, into the `Interval` that it writes. What that covers depends on its column:
among whole years "1-4" runs to the fifth birthday, and among exact times it stops at 4.
"""

import math
import re
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import NamedTuple

from .vocabulary import fold_text, slugify, strip_footnote

Bounds = tuple[float, float]
"""The first value, and the first one after."""


class Interval(NamedTuple):
    """A label's two ends, as it writes them. A single number is both."""

    first: float
    last: float
    includes_first: bool = True
    includes_last: bool = True

    @property
    def is_whole(self) -> bool:
        return not (self.first % 1 or (math.isfinite(self.last) and self.last % 1))

    def in_whole_years(self) -> Bounds:
        """Where each number names a year: "1-4" is (1, 5), and "(19,39]" is (20, 40)."""
        # A first band "(0,19]" is how R labels ages from birth.
        is_from_birth = self.first == 0 and math.isfinite(self.last)
        start = self.first + (not self.includes_first and not is_from_birth)
        return max(start, 0.0), self.last + self.includes_last

    def in_exact_time(self) -> Bounds:
        """Where each number is a moment, so that it makes no odds whether an end is included."""
        return max(self.first, 0.0), self.last


_N = r"(\d+(?:[.,]\d+)?)"
_YEARS = r"years?|yrs?|anos?|ans?|jahren?|jahr"
_FILLER = re.compile(
    rf"\b(?:years? old|years? of age|{_YEARS}|annees?|aged?|ages|edad|revolus?|alter|duration|dur"
    rf"|policy)\b|(?<=\d)(?:{_YEARS}|y|-? ?jahrige)\b"
)
_FROM = "(?:de |from |von |y)?"
_MORE = r"over|older|above|up|more|mas|plus|mehr|alter|daruber|\+"
_ABOVE = ">|y_gt|over|above|older than|more than|mas de|mayores de|plus de|uber|mehr als"
_BELOW = "<|y_lt|under|less than|below|menos de|menores de|menor de|moins d[e']|unter"
_FORMS: tuple[tuple[re.Pattern[str], Callable[..., Interval]], ...] = tuple(
    (re.compile(pattern), make)
    for pattern, make in (
        (rf"(?:de |y)?{_N}", lambda a: Interval(a, a)),
        (rf"{_FROM}{_N} ?(?:-|to|a|_|t|bis) ?{_N}", Interval),
        (rf"{_FROM}{_N} ?(?:-|to|a|bis) ?(?:{_BELOW}) ?{_N}",
         lambda a, b: Interval(a, b, includes_last=False)),
        (rf"(?:de )?{_N} ?(?:\+|_?plus|_max|(?:and|or|&|y|o|et|ou|oder|u\.) ?(?:{_MORE})(?: de)?"
         rf"|und(?: (?:{_MORE}))?|oder|u\.)", lambda a: Interval(a, math.inf)),
        (rf"(?:>=|≥|y_ge|ab) ?{_N}", lambda a: Interval(a, math.inf)),
        (rf"(?:{_ABOVE}) ?{_N}", lambda a: Interval(a, math.inf, includes_first=False)),
        (rf"(?:{_BELOW}) ?{_N}", lambda b: Interval(0.0, b, includes_last=False)),
        (rf"(?:<=|≤|y_le|up to|hasta|bis) ?{_N}", lambda b: Interval(0.0, b)),
        (rf"{_N} (?:and|or) (?:under|younger|less)", lambda b: Interval(0.0, b)),
    )
)  # fmt: skip
"""The German "älter" folds to "alter", which is dropped as the word for age."""
_BRACKETS = [
    re.compile(rf"([\[(\]]) ?(-?{number}|-inf) ?{between} ?({number}|\+?inf|∞) ?([\])\[])")
    for number, between in ((r"\d+(?:\.\d*)?", ","), (r"\d+(?:[.,]\d*)?", ";"))
]
_STATUS = re.compile(
    r" ?\(?\b(prov(isional( and partial)?|isoire|isorio)?|vorlaufig|prelim(inary)?|est(imated?)?"
    r"|revised|final)\.?\)?$|(?<=\d) ?[pefrb]$"
)
"""What an office writes after a year whose figures may yet change."""


@lru_cache(maxsize=4096)
def parse_interval(label: str) -> Interval | None:
    """None if the label is no number or range of numbers."""
    text = re.sub("[‐-―−]", "-", fold_text(strip_footnote(label)).replace("’", "'"))
    text = re.sub(r"^(y[\w-]+): .*|^(y[\w-]+):[a-z\d].*", r"\1\2", text)
    text = " ".join(_FILLER.sub(" ", re.sub(r"\b(?:one|un|einem)\b", "1", text)).split())
    found = _parse_brackets(text)
    for pattern, make in _FORMS:
        if not found and (match := pattern.fullmatch(text)):
            found = make(*map(_parse_number, match.groups()))
    is_point = found and found.first == found.last and found.includes_first and found.includes_last
    return found if found and (found.last > found.first or is_point) else None


def _parse_brackets(text: str) -> Interval | None:
    if not (match := next(filter(None, (form.fullmatch(text) for form in _BRACKETS)), None)):
        return None
    first, last = max(_parse_number(match[2]), -1.0), _parse_number(match[3])
    return Interval(first, last, match[1] == "[", match[4] == "]")


def _parse_number(text: str) -> float:
    return float(text.replace(",", ".").replace("∞", "inf"))


def parse_band(label: str) -> Bounds | None:
    """The whole years that a label covers: "1-4" is (1, 5), and "85+" is (85, inf)."""
    if (interval := parse_interval(label)) is None:
        return None
    if not interval.is_whole and interval.last > interval.first:
        return interval.in_exact_time()
    start, end = interval.in_whole_years()
    return (start, end) if end > start else None


def parse_bands(labels: Collection[str], exact: bool = False) -> dict[str, Bounds]:
    """The bounds of those labels that have any, each read beside the others.

    "Over 85" starts at 85 if the others stop short of that age. An open class that names no age
    starts after all the others.
    """
    intervals = {label: found for label in labels if (found := parse_interval(label))}
    if exact:
        bands = {label: interval.in_exact_time() for label, interval in intervals.items()}
    else:
        bands = {label: band for label in intervals if (band := parse_band(label))}
    oldest = max((end for _, end in bands.values() if end < math.inf), default=0.0)
    for label, interval in intervals.items():
        if interval == Interval(oldest, math.inf, includes_first=False):
            bands[label] = (oldest, math.inf)
    return bands | {label: (oldest, math.inf) for label in labels if is_open_class(label)}


def is_open_class(label: str) -> bool:
    """Whether a label means "all ages above the others", without saying which."""
    return bool(re.fullmatch(r"y_open(_.*)?|open_ended_age_class", slugify(label)))


def parse_period(label: str) -> tuple[int, int] | None:
    """The first and last calendar years of "2017-2019", "2017/18" or "2024*". A month is none."""
    text = re.sub("[‐-―−/]", "-", strip_year_marks(label))
    if short := re.fullmatch(r"([12]\d{3}) ?- ?(\d\d)", text):
        first, last = int(short[1]), int(short[1][:2] + short[2])
        last += 100 * (last + 100 == first + 1)
        if int(short[2]) <= 12 and last != first + 1:
            return None
        text = f"{first}-{last}"
    interval = parse_interval(text) if re.match(r"[\[(\]]?[12]\d{3}\b", text) else None
    if interval is None or "." in text or not interval.is_whole or interval.last >= 3000:
        return None
    start, end = interval.in_whole_years()
    return int(start), int(end) - 1


def strip_year_marks(label: str) -> str:
    """A year's label without its footnote, or a word such as "provisional"."""
    return _STATUS.sub("", fold_text(strip_footnote(label)))


def parse_year(label: str) -> float | None:
    """The calendar year of a label. A period counts as its middle year, or the later of two."""
    period = parse_period(label)
    return float((sum(period) + 1) // 2) if period else None
