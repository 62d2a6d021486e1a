"""Guesses for a file that is already aggregated: counts, or a table of given rates."""

import re
from dataclasses import replace

from ..counts.axes import POLICY_PERIODS
from ..sql.quoting import quote, quote_value
from ..types.intervals import parse_year
from ..types.vocabulary import find_headings, find_scale, fold_text, is_total, parse_sex, slugify
from .draft import SOURCE, Draft, FileProfile, list_some

_MEASURES = {
    "events": (
        r"d|dx|dths?|actual|observed|d_.*|mort_num"
        r"|.*deaths?(_.*)?|.*died|.*defunciones.*|.*events?|.*claims?|surrenders"
    ),
    "exposure": r"e|ex|y|y_.*|px|.*expos.*|.*population.*|.*years|mort_denom|lives",
}
_NO_COUNT = re.compile(r"expected|esperad|attendu|(^|_)(rates?|ratio|crude|tasa|taux|per|pct)(_|$)")
_AMOUNTS = re.compile(r"amount|importe|montant")
_Q = r"qx?(_.*)?|.*_qx|select"
_RATES = (
    ("q", _Q),
    ("mu", r"m_?x|mx_.*|.*_mx|mu(_.*)?|hazard|intensity|force_of_mortality"),
    ("q", r"((mortality|death|incidence|lapse)_)?(rate|probability)|mortality|(fe)?males?"),
)
"""The key of a given rate, and the headings that suggest it, the likeliest first."""
_MOST_YEARS_POOLED = 5


def find_age_column(profile: FileProfile) -> str | None:
    return (
        profile.find_known("age")
        or profile.find_known("age_from")
        or profile.find_like(r"a|age_.*|.*_age")
    )


def _name_main_axis(profile: FileProfile) -> str | None:
    """What the rows run by: age, or else duration, as in a table of lapses."""
    if find_age_column(profile):
        return "age"
    return "duration" if _find_duration_column(profile) else None


def _find_duration_column(profile: FileProfile) -> str | None:
    if find_age_column(profile):
        return profile.find_known("duration")
    return profile.find_known("duration") or profile.find_like("|".join(POLICY_PERIODS))


def _guess_measures(profile: FileProfile) -> dict[str, str]:
    """The likeliest columns of events and exposure: those by lives, and not expected or rates."""
    counted = [column for column in profile.numeric if not _NO_COUNT.search(slugify(column))]
    counted.sort(key=lambda column: bool(_AMOUNTS.search(slugify(column))))
    is_life_table = profile.find_like("lx") and profile.find_like("qx|dx")
    named = {}
    for role, pattern in _MEASURES.items():
        likely = (
            counted if role == "events" else [c for c in counted if profile.find_largest(c) > 1]
        )
        likely = [c for c in likely if not (is_life_table and slugify(c) in ("ex", "px"))]
        if column := profile.find_known(role) or profile.find_like(pattern, likely):
            named[role] = column
    return named


def _has_sexes_across(profile: FileProfile, named: dict[str, str]) -> bool:
    """Whether headings such as "Male deaths" are read with no help, as a sex and a role."""
    words = {role: slugify(column).split("_") for role, column in named.items()}
    rests = {role: [word for word in of if not parse_sex(word)] for role, of in words.items()}
    return not profile.sex and all(
        len(rest) < len(words[role]) and find_headings(role, ["_".join(rest)])
        for role, rest in rests.items()
    )


def draft_census(profile: FileProfile, draft: Draft) -> bool:
    """Fill in a draft of a census, if the file has head counts at several dates, and events."""
    date, heads = profile.find_like("date|census_date|fecha"), profile.find_known("population")
    if not (date and heads and profile.find_known("events") and find_age_column(profile)):
        return False
    draft.about = "Head counts at dates, which give the exposure between them, and events."
    draft.guess("kind", "census")
    _draft_cells(profile, draft, {}, latest_year=False)
    draft.guess("columns", draft.keys.get("columns", {}) | {"date": date, "population": heads})
    draft.add_fitted_rate()
    return profile.count_groups([date]) > 1


def draft_counts(profile: FileProfile, draft: Draft) -> bool:
    """Fill in a draft of counts, if the file looks like them."""
    named = _guess_measures(profile)
    is_pair = isinstance(draft.keys["path"], dict) and "events" in draft.keys["path"]
    axis = _name_main_axis(profile)
    if not axis or not (is_pair or len(set(named.values())) == 2):
        return False
    draft.about = f"Events and exposure by {axis}. Exposure is taken as central, in years."
    is_plain = is_pair or _has_sexes_across(profile, named)
    _draft_cells(profile, draft, {} if is_plain else named, latest_year=True)
    if axis == "age":
        draft.add_fitted_rate()
    else:
        draft.guess("exposure", "central", 'CHECK: or "initial", if it is in force at the start.')
        rate = Draft("rates.by_duration", keys={"source": SOURCE, "over": ["duration"]})
        draft.followed_by.append(rate)
    if "initial" in slugify(named.get("exposure", "")):
        draft.about = draft.about.replace("central", "initial")
        draft.guess("exposure", "initial", "As its heading says.")
    return True


def draft_table(profile: FileProfile, draft: Draft) -> bool:
    """Fill in a draft of given values, if the file has ages, or durations and a rate."""
    if not (axis := _name_main_axis(profile)):
        return False
    draft.about = (
        f"Given values by {axis}. A formula names a column in lower case, with _ for spaces."
    )
    draft.guess("kind", "table")
    _draft_cells(profile, draft, {}, latest_year=False)
    scale = find_scale(" | ".join([*profile.numeric, profile.relation.title]))
    if scale and not profile.relation.style.percents:
        draft.guess("per", scale[1], f'The file says "{scale[0]}".')
    _add_given_rate(profile, draft)
    return axis == "age" or bool(draft.followed_by)


def _add_given_rate(profile: FileProfile, draft: Draft) -> None:
    measure = profile.relation.measure
    for key, pattern in _RATES:
        column = profile.find_like(pattern, profile.numeric)
        if measure not in ("value", "select"):  # The format says what the figures are.
            column = profile.numeric[-1] if re.fullmatch(pattern, measure) else None
        if column is None:
            continue
        largest, most = profile.find_largest(column), 10 if key == "mu" else 1
        if pattern == _Q and 1 < largest <= 1000 and "per" not in draft.keys:
            draft.guess("per", 1000, f"CHECK: '{column}' reaches {largest:g}, so it is scaled.")
        if largest <= most * draft.keys.get("per", 1):
            rate = Draft("rates.given")
            rate.guess("source", SOURCE)
            meaning = "an intensity" if key == "mu" else "a one-year probability"
            formula = _write_formula(profile, draft, column)
            rate.guess(key, formula, f"Guess: this is {meaning}.")
            draft.followed_by.append(rate)
            return


def _write_formula(profile: FileProfile, draft: Draft, column: str) -> str:
    if "ultimate" in profile.types and "duration" in profile.types:
        years = max(int(label.rstrip("+")) for label in profile.list_values("duration"))
        return f"where(duration < {years}, select, ultimate)"
    is_wide = "by" in draft.keys and not profile.sex
    words = [word for word in slugify(column).split("_") if not (is_wide and parse_sex(word))]
    return "_".join(words) or profile.relation.measure


def _draft_cells(
    profile: FileProfile, draft: Draft, measures: dict[str, str], latest_year: bool
) -> None:
    age = find_age_column(profile)
    year = profile.find_known("year") or profile.find_like("p", profile.numeric)
    roles = {role: column for role, column in (("age", age), ("year", year)) if column} | measures
    if age and profile.find_known("age_from") == age:
        del roles["age"]
    guessed = {
        role: column for role, column in roles.items() if not _is_plain(profile, role, column)
    }
    if guessed:
        draft.guess(
            "columns", guessed, f"Guessed from the headings: {list_some(profile.types, 15)}."
        )
    if known := [f"{role} is '{c}'" for role, c in roles.items() if role not in guessed]:
        draft.about += f" Recognised: {', '.join(known)}."
    sex = profile.sex
    if sex and profile.count_groups([sex]) > 1:
        draft.guess(
            "by", ["sex"], f"One result for each of: {list_some(sorted(profile.list_values(sex)))}."
        )
    elif profile.find_like("(fe)?males?(_.*)?|.*_(fe)?males?|hombres|.*_hombres|hommes"):
        draft.guess("by", ["sex"], "The headings name the sexes.")
    axes = [
        c for c in (age, year, sex, _find_duration_column(profile), profile.find_like("date")) if c
    ]
    conditions, reasons = _pick_one_of_each(profile, axes)
    years = sorted(filter(None, map(parse_year, profile.list_values(year)))) if year else []
    if latest_year and year and len(years) > _MOST_YEARS_POOLED:
        conditions.append(f"{_spell_column(year)} = {years[-1]:.0f}")
        reasons.append(f"The latest of the years {years[0]:.0f} to {years[-1]:.0f}.")
    if conditions:
        draft.guess("where", " and ".join(conditions), " ".join(["Guess.", *reasons]))
    if re.search("age reached|age atteint", fold_text(profile.relation.title)):
        draft.guess("age_reached", True, "The file speaks of the age reached in the year.")


def _is_plain(profile: FileProfile, role: str, column: str) -> bool:
    """Whether a column is found for its role with no help. Events and exposure must lack rivals."""
    found = find_headings(role, profile.types)
    return (found if role in _MEASURES else found[:1]) == [column]


def _pick_one_of_each(profile: FileProfile, axes: list[str]) -> tuple[list[str], list[str]]:
    """Conditions that pick one value of each further label: its total, or else its commonest."""
    conditions, reasons, frame = [], [], profile.frame
    for column in profile.labels:
        left = replace(profile, frame=frame)
        if column in axes or left.count_groups([*axes, column]) == left.count_groups(axes):
            continue
        values = left.list_values(column)
        value = next(filter(is_total, values), values[0])
        conditions.append(f"{_spell_column(column)} = {quote_value(value)}")
        reasons.append(
            f"'{column}' has {len(values)} values ({list_some(values, 5)}); `by` keeps all."
        )
        frame = frame.loc[frame[column] == value]
    return conditions, reasons


def _spell_column(column: str) -> str:
    return column if column.lower() in ("year", "geo") else quote(column)
