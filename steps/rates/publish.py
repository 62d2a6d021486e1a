"""A rate's rows in `rates` and `life_tables`."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.graduation.bands import OPEN_BAND_END
from ...transforms.rates.domain import Points
from ...transforms.rates.life_table import build_life_table
from ...transforms.rates.rate import Rate
from ...transforms.rates.step_table import OLDEST_AGE, flag_level_tail
from ...transforms.rates.tails import SelectRate
from ...transforms.segments import Segment
from ...transforms.variation import Z_95
from ...warehouse.rows import Rows
from .settings import GivenEntry, RateEntry

Values = Sequence[float] | Array
MOST_ROWS = 2_000_000
_BELOW_ONE = np.nextafter(1.0, 0.0)
_NEARLY_A_YEAR = 1 - 1e-8
_WIDEST_LOG_BAND = 50
_MONTHS = 12


def publish_rate(rows: Rows, segment: Segment, rate: Rate, entry: RateEntry) -> None:
    """Publish a rate over its own range. One that has no bounds waits for `publish_given`."""
    any_age = {"age": np.zeros(1)} if rate.ageless else {}
    spans = {axis: span for axis, span in rate.domain.axes.items() if axis not in any_age}
    if not (unbounded := [f"`{axis}s`" for axis, span in spans.items() if not span.bounded]):
        _publish_on_grids(rows, segment, rate, entry, any_age)
    elif entry.life_table:
        raise InputError(
            f"life_table: the formula has no range of its own. Give it {' and '.join(unbounded)}."
        )


def publish_given(
    rows: Rows,
    segment: Segment,
    rate: Rate,
    entry: RateEntry,
    ages: Values | None,
    durations: Values | None = None,
    years: Values | None = None,
) -> None:
    """Publish a rate that has no bounds of its own, on the grids where later entries used it.

    Nothing is added for a rate that its own step published, or if a grid that it needs is absent.
    """
    used = {"age": ages, "duration": durations, "year": years}
    grids = {}
    for axis, span in rate.domain.axes.items():
        if not span.bounded:
            values = np.unique(np.asarray([] if used[axis] is None else used[axis], float))
            grids[axis] = values[span.holds(values)]
    if grids and all(len(values) for values in grids.values()):
        _publish_on_grids(rows, segment, rate, entry, grids)


def publish_ultimate(rows: Rows, segment: Segment, rate: SelectRate, entry: RateEntry) -> None:
    """The rows of `rates` reach the ultimate rate only from each age at entry, and it goes on."""
    ultimate = rate.ultimate
    if ultimate.ageless or not ultimate.domain.age.bounded:
        return
    ages = ultimate.grid("age")
    if entry.closing_age is not None:
        ages = np.arange(ages[0], entry.closing_age + 1.0)
    elif ultimate.domain.age.end >= OLDEST_AGE:
        ages = _trim_open_band(ultimate, {"age": ages})
    with np.errstate(all="ignore"):
        q = -np.expm1(-ultimate.raw_hazard(Points(ages), 1.0))
    known = (q >= 0) & (q <= 1)
    rows.add("ultimate_rates", segment, age=ages[known], select_years=rate.join, q=q[known])


def _publish_on_grids(
    rows: Rows, segment: Segment, rate: Rate, entry: RateEntry, used: Mapping[str, Array]
) -> None:
    known = {axis: np.array(grid) for axis, grid in entry.grids.items()} | dict(used)
    grids = {axis: known[axis] if axis in known else rate.grid(axis) for axis in rate.domain.axes}
    if "age" not in known and rate.domain.age.end >= OLDEST_AGE:
        grids["age"] = _trim_open_band(rate, grids)
    with np.errstate(all="ignore"):
        at = _list_published_points(rate, grids, stated=entry.grids.keys())
        if isinstance(entry, GivenEntry) and entry.mu is None:
            (q, certain), mu = _compute_q(rate, at, of_mu=False), rate.mu(at)
        else:
            mu, (q, certain) = rate.mu(at), _compute_q(rate, at, of_mu=True)
        if isinstance(entry, GivenEntry):
            _check_within_years(rate, at[~np.isnan(q)])
        mu = np.where(certain | np.isinf(mu), np.nan, mu)
        se = rate.raw_se(at) + 0 * mu
        se = np.where(np.isfinite(se), se, np.nan)
        lower, upper = _compute_limits(mu, se, rate.log_normal)
        origin = rate.origin(at)
        q_lower, q_upper = _compute_limits_of_q(rate, at, np.where(np.isnan(se), np.nan, q))
    rows.add(
        "rates",
        segment,
        **rate.label_points(at),
        mu=mu,
        q=q,
        se=se,
        lower=lower,
        upper=upper,
        origin=origin,
        q_lower=q_lower,
        q_upper=q_upper,
    )
    if entry.life_table:
        _publish_life_table(rows, segment, rate, grids)


def _trim_open_band(rate: Rate, grids: Mapping[str, Array]) -> Array:
    """A table's open band is published to age 110, or for as long as the rate changes."""
    ages = grids["age"]
    old = ages[ages >= OPEN_BAND_END - 1]
    if not 0 < len(old) * math.prod(len(g) for a, g in grids.items() if a != "age") <= MOST_ROWS:
        return ages
    mu = rate.lookup("mu", Points.mesh({**grids, "age": old + 0.5}))
    return ages[ages <= old[flag_level_tail(mu)][0]]


def _list_published_points(
    rate: Rate, grids: Mapping[str, Array], stated: Collection[str]
) -> Points:
    """The mesh, less the cells that a table by two axes lacks, such as the corner of a triangle."""
    if (size := math.prod(len(grid) for grid in grids.values())) > MOST_ROWS or not size:
        keys = ", ".join(f"`{axis}s`" for axis in grids)
        raise InputError(f"the rate covers {rate.domain}, which is {size:,} cells. Set its {keys}.")
    at = Points.mesh(grids)
    if len(grids) == 1:
        return at
    kept = ~rate.gaps(at)
    for number, axis in enumerate(grids):
        others = tuple(n for n in range(len(grids)) if n != number)
        if (empty := ~kept.any(axis=others, keepdims=True)).all() or (
            axis in stated and empty.any()
        ):
            raise InputError(rate.why_undefined("mu", at, empty & ~kept))
    return at[kept]


def _compute_q(rate: Rate, at: Points, *, of_mu: bool) -> tuple[Array, Array]:
    """q, which is NaN where the year leaves the range, and where it is exactly 1.

    A fault is told on the scale that the entry gives.
    """
    q = rate.lookup("q", at)
    if (wrong := ~((q >= 0) & (q <= 1))).any():
        end = rate.clocks.later(at[wrong], _NEARLY_A_YEAR)
        leaves = ~rate.domain.holds(end) | rate.gaps(end) & (len(at.axes) > 1 or np.any(at.age % 1))
        if of_mu:
            _check_within_years(rate, at[q < 0])
        rate.q(at[wrong][~leaves | ~np.isnan(q[wrong])])
    certain = q == 1
    if certain.any():
        certain[certain] = np.isinf(rate.raw_hazard(at[certain], 1.0))
    return np.where(certain, q, np.minimum(q, _BELOW_ONE)), certain


def _check_within_years(rate: Rate, at: Points) -> None:
    """A formula may be valid at each whole age and negative in between."""
    rate.mu(rate.clocks.later(at[..., None], np.array([0.25, 0.5, 0.75, _NEARLY_A_YEAR])))


def _compute_limits(mu: Array, se: Array, log_normal: bool) -> tuple[Array, Array]:
    """95% on the log scale. A law's error can exceed its mu, and then sets the scale itself."""
    size = np.maximum(mu if log_normal else np.fmax(mu, se), 1e-300)
    reach = np.minimum(Z_95 * se / size, _WIDEST_LOG_BAND)
    lower = np.where(size == mu, mu * np.exp(-reach), mu + size * np.expm1(-reach))
    return np.maximum(lower, 0), mu + size * np.expm1(reach)


def _compute_limits_of_q(rate: Rate, at: Points, q: Array) -> tuple[Array, Array]:
    """From the band of the year's hazard, within which the errors of mu are taken to move as one.

    The year is read at its middle; in each half, if the table starts at birth; or in each month,
    if the table is finer than years.
    """
    known = ~np.isnan(q)
    if not known.any():
        return q, q
    is_finer = any(np.any(values % 1) for values in at.axes.values())
    count = _MONTHS if is_finer else 2 if at.age.min() == 0 else 1
    within = rate.clocks.later(at[known][..., None], (np.arange(count) + 0.5) / count)
    hazard, relative_se = -np.log1p(-q), np.full(q.shape, np.nan)
    mu = rate.raw_mu(within).sum(axis=-1)
    relative_se[known] = rate.raw_se(within).sum(axis=-1) / np.where(mu > 0, mu, np.nan)
    lower, upper = _compute_limits(hazard, hazard * relative_se, rate.log_normal)
    return -np.expm1(-lower), -np.expm1(-upper)


def _publish_life_table(
    rows: Rows, segment: Segment, rate: Rate, grids: Mapping[str, Array]
) -> None:
    with np.errstate(all="ignore"):
        table = build_life_table(rate, grids)
    if not len(table.q):
        raise InputError(f"life_table: the rate covers {rate.domain}, and no whole year of it.")
    survivors, years = table.survivors, table.expectation_years
    rows.add(
        "life_tables",
        segment,
        **rate.label_points(table.at),
        q=table.q,
        l=survivors,
        d=survivors * table.q,
        e=years,
    )
    if np.isnan(years).all():
        text = "The life table does not close, so it has no e. Give the rate a `closing_age`."
        rows.note(segment, "caution:table_does_not_close", text)
