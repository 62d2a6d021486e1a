"""What the smoothers share: their knots, and the step from smoothed rates to a graduation."""

from itertools import pairwise

import numpy as np

from ....errors import FitError
from ...arrays import Array
from ...rates.domain import SLACK, Points
from ..experience import Experience
from ..grid_curve import GridCurve
from ..method import Estimates, Graduation, Method
from ..penalised.infant import add_infant_knots


def place_knots(centres: Array) -> tuple[Array, Array]:
    """Every distinct centre, with gaps of over a year filled; and each centre's place in them."""
    distinct = np.unique(centres.round(9))
    steps = [np.linspace(a, b, int(np.ceil(b - a - SLACK)) + 1)[1:] for a, b in pairwise(distinct)]
    knots = np.concatenate([distinct[:1], *steps])
    return knots, np.searchsorted(knots, centres - SLACK)


def average_cell_ages(experience: Experience) -> Array:
    """The mean age of each exposed cell's exposure."""
    return locate_cells(experience)[:, 0]


def locate_cells(experience: Experience) -> Array:
    """The mean place of each exposed cell's exposure, with a column for each axis."""
    totals = [experience.expected(values) for values in experience.parts.axes.values()]
    return (
        np.array(totals)[:, experience.exposed] / experience.exposure_years[experience.exposed]
    ).T


def mesh_knots(knots: dict[str, Array]) -> Points:
    """Every combination of the knots, flattened with the last axis fastest."""
    return Points.mesh(knots).ravel()


def convert_to_rates(log_mu: Array, experience: Experience) -> tuple[Array, Array]:
    """Events for each year of exposure, which is q if that is initial, and its slope in log mu."""
    mu = np.exp(log_mu)
    return (-np.expm1(-mu), np.exp(log_mu - mu)) if experience.initial else (mu, mu)


def convert_to_log_mu(
    rates: Array, at: Points, experience: Experience, name: str, fix: str
) -> Array:
    """log mu from smoothed crude rates, which must be valid for it to exist."""
    faults = {
        "goes negative": rates < 0,
        "has no events to draw on": ~(rates > 0),
        "reaches a probability of 1": experience.initial & (rates >= 1),
    }
    for fault, flagged in faults.items():
        if flagged.any():
            raise FitError(f"the curve of {name} {fault} at {at.describe(flagged)}. {fix}")
    return np.log(-np.log1p(-rates) if experience.initial else rates)


def assemble_graduation(
    settings: Method,
    experience: Experience,
    knots: dict[str, Array],
    log_mu: Array,
    sensitivity: Array,
    estimates: Estimates,
) -> Graduation:
    """`sensitivity` is the change in log mu at each knot for one more event in each exposed cell.

    It gives the standard errors, and as effective parameters the smoother's trace. Cells beyond
    the knots have no value.
    """
    places, inside, exposed = np.zeros((), int), np.True_, experience.exposed
    for axis, own in knots.items():
        nearest = np.searchsorted(own[:-1], experience.parts.axes[axis] - SLACK)
        inside = inside & (np.abs(own[nearest] - experience.parts.axes[axis]) < 2 * SLACK)
        places = places * len(own) + nearest
    rates, slopes = convert_to_rates(log_mu[places], experience)
    expected = experience.expected(np.where(inside, rates, np.nan))
    responses = experience.expected(sensitivity[places].T * slopes * inside)[:, exposed]
    variance = experience.likelihood.compute_variances(
        np.where(np.isnan(expected), experience.events, expected)
    )
    root = sensitivity * np.sqrt(experience.variance_factor * variance[exposed])
    return Graduation(
        settings=settings,
        curve=add_infant_knots(GridCurve(knots, log_mu, root)),
        expected=expected,
        objective=None,
        effective_parameters=float(np.trace(responses)),
        estimates=estimates,
    )
