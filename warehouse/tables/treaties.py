"""The table of reinsurance treaties."""

from .contracts import CASE
from .declaration import Table, key, number

TABLES = (
    Table(
        "reinsurance",
        "Costs and premiums of reinsurance.",
        (
            *CASE,
            key("members", "The size of the group.", "BIGINT"),
            key("loading", "The safety loading on the insurance premium.", "DOUBLE"),
            key("cohort", "Whose figure it is, in an open group."),
            key("item", "What value is: cost, premium, coefficient, ..."),
            number("value", "The value.", required=True),
            number("se", "Its standard error, if it was simulated.", least=0),
        ),
    ),
)
