"""The table of reinsurance treaties."""

from ...warehouse.tables.declaration import Table, key, number
from ..contracts.tables import CASE

TABLES = (
    Table(
        "reinsurance",
        "Costs and premiums of reinsurance. A key that does not apply is NULL.",
        (
            *CASE,
            key("members", "The size of the group at entry.", "BIGINT"),
            key("loading", "The safety loading on the insurance premium.", "DOUBLE"),
            key("cohort", "Whose figure it is, in an open group: founders, entrants or all."),
            key("item", "What value is: cost, premium, coefficient, ..."),
            number("value", "The value.", required=True, floor="rounding_error"),
            number("se", "Its standard error, if it was simulated.", least=0),
            key("entrants", "How many join an open group.", "BIGINT"),
            key("criterion", "How an open group shares the gain, such as benefits_fixed_1."),
            key("t", "Years since entry, for a figure that belongs to one date.", "DOUBLE"),
            key("state", "The member's state at t, for a figure that belongs to one."),
            key("duration", "Years in that state, where a ceded reserve depends on it.", "DOUBLE"),
            number("rounding_error", "A bound on value's rounding, if it is from a transform."),
        ),
    ),
)
