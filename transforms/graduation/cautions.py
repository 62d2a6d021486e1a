"""Where a valid curve should still not be trusted."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..rates.domain import Points, age_ranges
from .bands import flag_open_parts
from .experience import NODES, WEIGHTS, Experience
from .method import Curve

_MOST_BEND = 0.05
"""The share by which a curve's mean over a cell may differ from the value that was fitted."""
_MOST_BEND_UNDER_FIVE = 0.1
"""Ordinary mortality bends by up to 6% at age 2."""


def find_cautions(
    curve: Curve, experience: Experience, expected: Array, until_age: float = np.inf
) -> Iterator[str]:
    """For one segment's curve and cells, with the events that the fit expects in each.

    From `until_age` on, the curve is not published.
    """
    bent = flag_bent_cells(curve, experience, expected) & (experience.bounds["age"][0] < until_age)
    if bent.any():
        starts = Points(**{axis: start for axis, (start, _) in experience.bounds.items()})
        ratio = _integrate_expected(curve, experience)[bent][0] / expected[bent][0]
        yield (
            f"The curve is fitted at each cell's centre, but bends sharply within {bent.sum()} "
            f"cell(s). Over the cell from {starts.describe(bent)} it expects {ratio:.3g} times the "
            "events fitted, and q follows it. Leave such cells out; for age 0 use auto, and for a "
            "true step, glm with factor(...)."
        )
    if len(experience.bounds) == 1:
        yield from _find_age_cautions(curve, experience, expected, until_age)


def flag_bent_cells(curve: Curve, experience: Experience, expected: Array) -> Array:
    """Flags the cells whose events the curve's integral misses by too large a share, and by one."""
    most = np.where(experience.bounds["age"][0] < 5, _MOST_BEND_UNDER_FIVE, _MOST_BEND)
    return np.abs(_integrate_expected(curve, experience) - expected) > np.maximum(
        most * expected, 1
    )


def _integrate_expected(curve: Curve, experience: Experience) -> Array:
    """Expected events under the curve's mean along the diagonal of each part."""
    nodes = {}
    for axis, (start, end) in experience.bounds.items():
        is_ultimate = np.isinf(end) & (axis != "age")
        width = np.where(is_ultimate, 0, np.minimum(end - start, 1))[experience.part_cell]
        nodes[axis] = experience.parts.axes[axis][:, None] + width[:, None] * NODES
    with np.errstate(all="ignore"):
        mean = curve.mu(Points(**nodes)) @ WEIGHTS
        return experience.expected(-np.expm1(-mean) if experience.initial else mean)


def _find_age_cautions(
    curve: Curve, experience: Experience, expected: Array, until_age: float
) -> Iterator[str]:
    ages = np.floor(experience.parts.age)
    defined = ~np.isnan(expected)[experience.part_cell] & (ages < until_age)
    with np.errstate(all="ignore"):
        mu, se = curve.mu(experience.parts), curve.se(experience.parts)
    if (floored := defined & (mu == 0)).any():
        yield f"The formula is below zero at {age_ranges(ages[floored])}, so the rate is floored."
    if (vague := defined & (se > mu)).any():
        yield (
            f"The standard error exceeds the rate at {age_ranges(ages[vague])}: the data hardly "
            "determine the curve there."
        )
    if ages[0] == 0 and defined[0] and not experience.relative:
        events, fitted = experience.events[0], expected[0]
        if fitted < 0.75 * events and events - fitted > 4 * np.sqrt(
            experience.variance_factor * events
        ):
            yield (
                f"At age 0 the curve expects {fitted / events:.0%} of the actual events. "
                "Leave that age out with `fit_ages`, or use auto."
            )
    within = mu[flag_open_parts(experience) & (ages < until_age)]
    if len(within) and not experience.relative and within[-1] < within.max() / 2:
        yield (
            "The curve falls by over half within the open band, whose total cannot show that. "
            "For mortality, leave the band out with `fit_ages` and add an `extension`."
        )
