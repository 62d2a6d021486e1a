"""The labels that files give the sexes, so that F in one source finds Female in another."""

import re
from collections.abc import Collection

_FEMALE = "female females women woman mujeres mujer femmes femme weiblich frauen frau"
_MALE = (
    "male males men man hombres hombre varones hommes homme mannlich männlich manner männer mann"
)
SEXES: dict[str, str] = {
    **dict.fromkeys(_FEMALE.split(), "female"),
    **dict.fromkeys(_MALE.split(), "male"),
}
_COLUMN = re.compile(r"(?i)(?<![a-z])(sex[eo]?|gender|g[eé]nero|geschlecht)(?![a-z])")
_SPANISH = {"h", "v", "mujer", "mujeres", "hombre", "hombres", "varones"}
"""Beside these, M may stand for "mujer"."""


def identify_sex(label: str, column: str, others: Collection[str]) -> str | None:
    """`female` or `male`, if a label of this column is surely one, given the column's others."""
    if not _COLUMN.search(column):
        return None
    word = label.casefold().rstrip(".")
    if word == "m" and _SPANISH.isdisjoint(other.casefold() for other in others):
        return "male"
    return "female" if word in ("f", "w") else SEXES.get(word)
