"""Where a valid curve should still not be trusted."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..rates.domain import Points, describe_ages
from .bands import flag_open_parts
from .experience import NODES, WEIGHTS, Experience
from .method import Curve

_MOST_BEND = 0.05
"""The share by which a curve's mean over a cell may differ from the value that was fitted."""
_MOST_BEND_UNDER_FIVE = 0.1
"""Ordinary mortality bends by up to 6% at age 2."""
_LEAST_SPIKE = 1.5
"""How many times both its neighbours' rates a crude rate must be, or how small a part of them."""
_MOST_MISS = 0.1
_SURE = 4.0
"""Standard errors beyond which a difference is not chance."""

Caution = tuple[str, str]
"""A topic and its words."""


def find_cautions(
    curve: Curve,
    experience: Experience,
    expected: Array,
    own_ages: tuple[float, float] = (0, np.inf),
) -> Iterator[Caution]:
    """For one segment's curve and cells, with the events that the fit expects in each.

    The curve is published only between `own_ages`.
    """
    published = _flag_published(experience, own_ages)
    if (ruled_out := (expected <= 0) & (experience.events > 0) & published).any():
        yield (
            "zero_despite_events",
            f"The rate is zero in {ruled_out.sum()} cell(s) that have "
            f"{experience.events[ruled_out].sum():.6g} events, from "
            f"{experience.describe_parts(ruled_out[experience.part_cell])}. Least squares allows "
            "that, but the fit then has no deviance, AIC or BIC. A likelihood keeps it positive.",
        )
    if (bent := flag_bent_cells(curve, experience, expected) & published).any():
        start = ", ".join(f"{a} {start[bent][0]:g}" for a, (start, _) in experience.bounds.items())
        ratio = _integrate_expected(curve, experience)[bent][0] / expected[bent][0]
        yield (
            "bends_within_cell",
            f"The curve is fitted at each cell's centre, but bends sharply within {bent.sum()} "
            f"cell(s). Over the cell from {start} it expects {ratio:.3g} times the events fitted, "
            "and q follows it. Keep a true step or spike, or age 0, as observed with `crude_at`; "
            "or use glm with factor(...).",
        )
    if len(experience.bounds) == 1:
        yield from _find_doubts_on_one_axis(curve, experience, expected, published, own_ages[1])


def find_missed_spikes(
    curve: Curve, experience: Experience, expected: Array, own_ages: tuple[float, float]
) -> Iterator[Caution]:
    """An age or a duration whose crude rate towers over both its neighbours, and the table not."""
    known = ~np.isnan(expected) & experience.exposed & _flag_published(experience, own_ages)
    for axis, (starts, _) in experience.bounds.items():
        values, level = np.unique(starts[known], return_inverse=True)
        if axis == "year" or len(values) < 3:
            continue
        events, exposure = (
            np.bincount(level, v[known]) for v in (experience.events, experience.exposure_years)
        )
        spread = 1.0 if experience.dispersions is None else experience.dispersions[known].max()
        noise = _SURE * np.sqrt(experience.variance_factor * spread * (events + 1))
        rates = np.pad((events + noise / 2) / exposure, 1, constant_values=np.inf)
        towers = events - noise > _LEAST_SPIKE * np.maximum(rates[:-2], rates[2:]) * exposure
        if not towers.any():
            continue
        tabled = np.bincount(level, _integrate_expected(curve, experience)[known])
        if (missed := towers & (tabled < (1 - _MOST_MISS) * events)).any():
            places = ", ".join(f"{value:.4g}" for value in values[missed])
            yield (
                "spike",
                f"The data have a spike at {axis} {places}, of which the table keeps only "
                f"{(tabled / events)[missed].min():.0%} of the events. If it is real, keep it with "
                f"crude_at = {{ {axis} = [{places}] }}, and list any other that it lifts.",
            )


def _flag_published(experience: Experience, own_ages: tuple[float, float]) -> Array:
    if "age" not in experience.bounds:
        return np.ones(len(experience.events), bool)
    start, end = experience.bounds["age"]
    return (start < own_ages[1]) & ((end > own_ages[0]) | (own_ages[0] == 0))


def flag_bent_cells(curve: Curve, experience: Experience, expected: Array) -> Array:
    """Flags the cells whose events the curve's integral misses by too large a share, and by one."""
    is_young = experience.first_axis == "age" and experience.first_bounds[0] < 5
    most = np.maximum(np.where(is_young, _MOST_BEND_UNDER_FIVE, _MOST_BEND) * expected, 1)
    return np.abs(_integrate_expected(curve, experience) - expected) > most


def _integrate_expected(curve: Curve, experience: Experience) -> Array:
    """Expected events under the curve's mean along the diagonal of each part."""
    nodes = {}
    for axis, (start, end) in experience.bounds.items():
        is_ultimate = np.isinf(end) & (axis != "age")
        width = np.where(is_ultimate, 0, np.minimum(end - start, 1))[experience.part_cell]
        nodes[axis] = experience.parts.axes[axis][:, None] + width[:, None] * NODES
    with np.errstate(all="ignore"):
        mean = curve.mu(Points.of(**{"age": 0.0} | nodes)) @ WEIGHTS
        return experience.expected(-np.expm1(-mean) if experience.initial else mean)


def _find_doubts_on_one_axis(
    curve: Curve, experience: Experience, expected: Array, published: Array, until_age: float
) -> Iterator[Caution]:
    axis, before_end = experience.first_axis, np.floor(experience.parts.age) < until_age
    places = np.floor(experience.parts.axes[axis])
    defined = (published & ~np.isnan(expected))[experience.part_cell] & before_end
    with np.errstate(all="ignore"):
        mu, se = curve.mu(experience.parts), curve.se(experience.parts)
    if (floored := defined & (mu == 0)).any():
        yield (
            "floored",
            f"The formula is below zero at {describe_ages(places[floored], axis)}, so the rate is "
            "floored.",
        )
    if (vague := defined & (se > mu)).any():
        yield (
            "wide_errors",
            f"The standard error exceeds the rate at {describe_ages(places[vague], axis)}: the "
            "data hardly determine the curve there.",
        )
    if places[0] == 0 and defined[0] and not experience.relative:
        events, fitted = experience.events[0], expected[0]
        noise = _SURE * np.sqrt(experience.variance_factor * events)
        if fitted < 0.75 * events and events - fitted > noise:
            yield (
                "first_year",
                f"At {axis} 0 the curve expects {fitted / events:.0%} of the actual events. "
                f"Keep it with `crude_at`, leave it out with `fit_{axis}s`, or use auto.",
            )
    within = mu[flag_open_parts(experience) & before_end]
    if len(within) and not experience.relative and within[-1] < within.max() / 2:
        yield (
            "open_band",
            "The curve falls by over half within the open band, whose total cannot show that. "
            "For mortality, leave the band out with `fit_ages` and add an `extension`.",
        )
