"""Tables of valued contracts."""

from ...warehouse.tables.declaration import Table, key, number

CASE = (
    key("scenario", "base, or the name of a stress."),
    key("entry_age", "The exact age at entry.", "DOUBLE"),
    key("start_state", "The state at entry; NULL for a group given as head counts."),
)
RISK_MEASURE = (
    key(
        "item",
        "mean; variance; percentile, the least sum that is not exceeded in point per cent of "
        "cases; tail_mean, the mean of the other, higher cases; or, for a contract, chance_above, "
        "the probability of more than the sum point.",
    ),
    key("point", "The percentage or the sum that item is at; NULL if it has none.", "DOUBLE"),
    number("value", "The value.", required=True, floor="rounding_error"),
    number("se", "Its standard error, if it was simulated.", least=0, floor="rounding_error"),
    number("rounding_error", "A bound on the rounding in value."),
)
"""The columns of a figure that is read from a distribution."""
_T = key("t", "Years since entry.", "DOUBLE")

TABLES = (
    Table(
        "valuations",
        "Expected present values and premiums, at entry.",
        (
            *CASE,
            key(
                "item",
                "A benefit's name, for its value; benefits, their total; premium_annuity, the "
                "value of a premium of 1 a year; premium, the net premium a year; instalment, one "
                "payment of it; variance, that of benefits less net premiums; expenses, their "
                "value; gross_premium and gross_instalment, with expenses and loading; or a "
                "scenario's strain, its benefits less the base premiums.",
            ),
            number("value", "The value.", required=True),
            number("lower", "The lower end of its 95% band, from the fitted rates' uncertainty."),
            number("upper", "The upper end of that band."),
        ),
    ),
    Table(
        "reserves",
        "Reserves by state, after payments in arrears and before those in advance.",
        (
            *CASE,
            _T,
            key("state", "The state at t."),
            key("duration", "Years in that state, or in the claim, where that matters.", "DOUBLE"),
            number(
                "reserve", "The prospective reserve for one life, on net premiums.", required=True
            ),
            number("risk_premium", "The part of the premium that pays for the sums at risk."),
            number("savings_premium", "The part that builds the reserve."),
            number("variance", "The variance of the future loss, net of premiums.", least=0),
            number(
                "retrospective",
                "For the state at entry: the accumulated fund, less other states' reserves, for "
                "each life left. NULL where reserves depend on duration, or almost nobody is left.",
            ),
            number("gross_reserve", "The reserve with expenses and gross premiums, if it differs."),
        ),
        has_view=True,
    ),
    Table(
        "cash_flows",
        "Expected payments by year, from t until just before t + 1. All are positive.",
        (
            *CASE,
            _T,
            key(
                "item",
                "A benefit's name; premium, the net premiums; loading, gross less net premiums; "
                "or expenses.",
            ),
            number("amount", "The expected amount.", required=True),
            number("present_value", "Its value at entry.", required=True),
        ),
        has_view=True,
    ),
    Table(
        "occupancy",
        "Where a contract's lives are expected to be.",
        (
            *CASE,
            _T,
            key("state", "The state."),
            number("value", "Its probability, or expected head count.", required=True, least=0),
        ),
    ),
    Table(
        "distributions",
        "The distribution of a contract's present value at entry, on its best-estimate rates.",
        (
            *CASE,
            key("quantity", "benefits; or loss, which is benefits less net premiums."),
            *RISK_MEASURE,
        ),
    ),
)
