"""From cells to an `Experience`: a band's exposure is spread over the single years in it."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..rates.domain import SLACK, Bounds, Points
from .experience import Experience

OPEN_BAND_END = 111
"""An open band of ages runs to this exact age, and for at least `_FEWEST_OPEN_YEARS`."""
_FEWEST_OPEN_YEARS = 10
_FIRST_GROWTH = 0.1
"""The yearly growth of mu that is assumed within an open band until a curve is fitted."""


def build_experience(
    bounds: Bounds,
    events: Array,
    exposure_years: Array,
    *,
    initial: bool = False,
    variance_factor: float = 1.0,
    covariates: Mapping[str, Array] | None = None,
    numbers: Mapping[str, Array] | None = None,
) -> Experience:
    """Cells with these exact starts and ends on each axis, in the order given.

    A cell over a year wide is cut into equal parts of at most a year. An open band of durations
    is the ultimate rate, and counts as its first year.
    """
    bounds = {a: (np.asarray(s, float), np.asarray(e, float)) for a, (s, e) in bounds.items()}
    exposure_years = np.asarray(exposure_years, float)
    covariates = {name: np.asarray(values) for name, values in (covariates or {}).items()}
    cell, shares = np.arange(len(exposure_years)), np.ones(len(exposure_years))
    centres: dict[str, Array] = {}
    for axis, (starts, ends) in bounds.items():
        widths = _close_open_bands(axis, starts, ends) - starts
        counts = np.maximum(np.ceil(widths - SLACK), 1).astype(int)
        parent = np.repeat(np.arange(len(cell)), counts[cell])
        step = np.arange(len(parent)) - np.searchsorted(parent, parent)
        cell = cell[parent]
        width = (widths / counts)[cell]
        centres = {other: values[parent] for other, values in centres.items()}
        centres[axis] = starts[cell] + (step + 0.5) * width
        shares = shares[parent] / counts[cell]
        if counts.max(initial=1) > 1:
            lines = _number_lines(axis, bounds, {**covariates, **(numbers or {})})
            shares *= _tilt_within_bands(
                bounds[axis], exposure_years, lines, cell, centres[axis], width
            )
    experience = Experience(
        events=np.asarray(events, float),
        exposure_years=exposure_years,
        bounds=bounds,
        parts=Points(**{"age": np.zeros(len(cell))} | centres),
        part_cell=cell,
        part_exposure_years=_share_out(exposure_years, cell, shares),
        initial=initial,
        variance_factor=variance_factor,
        covariates=covariates,
        numbers=dict(numbers or {}),
    )
    return spread_open_bands(experience, _guess_mu(experience)) if "age" in bounds else experience


def flag_open_parts(experience: Experience) -> Array:
    """Flags the parts of open bands of ages."""
    if "age" not in experience.bounds:
        return np.zeros(len(experience.part_cell), bool)
    return np.isinf(experience.bounds["age"][1])[experience.part_cell]


def spread_open_bands(experience: Experience, part_mu: Array) -> Experience:
    """Spread each open band as a stationary population that leaves at the rate `part_mu`."""
    is_open = flag_open_parts(experience)
    if not is_open.any():
        return experience
    by_part = experience.part_exposure_years.copy()
    for cell in np.unique(experience.part_cell[is_open]):
        parts = experience.part_cell == cell
        years = len(np.unique(experience.parts.age[parts]))
        mu = np.clip(part_mu[parts].reshape(years, -1), 1e-12, 30)
        lives = np.exp(mu - np.cumsum(mu, axis=0))
        lived = lives if experience.initial else lives * -np.expm1(-mu) / mu
        totals = by_part[parts].reshape(years, -1).sum(axis=0)
        by_part[parts] = (totals * lived / lived.sum(axis=0)).ravel()
    return replace(experience, part_exposure_years=by_part)


def relate_to_standard(
    experience: Experience, standard_mu: Callable[[Points], Array]
) -> Experience:
    """The experience with a standard table's expected events as its exposure."""
    central = experience.convert_exposure(initial=False)
    mu = np.maximum(standard_mu(central.parts), 1e-300)
    return convert_to_expected(spread_open_bands(central, mu), mu)


def convert_to_expected(experience: Experience, part_standard_mu: Array | None) -> Experience:
    """Years of exposure as the events that a standard expects, if there is one."""
    if part_standard_mu is None:
        return experience
    return replace(
        experience,
        exposure_years=experience.expected(part_standard_mu),
        part_exposure_years=experience.part_exposure_years * part_standard_mu,
        relative=True,
        part_standard_mu=part_standard_mu,
    )


def convert_to_years(experience: Experience) -> Experience:
    """The inverse of `convert_to_expected`."""
    if experience.part_standard_mu is None:
        return experience
    years = experience.part_exposure_years / experience.part_standard_mu
    return replace(
        experience,
        exposure_years=experience.by_cell(years),
        part_exposure_years=years,
        relative=False,
        part_standard_mu=None,
    )


def _close_open_bands(axis: str, starts: Array, ends: Array) -> Array:
    years = np.maximum(np.ceil(OPEN_BAND_END - starts), _FEWEST_OPEN_YEARS) if axis == "age" else 1
    return np.where(np.isinf(ends), starts + years, ends)


def _number_lines(axis: str, bounds: Bounds, covariates: Mapping[str, Array]) -> Array:
    """Numbers the cells, alike for those that differ only on `axis`."""
    keys = [edge for other, edges in bounds.items() if other != axis for edge in edges]
    codes = [np.unique(key, return_inverse=True)[1] for key in [*keys, *covariates.values()]]
    if not codes:
        return np.zeros(len(bounds[axis][0]), int)
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


def _tilt_within_bands(
    edges: tuple[Array, Array],
    exposure_years: Array,
    lines: Array,
    cell: Array,
    centres: Array,
    width: Array,
) -> Array:
    """Each part's exposure relative to an even spread, from the bands on either side.

    Cumulative exposure is interpolated by a monotone cubic (Fritsch and Butland, 1984).
    """
    from scipy.interpolate import PchipInterpolator

    starts, ends = edges
    tilt = np.ones(len(cell))
    usable = np.isfinite(ends) & (ends > starts) & (exposure_years > 0)
    order = np.flatnonzero(usable)[np.lexsort((starts[usable], lines[usable]))]
    apart = (np.diff(lines[order]) != 0) | (np.abs(starts[order][1:] - ends[order][:-1]) > SLACK)
    for run in np.split(order, np.flatnonzero(apart) + 1):
        if len(run) < 2:
            continue
        cumulative = PchipInterpolator(
            np.append(starts[run], ends[run[-1]]), np.append(0, np.cumsum(exposure_years[run]))
        )
        parts = np.isin(cell, run)
        middle, half = centres[parts], width[parts] / 2
        even = (exposure_years / np.where(usable, ends - starts, 1))[cell[parts]] * 2 * half
        tilt[parts] = np.maximum(cumulative(middle + half) - cumulative(middle - half), 0) / even
    return tilt


def _share_out(totals: Array, cell: Array, shares: Array) -> Array:
    shares = np.maximum(shares, 1e-12)
    return totals[cell] * (shares / np.bincount(cell, shares)[cell])


def _guess_mu(experience: Experience) -> Array:
    """A mu that rises through a cell, with about its crude rate on average."""
    cell = experience.part_cell
    years = np.minimum(experience.parts.age - experience.bounds["age"][0][cell], 200)
    crude = experience.crude[cell]
    return crude * np.exp(_FIRST_GROWTH * years - _FIRST_GROWTH / np.maximum(crude, 0.03))
