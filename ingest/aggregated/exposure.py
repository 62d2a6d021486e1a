"""Whether a column that is taken for exposure is in years, and of the kind that is stated."""

import re

from ...errors import InputError
from ..spelling.vocabulary import folded, headed, slug
from .placing import Placed

_PART_OF_YEAR = re.compile(r"(month|quarter|week|mes|trimestre|semana|mois|semaine)(_code)?")
_OTHER_UNIT = re.compile(r"\b(months?|weeks?|days?|meses|dias|mois|jours|thousands?|000s?)\b")
_IN_THOUSANDS = re.compile(r"\bin thousands|\(thousands\)|\b(en )?miles de pers|\ben mil(es|liers)")
_AT_NEW_YEAR = re.compile(r"population size|1(st)? january|january 1\b|1 de enero|1er janvier")


def check_exposure(placed: Placed, column: str) -> None:
    """Note what a heading or a title says against the study."""
    words, title = slug(column).replace("_", " "), folded(placed.rows.relation.title)
    if headed("population", [column]):
        _check_population(placed, column)
    if said := _OTHER_UNIT.search(words) or _IN_THOUSANDS.search(title):
        text = f"{placed.rows.label} speaks of \"{said[0]}\", but '{column}' is read as years"
        placed.notes.append(("caution", f"{text} of exposure. If it is not, scale it in `sql`."))
    other = "central" if placed.source.exposure == "initial" else "initial"
    if other in words.split():
        text = f"'{column}' is read as {placed.source.exposure} exposure."
        placed.notes.append(("caution", f'{text} If that is wrong, set `exposure = "{other}"`.'))


def _check_population(placed: Placed, column: str) -> None:
    """A head count stands for a year of exposure only if it is taken once, in mid-year."""
    within = [name for name in placed.others.values() if _PART_OF_YEAR.fullmatch(slug(name))]
    several = f"SELECT count(DISTINCT year) > count(DISTINCT floor(year)) FROM {placed.used}"
    if within or ("year" in placed.coordinates and placed.all(several)[0][0]):
        raise InputError(
            f"{placed.rows.label}: '{column}' is counted several times a year, and each count "
            "would pass for a year of exposure. Give each its share of the year in `sql`, as "
            '`exposure`; or use `kind = "census"`.'
        )
    text = f"'{column}' is taken as exposure: a mid-year count, for one year."
    placed.notes.append(("assumption", text))
    if _AT_NEW_YEAR.search(folded(placed.rows.relation.title)):
        text = f"{placed.rows.label} seems to count people at 1 January, not in mid-year."
        placed.notes.append(("caution", f'{text} `kind = "census"` averages two such counts.'))
