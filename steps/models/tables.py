"""Tables of multi-state models."""

from ...warehouse.tables.declaration import AGE, DURATION, YEAR, Table, key, number, probability

TABLES = (
    Table(
        "transitions",
        "One-year transition probabilities, from exact age.",
        (
            AGE,
            DURATION,
            YEAR,
            key("from_state", "The state at the start of the year."),
            key("to_state", "The state a year later."),
            probability("probability", "Its probability.", required=True),
            number("intensity", "The intensity of the direct move, at exact age."),
            probability("lower", "The lower end of the probability's 95% band."),
            probability("upper", "The upper end of the probability's 95% band."),
        ),
    ),
    Table(
        "expectancies",
        "Expected years in each state.",
        (
            AGE,
            DURATION,
            YEAR,
            key("start_state", "The state at that age."),
            key("state", "The state in which the years are spent."),
            key("to_age", "The age at which counting stops.", "DOUBLE"),
            number("years", "The expected years.", required=True, least=0),
            number("lower", "The lower end of their 95% band."),
            number("upper", "The upper end of their 95% band."),
        ),
        has_view=True,
    ),
    Table(
        "visit_moves",
        "For a model fitted to visits: how the intervals ended, against what the fit expects.",
        (
            key("age", "The whole age at the start of the interval.", "DOUBLE"),
            key("from_state", "The state then."),
            key("to_state", "The state in which it ended."),
            key("exact", "Whether it ended on entry to that state, not at a visit.", "BOOLEAN"),
            number("observed", "The intervals that ended so.", required=True, least=0),
            number("expected", "The number that the fit expects.", required=True, least=0),
        ),
    ),
    Table(
        "visit_prevalence",
        "For a model fitted to visits: the states found, and those that the visit before predicts.",
        (
            key("age", "The whole age at the visit.", "DOUBLE"),
            key("state", "The state."),
            number("observed", "The visits that found it.", required=True, least=0),
            number("expected", "The number that the fit expects.", required=True, least=0),
        ),
    ),
    Table(
        "projections",
        "A model's population, carried forward with new entrants.",
        (
            key("t", "Whole years from the opening population.", "DOUBLE"),
            YEAR,
            key("age", "Exact age; NULL for a state that cannot be left.", "DOUBLE"),
            key("state", "The state."),
            number(
                "lives",
                "Expected lives; in a state that cannot be left, all who have reached it so far.",
                required=True,
                least=0,
            ),
        ),
    ),
)
