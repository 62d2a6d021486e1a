"""The table of graduated prevalence."""

from .declaration import AGE, YEAR, Table, key, probability

TABLES = (
    Table(
        "prevalence",
        "Shares of the living in each state, at exact age.",
        (
            AGE,
            YEAR,
            key("state", "The state."),
            probability("crude", "The observed share in the cell that holds this age."),
            probability("fitted", "The graduated or given share.", required=True),
            probability("lower", "The lower end of its 95% band."),
            probability("upper", "The upper end of its 95% band."),
        ),
    ),
)
