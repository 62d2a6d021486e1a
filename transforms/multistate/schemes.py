"""The classical fixed-step solvers, for reproducing published work.

Each gives the matrix of one step of length h from G, the intensity matrix times h, at the step's
start, middle and end. A is the mean of the first and last. See Pociello (2000), chapter 4.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array
from ..numerics.panels import Panels
from .collocation import Sampler
from .forces import Move

SchemeName = Literal[
    "matrix_exponential",
    "matrix_exponential_mean",
    "euler",
    "runge_kutta_2",
    "runge_kutta_3",
    "runge_kutta",
    "waters",
    "product_integral_1",
    "product_integral_2",
]
_FASTEST = 1e8
"""Stands for an infinite intensity. Repeated squaring would lose slow rates beside a larger one."""


def _step_by_exponential(start: Array, middle: Array, end: Array) -> Array:
    """exp(G) at mid-step: order 2, and exact where the intensities are constant."""
    from scipy.linalg import expm

    return np.asarray(expm(middle))


def _step_by_exponential_of_mean(start: Array, middle: Array, end: Array) -> Array:
    """exp(A): order 2."""
    return _step_by_exponential(start, (start + end) / 2, end)


def _step_by_euler(start: Array, middle: Array, end: Array) -> Array:
    """I + G at the step's start: order 1."""
    return np.eye(start.shape[-1]) + start


def _step_by_heun(start: Array, middle: Array, end: Array) -> Array:
    """The mean of the first slope, and of the slope where Euler's step ends: order 2."""
    return np.eye(start.shape[-1]) + (start + end + start @ end) / 2


def _step_by_kutta(start: Array, middle: Array, end: Array) -> Array:
    """Kutta's three stages, with Simpson's weights: order 3."""
    second = middle + start @ middle / 2
    third = end + (2 * second - start) @ end
    return np.eye(start.shape[-1]) + (start + 4 * second + third) / 6


def _step_by_runge_kutta(start: Array, middle: Array, end: Array) -> Array:
    """The classical method of order 4."""
    second = middle + start @ middle / 2
    third = middle + second @ middle / 2
    return np.eye(start.shape[-1]) + (start + 2 * second + 2 * third + end + third @ end) / 6


def _step_by_waters(start: Array, middle: Array, end: Array) -> Array:
    """The slope is the mean of the two end slopes: order 2."""
    identity = np.eye(start.shape[-1])
    return (identity + start / 2) @ np.linalg.inv(identity - end / 2)


def _step_by_first_order_product(start: Array, middle: Array, end: Array) -> Array:
    """I + A (Johansen): order 1."""
    return np.eye(start.shape[-1]) + (start + end) / 2


def _step_by_second_order_product(start: Array, middle: Array, end: Array) -> Array:
    """I + A + A²/2 (Møller): order 2."""
    mean = (start + end) / 2
    return np.eye(start.shape[-1]) + mean + mean @ mean / 2


SCHEMES: dict[SchemeName, Callable[[Array, Array, Array], Array]] = {
    "matrix_exponential": _step_by_exponential,
    "matrix_exponential_mean": _step_by_exponential_of_mean,
    "euler": _step_by_euler,
    "runge_kutta_2": _step_by_heun,
    "runge_kutta_3": _step_by_kutta,
    "runge_kutta": _step_by_runge_kutta,
    "waters": _step_by_waters,
    "product_integral_1": _step_by_first_order_product,
    "product_integral_2": _step_by_second_order_product,
}


@dataclass(frozen=True)
class FixedStep:
    """Equal steps of at most `step_years`, which also end at every whole age."""

    scheme: SchemeName
    step_years: float

    def solve(
        self,
        moves: tuple[Move, ...],
        size: int,
        sample: Sampler,
        panels: Panels,
        force: Array | None,
    ) -> tuple[Panels, Array]:
        # A step written as 0.0833 is meant as a month.
        panels = panels.divide(self.step_years / (1 - 1e-3))
        mu = np.minimum(sample(panels, np.array([0.0, 0.5, 1.0])), _FASTEST)
        generators = _build_generators(moves, size, np.moveaxis(mu, -1, 0))
        width, scheme = panels.width[:, None, None], SCHEMES[self.scheme]
        matrices = scheme(*(generators[..., :size, :size] * width))
        if force is None:
            return panels, matrices
        interest = force[panels.owner][:, None, None]
        generators[..., :size, :size] -= interest * np.eye(size)
        amounts = scheme(*(generators * width))[..., :size, size:]
        discount = np.exp(-interest * panels.start[:, None, None])
        return panels, np.concatenate([matrices, amounts * discount], axis=-1)


def _build_generators(moves: tuple[Move, ...], size: int, mu: Array) -> Array:
    """Intensity matrices, bordered by columns that add up the sojourns and the moves."""
    count = 2 * size + len(moves)
    generators = np.zeros((len(mu), *mu.shape[2:], count, count))
    generators[..., range(size), range(size, 2 * size)] = 1
    for move, (left, reached) in enumerate(moves):
        generators[..., left, reached] = generators[..., left, 2 * size + move] = mu[:, move]
        generators[..., left, left] -= mu[:, move]
    return generators
