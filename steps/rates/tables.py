"""Tables of rates, and of the data that they were fitted to."""

from ...warehouse.tables.declaration import (
    AGE,
    DEVIATION_FLOOR,
    DURATION,
    DURATION_WEEKS,
    YEAR,
    Column,
    Table,
    flag,
    key,
    number,
    probability,
    text,
    whole,
)

TABLES = (
    Table(
        "rates",
        "Published rates.",
        (
            AGE,
            DURATION,
            YEAR,
            number("mu", "The intensity a year, at exact age; NULL where q is 1.", least=0),
            probability("q", "The probability within a year; NULL if that leaves the range."),
            number("se", "The standard error of mu.", least=0),
            number("lower", "The lower end of the 95% band of mu.", least=0),
            number("upper", "The upper end of the 95% band of mu.", least=0),
            text(
                "origin",
                "fitted, extrapolated, given, crude where kept as observed, or floored at zero.",
                *("fitted", "extrapolated", "given", "floored", "crude"),
            ),
            probability("q_lower", "The lower end of the 95% band of q."),
            probability("q_upper", "The upper end of the 95% band of q."),
            DURATION_WEEKS,
        ),
    ),
    Table(
        "life_tables",
        "Life tables.",
        (
            AGE,
            DURATION,
            YEAR,
            probability("q", "The probability of dying within a year.", required=True),
            number("l", "Survivors of 100,000 at the table's first age.", least=0),
            number("d", "Deaths among them within the year.", least=0),
            number("e", "Complete expectation of life; NULL if the table does not close.", least=0),
        ),
        has_view=True,
    ),
    Table(
        "ultimate_rates",
        "The ultimate part of a select table that does not vary by year, at every attained age.",
        (
            AGE,
            number("select_years", "The duration from which it holds.", required=True),
            probability("q", "The probability within a year.", required=True),
        ),
    ),
    Table(
        "experience",
        "Actual against expected, for each cell of a fitted rate.",
        (
            key("age", "The cell's first age, as labelled; NULL if the rate has none.", "DOUBLE"),
            Column(
                "age_to",
                "DOUBLE",
                "The first age after the cell; infinite if it is open; age for a point.",
                key=True,
                infinite=True,
            ),
            key("duration", "The start of the cell's durations, in years.", "DOUBLE"),
            Column("duration_to", "DOUBLE", "Their end, as for age_to.", infinite=True),
            YEAR,
            number("exposure", "Years of exposure, central or initial.", least=0),
            number("events", "Events observed.", least=0),
            number("crude", "events / exposure; NULL without exposure."),
            number("fitted", "The graduated counterpart of crude."),
            number("expected", "Events expected under the fit."),
            number(
                "z", "The standardised deviation of events from expected.", floor=DEVIATION_FLOOR
            ),
            flag("used", "Whether the cell took part in the fit."),
            whole("test_group", "The group that the cell joins for the tests."),
            DURATION_WEEKS,
        ),
    ),
    Table(
        "relativities",
        "What each level or number in a glm multiplies mu by; under the logit link, the odds.",
        (
            key("term", "The term of the formula."),
            key("level", "The parameter's name, or the baseline level."),
            number("relativity", "1 for a baseline. For a number, per unit of it.", least=0),
            number("lower", "The lower end of its 95% limits; NULL for a baseline.", least=0),
            number("upper", "The upper end of its 95% limits.", least=0),
        ),
    ),
    Table(
        "term_tests",
        "Whether each term of a glm adds to the terms that do not contain it.",
        (
            key("term", "The term of the formula."),
            whole("df", "Its number of parameters."),
            number("statistic", "The likelihood ratio's chi-square; by amounts, Wald's.", least=0),
            probability("p_value", "The chance of so large a statistic if the term has no effect."),
        ),
    ),
    Table(
        "clocks",
        "What age and duration mean in each rate that has a duration.",
        (
            text("age_is", "attained, or the age at entry.", "attained", "entry"),
            text("duration_since", "Entry to the state, or issue.", "state", "issue"),
        ),
    ),
)
