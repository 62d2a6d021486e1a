"""Fitting to an open band of ages, whose exposure is spread by the curve that is being fitted."""

from dataclasses import replace

import numpy as np

from ...errors import FitError
from ..arrays import Array
from .bands import convert_to_expected, convert_to_years, flag_open_parts, spread_open_bands
from .experience import Experience
from .method import Graduation, Method
from .validity import evaluate_parts, graduate_and_check

FREE_ROUNDS = 15
"""After this many rounds a method keeps its automatic choices, which could otherwise cycle."""
_MOST_ROUNDS = 60
_SETTLED = 1e-7
_REMEMBERED_ROUNDS = 4


def fit_open_bands(experience: Experience, method: Method) -> tuple[Graduation, Experience]:
    """Find the curve whose own survivorship spreads the open bands that it is fitted to."""
    graduation = graduate_and_check(experience, method)
    is_open = flag_open_parts(experience) & experience.exposed[experience.part_cell]
    if not is_open.any():
        return graduation, experience
    years, standard = convert_to_years(experience), experience.part_standard_mu
    totals = years.exposure_years[experience.part_cell][is_open]
    outputs, gaps = [], []
    for round_number in range(_MOST_ROUNDS):
        mu = evaluate_parts(graduation.curve, experience, experience.parts)
        spread = spread_open_bands(
            years, mu if standard is None else mu * standard
        ).part_exposure_years
        outputs.append(spread[is_open] / totals)
        gaps.append(outputs[-1] - years.part_exposure_years[is_open] / totals)
        if np.abs(gaps[-1]).max() < _SETTLED * (1 if round_number < FREE_ROUNDS else 100):
            return graduation, experience
        spread[is_open] = totals * _accelerate_rounds(outputs, gaps)
        years = replace(years, part_exposure_years=spread)
        experience = convert_to_expected(years, standard)
        if round_number < FREE_ROUNDS:
            graduation = graduate_and_check(experience, method)
        else:
            kept = graduate_and_check(experience, graduation.settings)
            graduation = replace(kept, remark=graduation.remark)
    raise FitError(
        f"{method.name} does not converge within the open band of ages. "
        "Leave that band out with `fit_ages`, or use gompertz or kannisto."
    )


def refit_as_resolved(chosen: Graduation, experience: Experience) -> tuple[Graduation, Experience]:
    """Spread the open bands afresh under the final choices, so that those repeat the curve."""
    again, experience = fit_open_bands(experience, chosen.settings)
    return replace(chosen, curve=again.curve, expected=again.expected), experience


def _accelerate_rounds(outputs: list[Array], gaps: list[Array]) -> Array:
    """The mix of recent rounds with the smallest gap (Anderson, 1965), if it is a valid spread."""
    if len(gaps) == 1 or np.abs(gaps[-1]).max() > np.abs(gaps[-2]).max():
        return outputs[-1]
    mix = np.linalg.lstsq(np.diff(gaps[-_REMEMBERED_ROUNDS:], axis=0).T, gaps[-1], rcond=1e-8)[0]
    shares = outputs[-1] - mix @ np.diff(outputs[-_REMEMBERED_ROUNDS:], axis=0)
    return np.maximum(shares, 0) if shares.min() > -_SETTLED / 100 else outputs[-1]
