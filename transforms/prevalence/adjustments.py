"""The record of what was moved to make a matrix valid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..rates.domain import Points
from .derivation import Balance

_WORTH_RECORDING = 1e-12


@dataclass(frozen=True)
class Adjustment:
    """How far one thing was moved, at each of some points."""

    kind: str
    at: Points
    sizes: Array


def points_where(at: Points, flagged: Array) -> Points:
    return Points(**{a: np.broadcast_to(v, flagged.shape)[flagged] for a, v in at.axes.items()})


def misses(
    at: Points, balance: Balance, matrices: Array, states: tuple[str, ...]
) -> Iterator[Adjustment]:
    """The miss of the identity, and how far each probability that was assumed has moved."""
    sizes = {"prevalence_missed": balance.miss(matrices)}
    for state, name in enumerate(states):
        wanted = np.clip(balance.deaths[:, state], -1e6, 1e6)
        sizes[f"mortality_moved:{name}"] = np.abs(matrices[:, state, -1] - wanted)
    tied = balance.multiples * matrices[:, :1, :-1] + balance.given
    moved = np.abs(matrices[:, :-1, :-1] - tied) * (1 - np.eye(len(states)))
    sizes["moves_scaled_down"] = moved.max(axis=(1, 2))
    for kind, size in sizes.items():
        worth = size > _WORTH_RECORDING
        yield Adjustment(kind, points_where(at, worth), size[worth])
