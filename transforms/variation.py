"""Departures from the best estimate: draws of fitted curves, and stressed rates."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Array

Z_95 = 1.959963984540054
"""Standard errors either side of a 95% band."""


@dataclass(frozen=True)
class Variation:
    """Passed to `under` on a rate, a prevalence or a model, which hands it to its own parts."""

    draws: int | Array | None = None
    """Which draws of each fitted curve to take. An array of them adds a leading axis to results."""
    scales: Mapping[str, float] = field(default_factory=dict)
    """Rate name -> factor on its intensity."""
    long_term_shifts: Mapping[str, float] = field(default_factory=dict)
    """Trend name -> what is added to its long-term rate of improvement."""
    q_scales: Mapping[str, float] = field(default_factory=dict)
    """Rate name -> factor on its q in each year of age, after any on its intensity."""
    holds_incidence: bool = False
    """Whether a model derived from prevalence keeps its moves while its mortality is stressed."""
    wrap_rate: Callable[[Any, Any], Any] | None = None
    """(a named rate, the same as varied) -> what stands for it, for a change to a part of it."""


def draw_standard_normals(seed: str, draws: int | Array, size: int) -> Array:
    """Independent N(0, 1) values of shape `draws.shape + (size,)`.

    Draw k of a seed is the same on every call, so a curve used twice moves as one.
    """
    generator = np.random.default_rng(int.from_bytes(hashlib.sha256(seed.encode()).digest()))
    return generator.standard_normal((int(np.max(draws)) + 1, size))[draws]


def find_band_limits(drawn: Array) -> tuple[Array, Array]:
    """The 95% band of results whose leading axis runs over draws."""
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0, method="median_unbiased")
    return lower, upper
