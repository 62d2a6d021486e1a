"""Labels of ages, durations and years: "1-4", "110+", "De 5 a 9 años", "Y_GE85", "2017-2019"."""

import math
import re
from collections.abc import Callable, Collection
from functools import lru_cache

from .vocabulary import fold_text, slugify

Span = tuple[float, float]
"""The first value, and the first one after."""

_N = r"(\d+(?:[.,]\d+)?)"
_FILLER = re.compile(
    r"\b(?:years? old|years? of age|years?|yrs?|anos?|ans?|annees?|aged?|ages|edad|revolus?)\b"
    r"|(?<=\d)(?:years?|yrs?|y|anos?|ans?)\b"
)
_MORE = "over|older|above|up|more|mas|plus|\\+"
_ABOVE = ">|y_gt|over|above|older than|more than|mas de|mayores de|plus de"
_FORMS: tuple[tuple[re.Pattern[str], Callable[..., Span]], ...] = tuple(
    (re.compile(pattern), span)
    for pattern, span in (
        (rf"(?:de |y)?{_N}", lambda a: (a, a + 1)),
        (rf"(?:de |from |y)?{_N} ?(?:-|to|a|_|t) ?{_N}", lambda a, b: (a, b + 1)),
        (rf"{_N} ?(?:- ?<|to under|to less than|a menos de) ?{_N}", lambda a, b: (a, b)),
        (rf"(?:de )?{_N} ?(?:\+|_?plus|_max|(?:and|or|&|y|o|et|ou) ?(?:{_MORE})(?: de)?)",
         lambda a: (a, math.inf)),
        (rf"(?:>=|≥|y_ge) ?{_N}", lambda a: (a, math.inf)),
        (rf"(?:{_ABOVE}) ?{_N}", lambda a: (a + 1, math.inf)),
        (rf"(?:<|y_lt|under|less than|below|menos de|menores de|menor de|moins d[e']) ?{_N}",
         lambda b: (0, b)),
        (rf"(?:<=|≤|y_le|up to|hasta) ?{_N}", lambda b: (0, b + 1)),
        (rf"{_N} (?:and|or) (?:under|younger|less)", lambda b: (0, b + 1)),
    )
)  # fmt: skip
_INTERVAL = re.compile(r"([\[(]) ?(-?[\d.]+|-inf) ?[,;] ?([\d.]+|\+?inf) ?([\])\[])")


@lru_cache(maxsize=4096)
def parse_band(label: str) -> Span | None:
    """The ages that a label covers: "1-4" is (1, 5) and "85+" is (85, inf). None if it is no age.

    Intervals are of whole years: "(19,39]" is (20, 40), and "[65,70)" is (65, 70).
    """
    text = re.sub("[‐-―−]", "-", fold_text(label).replace("’", "'"))
    text = re.sub(r"^(y[\w-]+): .*|^(y[\w-]+):[a-z\d].*", r"\1\2", text)
    text = " ".join(_FILLER.sub(" ", re.sub(r"\b(?:one|un)\b", "1", text)).split())
    if match := _INTERVAL.fullmatch(text):
        return _parse_brackets(*match.groups())
    for pattern, span in _FORMS:
        if match := pattern.fullmatch(text):
            start, end = span(*(float(number.replace(",", ".")) for number in match.groups()))
            return (float(start), float(end)) if end > start else None
    return None


def _parse_brackets(opens: str, first: str, last: str, closes: str) -> Span | None:
    try:
        start, end = max(float(first), -1.0), float(last)
    except ValueError:
        return None
    # A first band "(0,19]" is how R labels ages from birth.
    start = max(start + (opens == "(" and start > 0), 0.0)
    end += closes == "]"
    return (start, end) if end > start else None


def parse_bands(labels: Collection[str]) -> dict[str, Span]:
    """The ages of those labels that are ages, each read beside the others.

    "Over 85" starts at 85 if the others stop short of that age. An open class that names no age
    starts after all the others.
    """
    spans = {label: span for label in labels if (span := parse_band(label))}
    oldest = max((end for _, end in spans.values() if end < math.inf), default=0.0)
    for label, (start, _) in spans.items():
        if start == oldest + 1 and re.search(rf"^(?:aged? )?(?:{_ABOVE}) ?\d", fold_text(label)):
            spans[label] = (oldest, math.inf)
    return spans | {label: (oldest, math.inf) for label in labels if is_open_class(label)}


def is_open_class(label: str) -> bool:
    """Whether a label means "all ages above the others", without saying which."""
    return bool(re.fullmatch(r"y_open(_.*)?|open_ended_age_class", slugify(label)))


def parse_period(label: str) -> tuple[int, int] | None:
    """The first and last calendar years of a label such as "2017-2019". A month is none."""
    text = re.sub("[‐-―−/]", "-", fold_text(label))
    text = re.sub(r" \((p|provisional( and partial)?)\)$", "", text)
    match = re.fullmatch(r"([12]\d{3})(?: ?- ?(\d\d|[12]\d{3}))?", text)
    if not match:
        return None
    first = int(match[1])
    last = int(match[1][: 4 - len(match[2])] + match[2]) if match[2] else first
    is_month = len(match[2] or "") == 2 and int(match[2]) <= 12 and last != first + 1
    return (first, last) if last >= first and not is_month else None


def parse_year(label: str) -> float | None:
    """The calendar year of a label. A period counts as its middle year, or the later of two."""
    period = parse_period(label)
    return float((sum(period) + 1) // 2) if period else None
