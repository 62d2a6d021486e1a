"""Whether a method suits the data, and whether the curve that it gives is a valid rate."""

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..rates.domain import Points
from .ageless import graduate_without_age
from .experience import Experience
from .method import Curve, Graduation, Method


def evaluate_parts(curve: Curve, experience: Experience, at: Points) -> Array:
    """mu at points whose first axis runs over the parts, each on its own segment's curve."""
    mu = np.empty(at.age.shape)
    for values, cells in experience.segments:
        parts = cells[experience.part_cell]
        own = Points(**{axis: coordinates[parts] for axis, coordinates in at.axes.items()})
        with np.errstate(all="ignore"):
            mu[parts] = curve.in_segment(values).mu(own)
    return mu


def check_method_suits(experience: Experience, method: Method) -> None:
    axes = list(experience.bounds)
    if len(axes) > method.most_dimensions:
        others = "whittaker, p_spline, kernel, glm or law" if len(axes) == 2 else "glm or law"
        raise FitError(
            f"{method.name} cannot graduate over {' and '.join(axes)}. "
            f"Use {others}, or take a dimension out of `over`."
        )
    if experience.banded and not method.accepts_bands:
        raise FitError(
            f"{method.name} needs single years, and these data are in bands. "
            "Use auto, whittaker, p_spline or a law such as gompertz, which fit a band's total; "
            "or leave an open band out with `fit_ages`."
        )
    if not experience.events.sum() > 0:
        raise FitError(
            "there are no events to graduate, and no method can do without. "
            "Merge this segment with another, leave it out with `where`, or blend with a "
            "`standard` by `full_credibility_events`."
        )
    ages = len(np.unique(experience.first_bounds[0][experience.exposed]))
    if ages < method.fewest_ages:
        raise FitError(
            f"{method.name} needs exposure at {method.fewest_ages} {axes[0]}s or more, and there "
            f"is some at only {ages}. Use gm with s = 1, which is a constant rate, or add data."
        )


def graduate_and_check(experience: Experience, method: Method) -> Graduation:
    try:
        with np.errstate(all="ignore"):
            if "age" in experience.bounds or method.reads_axes_by_name:
                graduation = method.graduate(experience)
            else:
                graduation = graduate_without_age(experience, method)
    except np.linalg.LinAlgError:
        raise FitError(
            f"the data cannot determine the curve of {method.name}. Use gompertz, or add data."
        ) from None
    _check_valid(graduation, experience, method.name)
    return graduation


def _check_valid(graduation: Graduation, experience: Experience, name: str) -> None:
    cell, expected = experience.part_cell, graduation.expected
    mu = evaluate_parts(graduation.curve, experience, experience.parts)
    defined = ~np.isnan(expected)[cell]
    # A likelihood rules out a zero where there are events. Least squares has no such need.
    by_squares = getattr(graduation.settings, "objective", None) == "least_squares"
    impossible = (expected <= 0) & (experience.events > 0) & (not by_squares)
    faults = {
        "goes negative": mu < 0,
        "has no finite value": ~np.isfinite(mu) | np.isinf(expected)[cell] | ~defined.any(),
        "is zero, though there are events,": impossible[cell],
    }
    for fault, flagged in faults.items():
        if (flagged := flagged & (defined | ~defined.any())).any():
            raise FitError(
                f"the curve of {name} {fault} at {experience.describe_parts(flagged)}. "
                f"Use {'gompertz' if name == 'auto' else 'auto'}, or narrow `fit_ages`."
            )
