"""The tables of reinsurance treaties."""

from ...warehouse.tables.declaration import Table, key, number
from ..contracts.tables import CASE, RISK_MEASURE

ITEMS = {
    "cost": "the expected present value of the claims or top-ups that the reinsurer pays",
    "premium": "the loaded reinsurance premium: each member's a year under claims-difference "
    "cover, and otherwise the group's",
    "ceded_share": "the share of a policy that is ceded",
    "ceded_reserve": "the reinsurer's reserve for one life",
    "yearly_premium": "the loaded risk premium for one life",
    "premiums_value": "the present value of the ceded premiums",
    "commission": "the present value of the commission on them",
    "expected_loss": "the present value of all that the reinsurer pays, less its premiums, which "
    "in an open group are before its loading",
    "expected_payment": "what the reinsurer expects to pay at t, not discounted",
    "basic_premium": "the reinsurance premium of one member alone, before loading",
    "coefficient": "the share of the basic premium that a member pays",
    "insurance_premium": "what a member pays into the fund a year",
    "total_cost": "the present value of the group's loaded insurance and reinsurance premiums",
    "optimal_loading": "the loading with the least total cost",
    "basic_premiums_value": "the value at t of the basic premiums to come",
    "closed_coefficient": "the coefficient as a closed group",
    "cut": "the share that the entrants at t take off every coefficient",
    "benefit_increase": "the relative rise that they bring to earlier members' benefits",
    "benefit_factor": "the benefits from t, as a multiple of those on joining",
}
_GROUP = (
    *CASE,
    key("members", "The size of the group at entry.", "BIGINT"),
    key("loading", "The safety loading on the insurance premium.", "DOUBLE"),
)

TABLES = (
    Table(
        "reinsurance",
        "Costs and premiums of reinsurance. A key that does not apply is NULL, as entry_age is for "
        "a group of mixed ages.",
        (
            *_GROUP,
            key(
                "cohort",
                "Whose figure it is. In a mixed group: a contract and age, with any segment and "
                "amount. In an open group: founders, entrants or all; with a list of dates, "
                "entrants_N for those who joined after N years, and earlier for all before t.",
            ),
            key("item", "; ".join(f"{item}, {meaning}" for item, meaning in ITEMS.items()) + "."),
            number("value", "The value.", required=True, floor="rounding_error"),
            number("se", "Its standard error, if it was simulated.", least=0),
            key("entrants", "How many join an open group at t.", "BIGINT"),
            key("criterion", "How an open group shares the gain, such as benefits_fixed_1."),
            key("t", "Years since entry, for a figure that belongs to one date.", "DOUBLE"),
            key("state", "The member's state at t, for a figure that belongs to one."),
            key("duration", "Years in that state, where the figure depends on it.", "DOUBLE"),
            number("rounding_error", "A bound on value's rounding, if it is from a distribution."),
        ),
    ),
    Table(
        "reinsurer_risk",
        "The distribution of the reinsurer's present values under claims-difference cover, for "
        "the group without entrants. Of several loadings, it is at the optimal one.",
        (
            *_GROUP,
            key("quantity", "payments; premiums, with its loading; or loss, their difference."),
            *RISK_MEASURE,
        ),
    ),
)
