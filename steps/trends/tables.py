"""Tables of mortality trends: rates, the data behind them, expectancies and backtests."""

from ...warehouse.tables.declaration import Table, key, number, probability, text
from ...warehouse.tables.fits import CANDIDATE

_AGE = key("age", "The exact age at which the cell starts.", "DOUBLE")
_YEAR = key("year", "The calendar year.", "DOUBLE")

TABLES = (
    Table(
        "trends",
        "Fitted and projected mortality, in cells by age and calendar year.",
        (
            _AGE,
            _YEAR,
            number("m", "The central rate: deaths for each year lived.", required=True, least=0),
            probability(
                "q", "1 - exp(-m), or m / (1 + m/2) under a model of logit q.", required=True
            ),
            number("improvement", "The share by which q has fallen since the year before."),
            number("lower", "The lower 95% limit of m.", least=0),
            number("upper", "The upper 95% limit of m.", least=0),
            text("origin", "Whether the year is fitted or projected.", "fitted", "projected"),
        ),
    ),
    Table(
        "trend_cells",
        "The data of each trend, beside its published rates.",
        (
            _AGE,
            _YEAR,
            number("events", "The deaths.", required=True, least=0),
            number("exposure", "Central exposure, in years.", required=True, least=0),
            number("expected", "Exposure times the published m.", required=True, least=0),
            probability("weight", "The cell's weight in the fit.", required=True),
            number("residual", "The signed root of its Poisson deviance.", required=True),
        ),
    ),
    Table(
        "trend_expectancies",
        "Life expectancy under each trend, with percentiles over its paths.",
        (
            key("age", "The exact age from which years are counted.", "DOUBLE"),
            key("year", "The calendar year in which that age is reached.", "DOUBLE"),
            key("basis", "period at that year's rates; cohort at those of the years lived."),
            number("to_age", "The age at which counting stops.", required=True),
            number("e", "The expected years, on the central forecast.", required=True, least=0),
            number("lower", "Their 2.5th percentile.", least=0),
            number("lower_quartile", "Their 25th percentile.", least=0),
            number("upper_quartile", "Their 75th percentile.", least=0),
            number("upper", "Their 97.5th percentile.", least=0),
        ),
    ),
    Table(
        "trend_backtests",
        "How each candidate forecast the last years, when it was fitted without them.",
        (
            CANDIDATE,
            number("first_year", "The first year left out.", required=True),
            number("last_year", "The last.", required=True),
            number(
                "error",
                "The root of the Poisson deviance over the deaths: the typical relative error.",
                required=True,
            ),
            number("bias", "Forecast deaths over actual deaths, less 1.", required=True),
            probability("cover", "The share of cells within the 95% limits of their deaths."),
            probability("weight", "The candidate's weight in the published trend."),
        ),
    ),
)
