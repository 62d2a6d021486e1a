"""Bands of age and duration: points, bands named by their start, and overlaps."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from ...errors import InputError
from ..limits import OLDEST_AGE
from ..remedies import offer_remedy
from ..tables.columns import RowCheck
from ..types.intervals import Bounds
from .placed_rows import PlacedRows
from .totals import keep_varying_columns

OVERLAP = "an age band that overlaps others"


def settle_spans(placed: PlacedRows) -> None:
    """Give each row its final ages and durations, and find the columns that divide its cell."""
    _settle_ends(placed)
    keep_varying_columns(placed)
    _settle_open_class(placed)


def _settle_ends(placed: PlacedRows) -> None:
    for axis in placed.banded_axes:
        if axis in placed.axes.exact:
            _join_exact_ends(placed, axis)
            if axis not in placed.axes.stated_ends:
                text = f"The {axis}s are not labelled by whole years, so each is taken as exact."
                placed.notes.append(("assumption", text))
        elif axis == "age":
            spans = placed.run(f"SELECT DISTINCT age_from, age_to FROM {placed.used} ORDER BY ALL")
            if _share_ends(spans):
                _separate_bands(placed)
            elif axis not in placed.axes.stated_ends:
                _widen_to_bands(placed, spans)


def _join_exact_ends(placed: PlacedRows, axis: str) -> None:
    """An end that differs from the next start only by rounding is that start."""
    start, end = f"{axis}_from", f"{axis}_to"
    starts = f"SELECT round({start}, 9) AS near, min({start}) AS next FROM {placed.used} GROUP BY 1"
    placed.run(
        f"UPDATE {placed.table} SET {end} = next FROM ({starts}) "
        f"WHERE round({end}, 9) = near AND {end} > {start} AND next > {start}"
    )


def _share_ends(spans: Sequence[Bounds]) -> bool:
    """Whether every band that is wider than a year runs one year into the next."""
    wide = [(a, b) for a, b in pairwise(spans) if a != (b[0] - 1, b[0])]
    return bool(wide) and all(a[0] + 1 < a[1] == b[0] + 1 for a, b in wide)


def _separate_bands(placed: PlacedRows) -> None:
    """Bands such as 60-65 and 65-70 share an age, unless each stops before its second number."""
    if not placed.source.age_bands:
        note = "; note that `age_to` is part of its band" * ("age" in placed.axes.stated_ends)
        fault = (
            f"{placed.rows.label}: each band of ages overlaps the next by one year, as 60-65 does "
            f"65-70{note}. If that first band means 60 to 64, set `age_bands = true`."
        )
        raise InputError(offer_remedy(fault, "age_bands"))
    placed.run(f"UPDATE {placed.table} SET age_to = greatest(age_to - 1, age_from + 1)")
    placed.notes.append(("assumption", "Each band of ages stops before its second number."))


def _widen_to_bands(placed: PlacedRows, spans: Sequence[Bounds]) -> None:
    """Make bands of ages such as 0, 1, 5, 10, which are how abridged tables label them."""
    starts, stated = [start for start, _ in spans], placed.source.age_bands
    singles = all(end == start + 1 for start, end in spans[:-1])
    abridged = starts[:4] == [0, 1, 5, 10] and starts[2:] == list(range(5, 5 * len(starts) - 5, 5))
    sparse = min((b - a for a, b in pairwise(starts[1:])), default=0) >= 5
    if stated and (not singles or len(starts) < 2):
        raise InputError(
            f"age_bands: the ages of {placed.rows.label} are not starts of bands. Remove it."
        )
    if stated or (stated is None and singles and abridged):
        last = 2 * starts[-1] - starts[-2] if starts[0] > 0 else float("inf")
        ends = [*starts[1:], max(last, spans[-1][1])]
        cases = " ".join(f"WHEN {a} THEN '{b}'::DOUBLE" for a, b in zip(starts, ends, strict=True))
        placed.run(f"UPDATE {placed.table} SET age_to = CASE age_from {cases} ELSE age_to END")
        final = "is open" if ends[-1] == float("inf") else f"ends before {ends[-1]:g}"
        text = f"Each age starts a band that runs to the next; the last, {starts[-1]:g}, {final}."
        placed.notes.append(("assumption", text))
    elif stated is None and singles and sparse and "exposure" in placed.measures.values():
        text = (
            f"Ages {starts[0]:g}, {starts[1]:g}, {starts[2]:g}, ... are read as single years. "
            "If each starts a band, set `age_bands = true`."
        )
        placed.notes.append(("caution:ages_may_start_bands", text))


def _list_other_keys(placed: PlacedRows, axis: str) -> list[str]:
    return [key for key in placed.keys if not key.startswith(axis)]


def _settle_open_class(placed: PlacedRows) -> None:
    """An open class starts after the last age with a value, which differs by country and year."""
    if (start := placed.axes.open_class) is None:
        return
    group = ", ".join(["0", *_list_other_keys(placed, "age"), *placed.others])
    valued = " OR ".join(f"{measure} IS NOT NULL" for measure in placed.measures)
    reached = f"max(age_to) FILTER (isfinite(age_to) AND ({valued})) OVER (PARTITION BY {group})"
    placed.run(
        f"UPDATE {placed.table} SET age_from = reached FROM (SELECT rowid AS id, {reached} AS "
        f"reached FROM {placed.table} WHERE _why IS NULL) WHERE rowid = id AND isinf(age_to) "
        f"AND age_from = {start} AND reached IS NOT NULL"
    )
    firsts = f"SELECT DISTINCT age_from FROM {placed.used} WHERE isinf(age_to) ORDER BY 1"
    if ages := ", ".join(f"{age:g}" for (age,) in placed.run(firsts)):
        text = f"The open class of {placed.rows.label} starts after the last age with a value"
        placed.notes.append(("assumption", f"{text}: at {ages}."))


def resolve_overlaps(placed: PlacedRows) -> None:
    """Keep the bands that `overlap` asks for, among those that have values."""
    if placed.source.overlap is None:
        return
    group = ", ".join(["0", *_list_other_keys(placed, "age"), *placed.others])
    numbered = (
        f"(SELECT rowid AS id, age_from, age_to, dense_rank() OVER (ORDER BY {group}) AS part "
        f"FROM {placed.table} WHERE _why IS NULL)"
    )
    layouts = placed.run(
        f"SELECT spans, list(part) FROM (SELECT part, list_sort(list(DISTINCT [age_from, age_to])) "
        f"AS spans FROM {numbered} GROUP BY part) GROUP BY spans"
    )
    dropped = [
        (part, *span)
        for spans, parts in layouts
        for span in _find_surplus_bands(
            [(a, b) for a, b in spans], placed.source.overlap == "narrowest"
        )
        for part in parts
    ]
    if dropped:
        frame = pd.DataFrame(dropped, columns=["part", "age_from", "age_to"])
        placed.rows.con.register("_surplus", frame)
        placed.leave_out(f"rowid IN (SELECT id FROM {numbered} NATURAL JOIN _surplus)", OVERLAP)


def _find_surplus_bands(spans: Sequence[Bounds], narrowest: bool) -> set[Bounds]:
    """The bands to drop, so that the rest cover most ages with the most, or fewest, bands.

    This is weighted interval scheduling: each band extends the best choice that ends before it.
    """
    best: list[tuple[float, int, tuple[Bounds, ...]]] = [(0, 0, ())]
    for start, end in sorted(spans, key=lambda span: span[1]):
        years, bands, kept = max(b for b in best if not b[2] or b[2][-1][1] <= start)
        width = min(end, 2 * OLDEST_AGE) - start
        best.append((years + width, bands + (1 if narrowest else -1), (*kept, (start, end))))
    return set(spans) - set(max(best)[2])


def report_overlaps(placed: PlacedRows) -> list[str]:
    """Faults for bands that share an age or a duration."""
    faults = []
    for axis in placed.banded_axes:
        start, end = f"{axis}_from", f"{axis}_to"
        before = (
            f"OVER (PARTITION BY {', '.join(['0', *_list_other_keys(placed, axis)])} ORDER "
            f"BY {start}, "
            f"{end} DESC ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
        )
        cells = (
            f"SELECT {', '.join(placed.keys)}, min(_file) AS _file, arg_min(_row, (_file, _row)) "
            f"AS _row FROM {placed.used} GROUP BY ALL"
        )
        rows = (
            f"(SELECT *, max({end}) {before} AS reached, arg_max(_row, {end}) {before} AS other, "
            f"arg_max({placed.name_cell()}, {end}) {before} AS band FROM ({cells}))"
        )
        fix = "Keep one set with `where`"
        if axis == "age" and placed.source.overlap is None:
            fix += ', or with `overlap = "narrowest"` or `"widest"`'
        if axis in placed.axes.stated_ends:
            fix += f"; note that `{end}` is part of its band"
        text = f"{{}} overlaps {{}}, in row {{}}. {fix}."
        values = (placed.name_cell(), "band", "other")
        check = RowCheck(f"{start} < reached", text, values, ("overlap",) * (axis == "age"))
        faults += placed.rows.report_rows([check], rows)
    return faults
