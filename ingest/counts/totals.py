"""Totals that a file mixes with their parts, and rows that must not be added up."""

import re
from itertools import combinations

from ...errors import InputError
from ..sql.quoting import list_literals, quote_value
from ..types.vocabulary import find_headings, is_total, slugify
from .placed_rows import PlacedRows

_NEVER_SUMMED = re.compile(
    r"geo|geopolitical_entity.*|unit|unit_of_measure|indic.*|measure|variable|series|funciones"
    r"|scenario|variant|projection|basis|weighting|metric|statistics?|contents(code)?|tipo_de_dato"
)
_TOTALS_OF_SEXES_ONLY = ("both", "ambos", "persons")
_MOST_CLASSES = 20_000
"""A column with more values than this identifies policies or people, and has no totals."""
_SHARES_EXPOSURE = re.compile(
    r"cause|causa|icd|decrement|diagnos|motivo|place_of_death|month|weekday|injury|autopsy"
)
_LIKE_A_TOTAL = r"^(total|all|todas|todos|tous|toutes|ensemble)\b|\btotal$"
_MOST_LEVELS = 5


def _find_totals(placed: PlacedRows, column: str, name: str) -> list[str]:
    of_sexes = bool(find_headings("sex", [re.sub(r"(?i)[ _](code|2)$", "", name)]))
    labels = [
        x for x in placed.list_labels(column) if of_sexes or slugify(x) not in _TOTALS_OF_SEXES_ONLY
    ]
    return [label for label in labels if not label.isdigit() and is_total(label, of_sexes)]


def drop_total_segments(placed: PlacedRows) -> None:
    """Leave out a segment that is the sum of the others, unless `where` asks for it by name."""
    where = (placed.source.where or "").lower()
    for column, name in placed.segments.items():
        totals = [
            t for t in _find_totals(placed, column, name) if quote_value(t.lower()) not in where
        ]
        if totals and len(totals) < len(placed.list_labels(column)):
            placed.leave_out(f"{column} IN ({list_literals(totals)})", f"a total over {name}")
            text = f"'{totals[0]}' in {name} is a total, and is left out. `where` can ask for it."
            placed.notes.append(("choice", text))


def keep_varying_columns(placed: PlacedRows) -> None:
    """Keep only the other columns that classify rows within cells, and one of code and label."""
    varying = [column for column in placed.others if _classifies(placed, column)]
    varying.sort(key=lambda column: not _find_totals(placed, column, placed.others[column]))
    for a, b in list(combinations(varying[:12], 2)):
        counts = ", ".join(f"count(DISTINCT row({key}))" for key in (a, b, f"{a}, {b}"))
        query = f"SELECT {counts} FROM {placed.used}"
        if {a, b} <= set(varying) and len(set(placed.run(query)[0])) == 1:
            varying.remove(b)
    placed.others = {column: placed.others[column] for column in varying}


def _classifies(placed: PlacedRows, column: str) -> bool:
    """A column that differs on most rows, yet splits few cells, is a figure or a row's number.

    It must not make a repeated row look like a new one.
    """
    value = f"coalesce({column}, '')"
    [(split,)] = placed.run(
        f"SELECT avg(split::INTEGER) FROM (SELECT min({value}) <> max({value}) AS split "
        f"FROM {placed.used} GROUP BY {', '.join(placed.keys)})"
    )
    if not split or split >= 0.5:
        return bool(split)
    return placed.run(f"SELECT 2 * count(DISTINCT {value}) <= count(*) FROM {placed.used}")[0][0]


def drop_summed_totals(placed: PlacedRows) -> None:
    """Where rows are added over a column, count its parts and not their total as well."""
    mixed = []
    for column, name in placed.others.items():
        if not (totals := _find_totals(placed, column, name)):
            continue
        is_sum = f"coalesce({column} IN ({list_literals(totals)}), false)"
        rest = ", ".join([*placed.keys, *(c for c in placed.others if c != column)])
        _compare_with_total(placed, name, is_sum, rest)
        placed.leave_out(
            f"rowid IN (SELECT rowid FROM {placed.table} WHERE _why IS NULL QUALIFY {is_sum} "
            f"AND bool_or(NOT {is_sum}) OVER (PARTITION BY {rest}))",
            f"a total over {name}",
        )
        mixed.append((name, totals[0], is_sum))
    for name, total, is_sum in mixed:
        both = f"GROUP BY {', '.join(placed.keys)} HAVING count(DISTINCT {is_sum}) > 1"
        if placed.run(f"SELECT 1 FROM {placed.used} {both} LIMIT 1"):
            raise InputError(
                f"{placed.rows.label}: '{total}' in column '{name}' is mixed with parts that do "
                "not match it row for row. Keep either the total or its parts, with `where`."
            )


def _compare_with_total(placed: PlacedRows, name: str, is_sum: str, rest: str) -> None:
    """Refuse parts that exceed their total, and remark on parts that fall short of it."""
    for column, measure in placed.measures.items():
        total, parts = placed.run(
            f"SELECT sum(total), sum(parts) FROM (SELECT max({column}) FILTER ({is_sum}) AS total, "
            f"sum({column}) FILTER (NOT {is_sum}) AS parts FROM {placed.used} GROUP BY {rest}) "
            "WHERE total IS NOT NULL AND parts IS NOT NULL"
        )[0]
        if total is None or abs(parts - total) <= 0.005 * total:
            continue
        text = (
            f"{placed.rows.label}: over column '{name}', the parts of the {measure} add to "
            f"{parts:,.0f} and the rows of totals to {total:,.0f}."
        )
        if parts > total:
            raise InputError(f"{text} Some parts contain others: pick the rows with `where`.")
        placed.notes.append(("caution:parts_short_of_total", f"{text} The parts are used."))


def check_summable(placed: PlacedRows) -> None:
    """Refuse to add rows that count the same lives twice, and say what is added."""
    keep_varying_columns(placed)
    label = placed.rows.label
    for column, name in placed.others.items():
        fix = f"Put '{name}' in `by`, pick one value with `where`, or add the rows up with `sql`."
        if _NEVER_SUMMED.fullmatch(slugify(name)):
            raise InputError(f"{label}: the values of '{name}' cannot be added up. {fix}")
        if (
            placed.run(f"SELECT approx_count_distinct({column}) FROM {placed.used}")[0][0]
            > _MOST_CLASSES
        ):
            continue
        if hidden := _find_unlabelled_total(placed, column):
            raise InputError(
                f"{label}: {hidden} in column '{name}' is the sum of other values, and would "
                f"be counted twice. Leave it out with `where`, or put '{name}' in `by`."
            )
        if _repeats_exposure(placed, column):
            text = f"{label}: every value of '{name}' has the same exposure"
            if _SHARES_EXPOSURE.search(slugify(name)):
                raise InputError(f"{text}, which adding the rows would count again. {fix}")
            placed.notes.append(
                ("caution:exposure_repeated", f"{text}. If they are the same lives, use `where`.")
            )
    if placed.others:
        names = ", ".join(placed.others.values())
        text = f"Rows of {label} that differ in {names} are added up. `by` keeps them apart."
        placed.notes.append(("choice", text))


def _find_unlabelled_total(placed: PlacedRows, column: str) -> str | None:
    """A value such as a country among its regions, as a message names it.

    In nearly every cell it is half of everything; or a third, if the regions' districts are there
    too, and so on. A value named like a total need only be as large as all the others.
    """
    keys = ", ".join(placed.keys)
    sums = ", ".join(f"sum({m}) AS {m}" for m in placed.measures)
    levels = "round(sum(m0) OVER cell / nullif(m0, 0))"
    exact = " AND ".join(
        f"abs({levels} * {m} - sum({m}) OVER cell) <= 0.001 * sum({m}) OVER cell + 0.01"
        for m in placed.measures
    )
    largest = "count(*) OVER (cell ORDER BY m0 DESC) = 1"
    whole = (
        f"count(*) OVER cell > 2 AND {levels} BETWEEN 2 AND {_MOST_LEVELS} AND {exact} "
        f"AND ({levels} = 2 OR label IS NULL OR {largest})"
    )
    named = (
        f"regexp_matches(lower(label), {quote_value(_LIKE_A_TOTAL)}) AND count(*) OVER cell > 1 "
        "AND 2.001 * m0 >= sum(m0) OVER cell"
    )
    found = placed.run(
        f"SELECT label FROM (SELECT label, m0, coalesce(({whole}) OR ({named}), false) AS sums "
        f"FROM (SELECT {keys}, {column} AS label, {sums} FROM {placed.used} GROUP BY ALL) "
        f"WINDOW cell AS (PARTITION BY {keys})) WHERE m0 > 0 GROUP BY label "
        "HAVING avg(sums::INTEGER) > 0.9 AND count(*) > 2 ORDER BY label"
    )
    return next(("a blank" if label is None else f"'{label}'" for (label,) in found), None)


def _repeats_exposure(placed: PlacedRows, column: str) -> bool:
    exposure = next((m for m, name in placed.measures.items() if name == "exposure"), None)
    rest = ", ".join([*placed.keys, *(c for c in placed.others if c != column)])
    return exposure is not None and bool(
        placed.run(
            f"SELECT bool_and(alike) FROM (SELECT min({exposure}) = max({exposure}) AS alike "
            f"FROM {placed.used} GROUP BY {rest} HAVING count(*) > 1)"
        )[0][0]
    )
