"""Which stored sources an earlier release may have misread, as the list of corrections asks."""

import re

from ...ingest.types.vocabulary import normalise_label
from ...warehouse.version import Version

_GERMAN = re.compile(r"(?i)\b(jahr|kalenderjahr|dauer|insgesamt|zusammen|gesamt|summe)\b")
_ZONED = re.compile(r"(?i)to_timestamp|timestamptz|time zone")
_UNSTEADY = re.compile(r"(?i)\b(age|ago|transaction_timestamp)\s*\(")


def _is_aggregated(version: Version, name: str) -> bool:
    return version.settings(name).get("kind", "counts") != "records"


def _list_words(version: Version, name: str) -> str:
    cells = version.rows("source_cells", name)
    return " ".join([*version.rows("notes", name)["text"], *{*cells["segment"], *cells["measure"]}])


def _get_sql(version: Version, name: str) -> str:
    settings = version.settings(name)
    return " ".join(str(settings.get(key, "")) for key in ("sql", "where", "corrections"))


def has_exact_bands(version: Version, name: str) -> bool:
    """Bands that are not whole years; or durations whose first ran to 2, as "(0,1]" did."""
    cells = version.rows("source_cells", name)
    bounds = cells[["age_from", "age_to", "duration_from", "duration_to"]].astype(float)
    starts_wide = ((bounds["duration_from"] == 0) & (bounds["duration_to"] >= 2)).any()
    is_fractional = (bounds.clip(upper=1000) % 1 > 0).any(axis=None)
    return _is_aggregated(version, name) and bool(starts_wide or is_fractional)


def may_have_lost_columns(version: Version, name: str) -> bool:
    """A file whose rows each gave several cells, or whose headings may have been repeated."""
    cells, columns = version.rows("source_cells", name), version.settings(name).get("columns", {})
    rows = version.rows("inputs", name)["rows_used"].fillna(0).max()
    is_wide = len(cells.drop_duplicates(["segment", "cell"])) > rows
    is_repeated = cells["measure"].str.endswith("_2").any() or {"age", "events"} <= {*columns}
    return _is_aggregated(version, name) and bool(is_wide or is_repeated)


def has_labels_now_known(version: Version, name: str) -> bool:
    """German headings or totals; or one sex in two segments, such as F and Female."""
    segments = list(version.by(name).values())
    for key in segments[0] if segments else ():
        labels = {segment[key] for segment in segments}
        if len({normalise_label(label, key, labels) for label in labels}) < len(labels):
            return True
    return bool(_GERMAN.search(_list_words(version, name)))


def is_guessed_encoding(version: Version, name: str) -> bool:
    return "is not UTF-8" in _list_words(version, name)


def is_select_xtbml(version: Version, name: str) -> bool:
    return "select" in {*version.rows("source_cells", name)["measure"]}


def depends_on_the_clock(version: Version, name: str) -> bool:
    sql = _get_sql(version, name)
    return bool(_ZONED.search(sql) or _UNSTEADY.search(sql))
