"""Stresses on matrices that have already been derived from prevalence."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import describe_ages
from ..variation import Variation
from .matrices import assemble_matrices
from .prevalence import ROUNDING


def scale_intensity(q: Array, factor: Array | float) -> Array:
    """The probability of dying in a year, with the intensity multiplied by the factor."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-q) * factor)


def scale_probability(q: Array, factor: Array | float) -> Array:
    """A table that closes stays closed."""
    return np.where(q < 1, np.minimum(q * factor, 1), 1.0)


def follow_population(matrices: Array, base: Array, by_intensity: Array, by_both: Array) -> Array:
    """Move every state's mortality as the population's q moves: on its intensity, and then on q.

    The matrices that come back may have no room to stay, until `fit_among_survivors`.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.log1p(-by_intensity) / np.log1p(-base), by_both / by_intensity
    power, factor = (np.where(np.isfinite(ratio), ratio, 1)[..., None] for ratio in ratios)
    deaths = scale_probability(scale_intensity(matrices[..., :-1, -1], power), factor)
    return assemble_matrices(_select_moves(matrices), deaths)


def scale_moves(matrices: Array, states: Sequence[str], variation: Variation) -> Array:
    """Apply the factors on moves, named from.to. The last of the states is death.

    A move between living states is a share of those alive, so either kind of factor multiplies its
    probability. One that never happens asks for no factor, so a scenario that names it is refused.
    """
    moves, deaths = _select_moves(matrices), matrices[..., :-1, -1].copy()
    dead, stressed = len(states) - 1, False
    for left, reached in product(range(dead), range(dead + 1)):
        if reached < dead and not moves[..., left, reached].any():
            continue
        name = f"{states[left]}.{states[reached]}"
        on_mu, on_q = variation.scales.get(name, 1.0), variation.q_scales.get(name, 1.0)
        stressed |= (on_mu, on_q) != (1, 1)
        if reached < dead:
            moves[..., left, reached] *= on_mu * on_q
        else:
            deaths[..., left] = scale_probability(scale_intensity(deaths[..., left], on_mu), on_q)
    return assemble_matrices(moves, deaths) if stressed else matrices


def fit_among_survivors(
    matrices: Array, states: Sequence[str], ages: Array, take_nearest: bool
) -> Array:
    """Where a stress leaves no room to stay, cut the moves between living states, or refuse."""
    over = np.einsum("...ii->...i", matrices)[..., :-1] < -ROUNDING
    if not over.any():
        return matrices
    if not take_nearest:
        state = np.nonzero(over)[-1][0]
        where = describe_ages(np.broadcast_to(ages, over.shape[:-1])[over[..., state]].tolist())
        raise InputError(
            f"at {where}, the stressed probabilities of leaving '{states[state]}' add to more than "
            '1. Lessen the stress, or give the model on_invalid = "nearest" to cut the moves.'
        )
    moves, deaths = _select_moves(matrices), matrices[..., :-1, -1]
    share = np.minimum((1 - deaths) / np.maximum(moves.sum(axis=-1), 1e-300), 1)
    return np.maximum(assemble_matrices(moves * share[..., None], deaths), 0)


def _select_moves(matrices: Array) -> Array:
    return matrices[..., :-1, :-1] * (1 - np.eye(matrices.shape[-1] - 1))
