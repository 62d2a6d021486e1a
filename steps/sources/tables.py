"""Tables of what was read."""

from ...warehouse.tables.declaration import Column, Table, flag, key, number, text

CELL_TABLES = ("source_cells", "number_cells")
_CELL_COLUMNS = (
    key("cell", "Numbers the segment's cells, from 0.", "INTEGER"),
    number("age_from", "The first age, as labelled; NULL if the source has no ages."),
    Column(
        "age_to",
        "DOUBLE",
        "The first age after the cell; infinite if it is open; age_from for a point.",
        infinite=True,
    ),
    number("duration_from", "The start of the cell's durations, in years."),
    Column("duration_to", "DOUBLE", "Their end, as for age_to.", infinite=True),
    number("year", "The calendar year."),
    text("state", "The state surveyed, or the state exposed to risk."),
    key("measure", "What value is: exposure, events, count, a table's column, ..."),
    number("value", "The cell's total, or the table's value."),
)

TABLES = (
    Table(
        "source_cells",
        "Each source after aggregation: enough to rebuild from, with no record of a person.",
        _CELL_COLUMNS,
    ),
    Table(
        "number_cells",
        "Records again, split by the numbers that a glm reads. A measure such as number:pension "
        "holds each cell's own.",
        _CELL_COLUMNS,
    ),
    Table(
        "visit_intervals",
        "A source of visits, as counts of the intervals from one to the next. None is linked to "
        "another or to a person, but a rare one may be the only one in its row.",
        (
            key("from_state", "The state at the first visit."),
            key("to_state", "The state at the next; empty if the study's window closed first."),
            key("age", "The age last birthday at the first visit.", "DOUBLE"),
            key("years", "The interval's length.", "DOUBLE"),
            number("count", "The number of such intervals.", required=True, least=0),
            number(
                "age_fraction",
                "What is added to age in a fit: the whole source's mean, to a quarter of a year.",
                required=True,
            ),
        ),
    ),
    Table(
        "share_covariances",
        "The covariance that a survey's design gives the shares of a segment and year. Each pair "
        "is listed once, and a pair that is absent has none.",
        (
            key("year", "The survey's year; NULL if it has none.", "DOUBLE"),
            key("age_a", "The first cell's age_from.", "DOUBLE"),
            key("state_a", "Its state; or (size), for its total weight over the estimate of that."),
            key("age_b", "The second cell's age_from.", "DOUBLE"),
            key("state_b", "Its state, likewise."),
            number("value", "Their covariance.", required=True),
        ),
    ),
    Table(
        "sources",
        "How each source's cells are to be read.",
        (
            text("kind", "counts, records, survey or table."),
            text("age_basis", "last, nearest or next birthday."),
            text("exposure", "central or initial."),
            text("age_is", "attained or entry, where the source itself says."),
            text("duration_since", "state or issue, where the source itself says."),
            flag("counts_deaths", "Whether its headings say that the events are deaths."),
            text("duration_unit", "The unit in which the study gives its bands of duration."),
            number("longest_duration", "With such bands: the longest record's, rounded up."),
        ),
    ),
)
