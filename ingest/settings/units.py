"""The units in which files give ages and lengths of time."""

from typing import Literal

Unit = Literal["days", "weeks", "months", "years", "decades"]

DAYS_IN_YEAR = 365.25
YEARS: dict[str, float] = {
    "days": 1 / DAYS_IN_YEAR,
    "weeks": 7 / DAYS_IN_YEAR,
    "months": 1 / 12,
    "years": 1.0,
    "decades": 10.0,
}
"""The length of each unit, in years."""
