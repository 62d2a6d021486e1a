"""SAS, Stata and SPSS files. Values arrive as their codes, with dates as dates."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from ..settings.common import Source

STATISTICAL = {"sas": "sas7bdat", "xport": "xport", "stata": "dta", "spss": "sav"}
_SAS_DATES = (
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|[BE]8601DA|IS8601DA|MONYY|YYMON|JULIAN"
    r"|WORDDAT[EX]|WEEKDAT[EX]|NLDATE|EURDFD[DE])[\d.]*"
)
_SAS_TIMES = r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|[BE]8601D[TNZ]|IS8601D[TN])[\d.]*"
_DISPLAY_FORMATS = {
    "stata": (r"%-?t?d.*", r"%-?t[cC].*"),
    "sas": (_SAS_DATES, _SAS_TIMES),
    "xport": (_SAS_DATES, _SAS_TIMES),
    "spss": (r"[AEJS]?DATE\d*", r"(DATETIME|YMDHMS)[\d.]*"),
}
"""Only its display format marks a number as a date or a time, and pyreadstat knows only some."""


def read_statistical(path: Path, format: str, source: Source, label: str) -> pd.DataFrame:
    import pyreadstat

    read: Any = getattr(pyreadstat, f"read_{STATISTICAL[format]}")
    try:
        try:
            frame = _read_with_dates(read, path, format, source.encoding)
        except UnicodeDecodeError:  # Transport files state no encoding.
            frame = _read_with_dates(read, path, format, "cp1252")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        raise InputError(
            f"{label}: it cannot be read as a {format} file ({error}). Save or fetch it again, "
            "or set `encoding`."
        ) from None
    # These formats hold every number as a float, codes and identifiers too.
    for name in frame.select_dtypes("float"):
        values = frame[name].dropna()
        if ((values % 1 == 0) & (values.abs() < 2**53)).all():
            frame[name] = frame[name].astype("Int64")
    return frame


def _read_with_dates(read: Any, path: Path, format: str, encoding: str | None) -> pd.DataFrame:
    _, metadata = read(str(path), encoding=encoding, metadataonly=True)
    shown = set(filter(None, metadata.original_variable_types.values()))
    dates, times = (
        [each for each in shown if re.fullmatch(pattern, each)]
        for pattern in _DISPLAY_FORMATS[format]
    )
    options = {"extra_date_formats": dates, "extra_datetime_formats": times}
    return read(str(path), encoding=encoding, **options)[0]
