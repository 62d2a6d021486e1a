"""Tables of what was read."""

from .declaration import Column, Table, key, number, text, whole

TABLES = (
    Table(
        "sources",
        "How each source's cells are to be read.",
        (
            text("kind", "counts, records, survey or table."),
            text("age_basis", "last, nearest or next birthday."),
            text("exposure", "central or initial."),
            text("age_is", "attained or entry, where the source itself says."),
            text("duration_since", "state or issue, where the source itself says."),
        ),
    ),
    Table(
        "inputs",
        "The files behind each source.",
        (
            key("path", "Relative to the study file, or a URL."),
            text("sha256", "The hash of the file's bytes.", required=True),
            whole("bytes", "The file's size."),
            whole("rows_read", "Data rows in the file."),
            whole("rows_used", "Rows that reached the cells; NULL if sql hides which did."),
            text("credit", "Origin and licence."),
        ),
    ),
    Table(
        "exclusions",
        "Rows that were read and left out.",
        (key("reason", "Why they were left out."), whole("rows", "How many.")),
    ),
    Table(
        "source_cells",
        "Each source after aggregation: enough to rebuild from, with no record of a person.",
        (
            key("cell", "Numbers the segment's cells, from 0.", "INTEGER"),
            number("age_from", "The first age, as labelled.", required=True),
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
        ),
    ),
)
