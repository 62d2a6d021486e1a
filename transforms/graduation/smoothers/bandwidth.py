"""Kernel weights, and the choice of their width by leaving out one cell at a time."""

from abc import ABC
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from ....errors import FitError
from ...arrays import Array
from ...rates.domain import describe_ages
from ..experience import Experience
from ..method import Estimates, Method
from .grid import average_cell_ages, place_knots

BandwidthRule = Literal["leave_one_out", "leave_one_out_deviance"]
REACH = 3
"""Bandwidths beyond which an event says next to nothing about a rate."""
_GRID_SIZE = 16
_NARROWEST = 0.4
"""The least bandwidth tried, as a share of the usual distance between cells."""


class KernelSmoother(Method, ABC):
    """A smoother whose weights fall with the distance u, measured in bandwidths."""

    kernel: Literal["normal", "laplace"] = "normal"
    """The weights: exp(-u^2 / 2), or exp(-|u|)."""

    def log_weights(self, targets: Array, sources: Array, bandwidth: float) -> Array:
        distance = np.abs(np.subtract.outer(targets, sources)) / bandwidth
        return -(distance**2) / 2 if self.kernel == "normal" else -distance


def list_bandwidths(given: float | tuple[float, float], experience: Experience) -> list[float]:
    """One for each axis, from a setting that gives one for all or a pair."""
    widths = list(given) if isinstance(given, tuple) else [given] * len(experience.bounds)
    if len(widths) != len(experience.bounds):
        raise FitError("there are two bandwidths for one dimension. Give one, or extend `over`.")
    return [float(width) for width in widths]


def label_bandwidths(widths: list[float], experience: Experience) -> Estimates:
    names = ["bandwidth", *(f"bandwidth_{axis}" for axis in list(experience.bounds)[1:])]
    return Estimates(tuple(names), np.array(widths))


def measure_prediction_error(rule: BandwidthRule, experience: Experience, rates: Array) -> float:
    """How far `rates` are from the crude rates of the exposed cells; infinite if invalid."""
    exposed = experience.exposed
    if rule == "leave_one_out":
        error = np.sum((experience.crude[exposed] - rates) ** 2)
    else:
        expected = np.zeros(len(exposed))
        expected[exposed] = np.where(rates < 0, np.nan, rates) * experience.exposure_years[exposed]
        error = experience.likelihood.compute_deviances(expected)[exposed].sum()
    return float(error) if np.isfinite(error) else np.inf


def choose_bandwidths(
    error: Callable[[list[float]], float], centres: Sequence[Array], least_along_age: float = 0
) -> tuple[list[float], float]:
    """The bandwidth for each axis, to four figures, that minimises `error`; and that minimum.

    Each axis is scanned in turn, since the error often has several minima.
    """
    grids = [
        _list_trial_bandwidths(np.unique(values), least_along_age * (axis == 0))
        for axis, values in enumerate(centres)
    ]
    widths = [float(grid[len(grid) // 3]) for grid in grids]
    for _ in range(1 if len(grids) == 1 else 3):
        for axis, grid in enumerate(grids):
            widths[axis] = _minimise_error(
                lambda width, n=axis: error([*widths[:n], width, *widths[n + 1 :]]), grid
            )
    if np.isinf(minimum := error(widths)):
        raise FitError(
            "no bandwidth gives a valid rate for every cell that is left out. "
            "Give `bandwidth` as a number, or use auto."
        )
    return widths, minimum


def describe_bandwidths(rule: BandwidthRule, widths: Sequence[float]) -> str:
    measure = "squared error" if rule == "leave_one_out" else "deviance"
    listed = " by ".join(f"{width:g}" for width in widths)
    return f"A bandwidth of {listed} years has the least leave-one-out {measure}."


def measure_years_from_events(experience: Experience, ages: Array) -> Array:
    """How far each age is from the nearest cell with an event."""
    with_events = np.unique(
        average_cell_ages(experience)[experience.events[experience.exposed] > 0]
    )
    return np.abs(np.subtract.outer(ages, with_events)).min(axis=1)


def warn_of_distant_events(experience: Experience, bandwidth: float) -> str:
    """Ages in a gap of the data are published too, and so count."""
    ages = average_cell_ages(experience)
    ages = ages if experience.banded else place_knots(ages)[0]
    if not len(
        far := ages[measure_years_from_events(experience, ages) > REACH * bandwidth * 1.001]
    ):
        return ""
    return (
        f"No event is within {REACH} bandwidths of {describe_ages(np.floor(far))}, so the "
        "rates there may be far out. Narrow `fit_ages`, or use auto."
    )


def _list_trial_bandwidths(centres: Array, least: float) -> Array:
    if len(centres) < 2:
        return np.ones(1)
    least = max(least, _NARROWEST * float(np.median(np.diff(centres))))
    return np.geomspace(least, np.ptp(centres), _GRID_SIZE)


def _minimise_error(error: Callable[[float], float], grid: Array) -> float:
    from scipy.optimize import minimize_scalar

    errors = [error(width) for width in grid]
    best = int(np.argmin(errors))
    ends = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(error, bounds=ends, options={"xatol": 2e-4 * grid[best]})
    return float(f"{found.x if found.fun < errors[best] else grid[best]:.4g}")
