"""Tables of graduated prevalence, and of the expectancies that follow from it."""

from ...warehouse.tables.declaration import AGE, Table, key, number, probability

_YEAR = key("year", "The survey's date, in years; NULL if it does not apply.", "DOUBLE")

TABLES = (
    Table(
        "prevalence",
        "Shares of the living in each state, at exact age.",
        (
            AGE,
            _YEAR,
            key("state", "The state."),
            probability("crude", "The observed share in the cell that holds this age."),
            probability("fitted", "The graduated or given share.", required=True),
            probability("lower", "The lower end of its 95% band."),
            probability("upper", "The upper end of its 95% band."),
        ),
    ),
    Table(
        "health_expectancies",
        "Sullivan's expected years in each state, for the whole population alive at an age.",
        (
            AGE,
            _YEAR,
            key("basis", "fitted for graduated or given shares; crude for the survey's own bands."),
            key("state", "The state in which the years are spent."),
            number("to_age", "The age at which counting stops.", required=True),
            number("years", "The expected years.", required=True, least=0),
            number("se", "Their standard error from the survey; mortality adds none.", least=0),
        ),
        has_view=True,
    ),
)
