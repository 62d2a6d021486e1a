"""The tables of an experience study."""

from ...warehouse.tables.declaration import DEVIATION_FLOOR, Table, key, number, probability

_BASIS = key("basis", "The name of the expected rates; NULL if the study has none.")

TABLES = (
    Table(
        "actual_expected",
        "Actual against expected events, for each level of each view. The segment is the level.",
        (
            key("view", "Its dimensions, joined by commas; or total."),
            _BASIS,
            key("weight", "lives or amounts."),
            number("exposure", "Years of exposure, central or initial, by that weight.", least=0),
            number("events", "Events observed, by lives under either weight.", least=0),
            number("actual", "Events observed, by that weight.", least=0),
            number("expected", "Events that the basis expects, by that weight.", least=0),
            number("crude", "actual / exposure.", least=0),
            number("ratio", "actual / expected.", least=0),
            number("lower", "The lower limit of ratio.", least=0),
            number("upper", "The upper limit of ratio.", least=0),
            probability("credibility", "The weight that the level's own ratio deserves."),
            number("credible_ratio", "ratio blended toward the book's, and the book's toward 1."),
            number("crude_lower", "The lower limit of crude.", least=0),
            number("crude_upper", "The upper limit of crude.", least=0),
        ),
    ),
    Table(
        "actual_expected_cells",
        "The whole book's events by lives, by age and year; or by whichever two axes it has.",
        (
            _BASIS,
            key("age", "The cell's first age, as labelled.", "DOUBLE"),
            key("duration", "The start of the cell's durations, in years.", "DOUBLE"),
            key("year", "The calendar year.", "DOUBLE"),
            number("exposure", "Years of exposure, central or initial.", least=0),
            number("events", "Events observed.", least=0),
            number("expected", "Events that the basis expects.", least=0),
            number("z", "The standardised deviation from them.", floor=DEVIATION_FLOOR),
        ),
    ),
)
