"""SAS, Stata and SPSS files. Values arrive as their codes, with dates as dates."""

from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from ..settings.common import Source

STATISTICAL = {"sas": "sas7bdat", "xport": "xport", "stata": "dta", "spss": "sav"}


def read_statistical(path: Path, format: str, source: Source, label: str) -> pd.DataFrame:
    import pyreadstat

    read: Any = getattr(pyreadstat, f"read_{STATISTICAL[format]}")
    try:
        try:
            frame, _ = read(str(path), encoding=source.encoding)
        except UnicodeDecodeError:  # Transport files state no encoding.
            frame, _ = read(str(path), encoding="cp1252")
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
