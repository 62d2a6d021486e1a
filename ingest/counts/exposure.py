"""Whether a column that is taken for exposure is in years, and of the kind that is stated."""

import re

from ...errors import InputError
from ..types.vocabulary import NOT_YEARS, folded, headed, is_total, slug
from .placing import Placed

_PART_OF_YEAR = re.compile(r"(month|quarter|week|mes|trimestre|semana|mois|semaine)(_code)?")
_IN_THOUSANDS = re.compile(
    r"\bin thousands|\((thousands|'?000s?)\)|\bmiles de personas|\ben mil(es|liers)"
)
_AT_NEW_YEAR = re.compile(r"population size|1(st)? january|january 1\b|1 de enero|1er janvier")


def check_exposure(placed: Placed, column: str) -> None:
    """Note what a heading or a title says against the study."""
    words, title = slug(column).replace("_", " "), folded(placed.rows.relation.title)
    is_unnamed = headed("value", [column]) or is_total(column)
    if headed("population", [column]) or (is_unnamed and _is_dated(placed)):
        _check_population(placed, column)
    if said := NOT_YEARS.search(words) or _IN_THOUSANDS.search(f"{folded(column)} {title}"):
        text = f"{placed.rows.label} speaks of \"{said[0]}\", but '{column}' is read as years"
        placed.notes.append(("caution", f"{text} of exposure. If it is not, scale it in `sql`."))
    other = "central" if placed.source.exposure == "initial" else "initial"
    if other in words.split():
        text = f"'{column}' is read as {placed.source.exposure} exposure."
        placed.notes.append(("caution", f'{text} If that is wrong, set `exposure = "{other}"`.'))


def has_several_a_year(placed: Placed) -> bool:
    """Whether the rows are at more than one time within a calendar year."""
    several = f"SELECT count(DISTINCT year) > count(DISTINCT floor(year)) FROM {placed.used}"
    return "year" in placed.coordinates and placed.all(several)[0][0]


def _is_dated(placed: Placed) -> bool:
    return any(placed.rows.columns[column] == "DATE" for column in placed.axes.columns)


def _check_population(placed: Placed, column: str) -> None:
    """A head count stands for a year of exposure only if it is taken once, in mid-year."""
    within = [name for name in placed.others.values() if _PART_OF_YEAR.fullmatch(slug(name))]
    if within or has_several_a_year(placed):
        raise InputError(
            f"{placed.rows.label}: '{column}' is counted several times a year, and each count "
            "would pass for a year of exposure. Give each its share of the year in `sql`, as "
            '`exposure`; or use `kind = "census"`.'
        )
    text = f"'{column}' is taken as exposure: a mid-year count, for one year."
    placed.notes.append(("assumption", text))
    off_centre = f"FROM {placed.used} WHERE abs(year % 1 - 0.5) > 0.1 LIMIT 1"
    if _AT_NEW_YEAR.search(folded(placed.rows.relation.title)) or (
        _is_dated(placed) and placed.all(off_centre)
    ):
        text = f"{placed.rows.label} seems to count people at another time than mid-year."
        placed.notes.append(("caution", f'{text} `kind = "census"` averages two such counts.'))
