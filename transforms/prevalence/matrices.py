"""One-year transition matrices that carry one age's prevalence into the next.

States are healthy (a), grades 1..n by rising severity, and dead. With shares λ now, λ' a year on
and the whole population's mortality q, the matrix M satisfies (λ, 0) M = ((1 - q) λ', q). After
Haberman and Pitacco (1999), Alegre and others (2004), and Rickayzen and Walsh (2002).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from ..arrays import Array
from ..rates.domain import Points, describe_ages
from .prevalence import ROUNDING, explain_invalid_shares

MortalityRule = Literal["mortality_loading", "relative_risk", "excess_mortality"]
_NOBODY = 1e-100
_STATE_AXES = {"shares": 1, "later_shares": 1, "q": 0, "deaths": 1, "given": 2, "multiples": 2}


@dataclass(frozen=True, kw_only=True)
class Balance:
    """What is known of one year of age. Every array has the same leading axes, one point each."""

    shares: Array
    """λ, by living state."""
    later_shares: Array
    """λ': the same cohort's, a year on."""
    q: Array
    deaths: Array
    """The probability of dying from each living state, which may lie outside 0 to 1."""
    given: Array
    """From by to: the probabilities of moves between living states that are not solved for."""
    multiples: Array
    """From by to: each other move, as a multiple of the incidence p(a -> to)."""

    @classmethod
    def of(cls, **parts: Array) -> "Balance":
        """Broadcast the parts, of which only some may have an axis of draws."""
        own = {name: part.shape[part.ndim - _STATE_AXES[name] :] for name, part in parts.items()}
        leading = (part.shape[: part.ndim - len(own[name])] for name, part in parts.items())
        points = np.broadcast_shapes(*leading)
        return cls(**{n: np.broadcast_to(part, points + own[n]) for n, part in parts.items()})

    def select(self, points: Array) -> "Balance":
        return Balance(**{f.name: getattr(self, f.name)[points] for f in fields(self)})

    def measure_miss(self, matrices: Array) -> Array:
        """The largest gap between the two sides of the identity, per person alive."""
        reached = np.einsum("...i,...ij->...j", self.shares, matrices[..., :-1, :])
        q = self.q[..., None]
        return np.abs(reached - np.concatenate([(1 - q) * self.later_shares, q], -1)).max(axis=-1)


def split_deaths(rule: MortalityRule, values: Array, shares: Array, q: Array) -> Array:
    """Split q between the living states, from the rule's value for each grade.

    Loading δ: q_j = (1 + δ_j) q. Relative risk R: q_j = R_j q_a. Excess e: q_j = q_a + e_j.
    In each, q_a makes the deaths add to q. Where q is 1, everybody dies.
    """
    healthy, grades, q = shares[..., :1], shares[..., 1:], q[..., None]
    weighted = np.sum(grades * values, axis=-1, keepdims=True)
    if rule == "mortality_loading":
        own = q * (1 - weighted / np.maximum(healthy, _NOBODY))
        others = (1 + values) * q
    elif rule == "relative_risk":
        own = q / np.maximum(healthy + weighted, _NOBODY)
        others = values * own
    else:
        own = q - weighted
        others = own + values
    others = others + np.zeros(own.shape)
    return np.where(q >= 1, 1.0, np.concatenate([own, others], axis=-1))


def solve_matrices(balance: Balance) -> Array:
    """The matrices that meet the identity. They need not be valid."""

    def solve_exactly(needed: Array, multiples: Array, room: Array) -> Array:
        at_risk = np.maximum(np.sum(balance.shares * multiples, axis=-1), _NOBODY)
        incidence = np.where(np.abs(needed) > 1e-15, needed, 0) / at_risk
        return multiples * np.clip(incidence, -1e6, 1e6)[..., None]

    return _fill_moves(balance, solve_exactly)


def is_valid(balance: Balance, matrices: Array) -> Array:
    shares_valid = (np.minimum(balance.shares, balance.later_shares) >= -ROUNDING).all(axis=-1)
    return (shares_valid & (matrices >= -ROUNDING).all(axis=(-2, -1))) | (balance.q >= 1)


def find_nearest_matrices(balance: Balance) -> Array:
    """Valid matrices that keep the population's deaths, and come closest to its prevalence.

    Mortality by state is the nearest, in share-weighted squares, that lies in 0 to 1 and adds to q.
    Given moves are scaled to fit among the survivors. Then, from the most severe grade down, each
    incidence brings its grade as near to its target as the rows have room for.
    """
    shares, wanted = clip_shares(balance.shares), np.clip(balance.deaths, -10, 10)
    shift = bisect_rising(lambda c: np.sum(shares * np.clip(wanted + c, 0, 1), -1), balance.q, 11)
    deaths = np.clip(wanted + shift, 0, 1)
    given = np.maximum(balance.given, 0)
    given = given * np.minimum(1, (1 - deaths) / np.maximum(given.sum(-1), _NOBODY))[..., None]

    def solve_within_room(needed: Array, multiples: Array, room: Array) -> Array:
        def moves(incidence: Array) -> Array:
            return np.clip(multiples * incidence, 0, np.maximum(room, 0))

        return moves(bisect_rising(lambda p: np.sum(shares * moves(p), -1), needed, 1))

    later = clip_shares(balance.later_shares)
    mended = replace(balance, shares=shares, later_shares=later, deaths=deaths, given=given)
    return _fill_moves(mended, solve_within_room)


def clip_shares(shares: Array) -> Array:
    """Negative shares raised to 0, and the rest scaled to add to 1."""
    kept = np.maximum(shares, 0)
    return kept / kept.sum(axis=-1, keepdims=True)


def assemble_matrices(moves: Array, deaths: Array) -> Array:
    """Whole matrices from the moves between living states. Staying takes the remainder."""
    living = np.arange(deaths.shape[-1])
    matrices = np.zeros((*deaths.shape[:-1], len(living) + 1, len(living) + 1))
    matrices[..., :-1, :-1] = moves
    matrices[..., :-1, -1] = deaths
    matrices[..., living, living] = 1 - deaths - moves.sum(axis=-1)
    matrices[..., -1, -1] = 1
    return matrices


def _fill_moves(balance: Balance, entries: Callable[[Array, Array, Array], Array]) -> Array:
    """Fill the moves into each grade, most severe first.

    `entries(needed, multiples, room)` gives the probabilities, from each state, that bring
    `needed` people to the grade. `room` is what each row has not yet spent.
    """
    alive = balance.q < 1
    moves = balance.given * alive[..., None, None]
    for grade in range(balance.shares.shape[-1] - 1, 0, -1):
        room = 1 - balance.deaths - moves.sum(axis=-1)
        there = balance.shares[..., grade] * room[..., grade]
        there = there + np.sum(balance.shares * moves[..., grade], axis=-1)
        needed = (1 - balance.q) * balance.later_shares[..., grade] - there
        moves[..., grade] += entries(needed, balance.multiples[..., grade], room)
    return assemble_matrices(moves, balance.deaths)


def bisect_rising(function: Callable[[Array], Array], target: Array, reach: float) -> Array:
    """The least value within `reach` of 0 at which a rising function meets its target."""
    low, step = np.full((*target.shape, 1), -float(reach)), 2.0 * reach
    for _ in range(56):
        step /= 2
        low = low + step * (function(low + step) < target)[..., None]
    return low


_WORTH_RECORDING = 1e-12


@dataclass(frozen=True)
class Adjustment:
    """How far one thing was moved, at each of some points."""

    kind: str
    at: Points
    sizes: Array


def select_points(at: Points, flagged: Array) -> Points:
    return Points(**{a: np.broadcast_to(v, flagged.shape)[flagged] for a, v in at.axes.items()})


def measure_misses(
    at: Points, balance: Balance, matrices: Array, states: tuple[str, ...]
) -> Iterator[Adjustment]:
    """The miss of the identity, and how far each probability that was assumed has moved."""
    sizes = {"prevalence_missed": balance.measure_miss(matrices)}
    for state, name in enumerate(states):
        wanted = np.clip(balance.deaths[:, state], -1e6, 1e6)
        sizes[f"mortality_moved:{name}"] = np.abs(matrices[:, state, -1] - wanted)
    tied = balance.multiples * matrices[:, :1, :-1] + balance.given
    moved = np.abs(matrices[:, :-1, :-1] - tied) * (1 - np.eye(len(states)))
    sizes["moves_scaled_down"] = moved.max(axis=(1, 2))
    for kind, size in sizes.items():
        worth = size > _WORTH_RECORDING
        yield Adjustment(kind, select_points(at, worth), size[worth])


def explain_invalid_matrices(
    ages: Array, balance: Balance, matrices: Array, states: tuple[str, ...], rule: MortalityRule
) -> list[str]:
    """One fault for each kind of failure among these invalid points, told at its first age."""
    found: dict[str, tuple[str, list[float]]] = {}
    for point, age in enumerate(ages):
        kind, text = _explain_failure(
            balance.select(np.array(point)), matrices[point], states, rule
        )
        found.setdefault(kind, (text, []))[1].append(age)
    return [
        f"no valid matrix exists at age {failed[0]:g}: {text}, narrow `ages`, or set "
        'on_invalid = "nearest" to go on and record the miss.'
        + (f" The same happens at {describe_ages(failed[1:])}." if failed[1:] else "")
        for text, failed in found.values()
    ]


def _explain_failure(
    balance: Balance, matrix: Array, states: tuple[str, ...], rule: MortalityRule
) -> tuple[str, str]:
    for when, shares in (("", balance.shares), ("a year on, ", balance.later_shares)):
        if (shares < -ROUNDING).any():
            fix = "Correct the shares or their trend, graduate by the multinomial method"
            return "shares", f"{when}{explain_invalid_shares(states, shares)}. {fix}"
    deaths = balance.deaths
    if (wrong := np.flatnonzero((deaths < -ROUNDING) | (deaths > 1 + ROUNDING))).size:
        state = int(wrong[0])
        return _explain_mortality(states[state], float(deaths[state]), float(balance.q), rule)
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


def _explain_mortality(state: str, own: float, q: float, rule: MortalityRule) -> tuple[str, str]:
    fix = f"Lower `{rule}` at these ages (it may be a formula in age)"
    if own > 1:
        return "over 1", f"the mortality of '{state}' would be {own:.4g}, which is over 1. {fix}"
    return "negative", (
        f"the mortality of '{state}' would be negative ({own:.3g}), because the other states "
        f"account for more deaths than the whole population has (q = {q:.4g}). {fix}, give "
        "`relative_risk` instead"
    )
