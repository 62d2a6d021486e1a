"""What a reader of a table derived from prevalence should know, as (kind, text)."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...transforms.arrays import Array
from ...transforms.prevalence.assumptions import Assumptions
from ...transforms.prevalence.matrices import Adjustment
from ...transforms.rates.domain import describe_ages

Notes = Iterator[tuple[str, str]]

STATIONARY = (
    "Incidence is derived as if the population were stationary, with prevalence at each age not "
    "changing. Where prevalence is rising this understates incidence: by a fifth to a half, or "
    "more, for diabetes in Denmark. Give `prevalence_trend`, or two surveys."
)
_RULES = {
    "mortality_loading": "a loading on the population's",
    "relative_risk": "a multiple of the healthy state's",
    "excess_mortality": "the healthy state's plus an excess",
}
_MOVED = {
    "prevalence_missed": "the nearest valid matrix misses the next age's prevalence",
    "mortality_moved": "mortality by state departs from the assumption, to lie from 0 to 1",
    "moves_scaled_down": "moves between states are cut to fit among the survivors",
    "trend_scaled_down": "probabilities under the trends are scaled down to add to 1",
    "matrix_missed": "no valid intensities give the matrix, and the nearest found miss it",
}


def list_model_notes(
    assumptions: Assumptions, matrices: Array, moved: list[Adjustment], every_age: bool
) -> Notes:
    """`every_age` is whether the model was left to cover all the ages that it can."""
    yield from _note_change_over_time(assumptions)
    yield from _note_moves(assumptions)
    yield from _note_steps_in_age(assumptions)
    yield from _note_old_ages(assumptions, matrices)
    if every_age:
        yield from _note_early_end(assumptions)
    for kind, meaning in _MOVED.items():
        own = [each for each in moved if each.kind.startswith(kind) and each.sizes.size]
        if own:
            ages = describe_ages(age for each in own for age in each.at.age.tolist())
            most = max(each.sizes.max() for each in own)
            yield (
                f"caution:{kind}",
                f"At {ages}, {meaning} (by up to {most:.2g}; see `adjustments`).",
            )


def _note_change_over_time(assumptions: Assumptions) -> Notes:
    year, trends = assumptions.at.year, assumptions.trends
    if assumptions.prevalence_trends:
        yield "assumption", "Prevalence at each age changes by `prevalence_trend` in the year."
    elif assumptions.prevalence.domain.year is None:
        yield "caution:stationary", STATIONARY
    if assumptions.mortality_year is not None:
        yield "assumption", f"Mortality is that of {assumptions.mortality_year:g}, its only year."
    if trends is not None:
        yield (
            "assumption",
            f"The trends in incidence and mortality run from {trends.base_year:g}.",
        )
    if year is not None and year.ndim == 1:
        later = "" if trends else ", and serve for all years"
        yield "assumption", f"The matrices are those of the year from {year[0]:g}{later}."
    elif year is not None:
        text = (
            "Each calendar year has its own matrices. `survey_year` gives one table for all years."
        )
        yield "assumption", text


def _note_steps_in_age(assumptions: Assumptions) -> Notes:
    at = assumptions.at
    shares = assumptions.prevalence.lookup(at).reshape(len(at.age), -1)
    level = (np.diff(shares, axis=0) == 0).all(axis=1)
    if (jumps := np.flatnonzero(level[:-2] & ~level[1:-1] & level[2:]) + 1).size:
        text = (
            f"The shares are level within bands of age, so incidence is heaped at "
            f"{describe_ages(np.unique(at.age)[jumps].tolist())}, where they jump. Graduate them: "
            'read the table as kind = "survey", with `counts_are` and `sample_size`.'
        )
        yield "caution:banded_shares", text


def _note_early_end(assumptions: Assumptions) -> Notes:
    prevalence, mortality = assumptions.prevalence, assumptions.mortality
    end, longer = assumptions.at.age.max() + 1, mortality.domain.age.end
    if prevalence.domain.age.end <= end + 1 < longer and assumptions.population_q().max() < 1:
        text = (
            f"The table stops at age {end:g} with '{prevalence.name}', though "
            f"'{mortality.name}' goes on. For whole lives, extend the prevalence's `ages`."
        )
        yield "caution:early_end", text


def _note_moves(assumptions: Assumptions) -> Notes:
    states = assumptions.prevalence.states
    recovers = any(reached < left for left, reached in assumptions.given_moves)
    recovery = "recovery is as given" if recovers else "nobody recovers"
    yield "assumption", f"A life makes at most one move a year, and {recovery}."
    yield from _note_progression(assumptions)
    if not assumptions.mortality_terms:
        text = (
            "Every state has the population's mortality. If the others die sooner than "
            f"'{states[0]}', incidence is understated and claims last too long: give "
            "`relative_risk`."
        )
        yield "caution:one_mortality", text
        return
    alike = [s for j, s in enumerate(states) if j and j not in assumptions.mortality_terms]
    plain = f" None is added for {', '.join(map(repr, alike))}." if alike else ""
    yield "assumption", f"Mortality by state is {_RULES[assumptions.rule]}.{plain}"


def _note_progression(assumptions: Assumptions) -> Notes:
    """One survey cannot say from which state the new cases of a grade come."""
    states, stated = (
        assumptions.prevalence.states,
        {*assumptions.progression_loadings, *assumptions.given_moves},
    )
    for left, reached in combinations(range(1, len(states)), 2):
        if (left, reached) not in stated:
            text = (
                f"Lives in '{states[left]}' become '{states[reached]}' at the same rate as "
                f"those in '{states[0]}'. If they do so faster, give "
                f" `progression_loading.{states[left]}.{states[reached]}`."
            )
            yield "assumption", text


def _note_old_ages(assumptions: Assumptions, matrices: Array) -> Notes:
    ages = np.unique(assumptions.at.age)
    deaths = matrices.reshape(len(ages), -1, *matrices.shape[-2:])[:, 0, :, -1]
    if (closed := (deaths == 1).all(axis=1)).any():
        yield "assumption", f"The table closes at {ages[closed][0]:g}, where everybody dies."
    q = assumptions.population_q().reshape(len(ages), -1)[:, 0]
    falling = np.flatnonzero((np.diff(deaths[:, 0]) < 0) & (np.diff(q) > 0) & (ages[1:] > 60))
    if assumptions.rule != "relative_risk" and len(falling) > 2:
        text = (
            f"The mortality of '{assumptions.prevalence.states[0]}' falls with age from "
            f"{ages[falling[0]]:g}, since the other states take up most of the population's "
            f"deaths. Taper `{assumptions.rule}` with age, or give `relative_risk`."
        )
        yield "caution:falling_mortality", text
