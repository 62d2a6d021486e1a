"""Why no valid matrix exists, and what would mend it."""

import numpy as np

from ..arrays import Array
from ..rates.domain import age_ranges
from .derivation import Balance, MortalityRule
from .prevalence import ROUNDING, why_invalid


def invalid_matrices(
    ages: Array, balance: Balance, matrices: Array, states: tuple[str, ...], rule: MortalityRule
) -> list[str]:
    """One fault for each kind of failure among these invalid points, told at its first age."""
    found: dict[str, tuple[str, list[float]]] = {}
    for point, age in enumerate(ages):
        kind, text = _cause(balance.only(np.array(point)), matrices[point], states, rule)
        found.setdefault(kind, (text, []))[1].append(age)
    return [
        f"no valid matrix exists at age {failed[0]:g}: {text}, narrow `ages`, or set "
        'on_invalid = "nearest" to go on and record the miss.'
        + (f" The same happens at {age_ranges(failed[1:])}." if failed[1:] else "")
        for text, failed in found.values()
    ]


def _cause(
    balance: Balance, matrix: Array, states: tuple[str, ...], rule: MortalityRule
) -> tuple[str, str]:
    for when, shares in (("", balance.shares), ("a year on, ", balance.later_shares)):
        if (shares < -ROUNDING).any():
            fix = "Correct the shares or their trend, graduate by the multinomial method"
            return "shares", f"{when}{why_invalid(states, shares)}. {fix}"
    deaths = balance.deaths
    if (wrong := np.flatnonzero((deaths < -ROUNDING) | (deaths > 1 + ROUNDING))).size:
        state = int(wrong[0])
        return _mortality_cause(states[state], float(deaths[state]), float(balance.q), rule)
    if (wrong := np.flatnonzero(matrix[0, 1:-1] < -ROUNDING) + 1).size:
        grade = wrong[-1]
        return f"incidence {grade}", (
            f"the probability of '{states[0]}' to '{states[grade]}' would be negative "
            f"({matrix[0, grade]:.3g}). The share of '{states[grade]}' goes from "
            f"{balance.shares[grade]:.4g} to {balance.later_shares[grade]:.4g} in the year, which "
            "is less than those already there would leave. Give that state higher mortality, allow "
            "recovery in `transitions`, graduate more smoothly"
        )
    state = int(np.argmin(np.diag(matrix)))
    return f"staying {state}", (
        f"the probabilities of leaving '{states[state]}' would add to "
        f"{1 - matrix[state, state]:.4g}, which is over 1. Lower its mortality or the moves out of "
        "it, graduate more smoothly"
    )


def _mortality_cause(state: str, own: float, q: float, rule: MortalityRule) -> tuple[str, str]:
    fix = f"Lower `{rule}` at these ages (it may be a formula in age)"
    if own > 1:
        return "over 1", f"the mortality of '{state}' would be {own:.4g}, which is over 1. {fix}"
    return "negative", (
        f"the mortality of '{state}' would be negative ({own:.3g}), because the other states "
        f"account for more deaths than the whole population has (q = {q:.4g}). {fix}, give "
        "`relative_risk` instead"
    )
