"""A rate's rows in `rates`."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...study.rates import RateEntry
from ...transforms.arrays import Array
from ...transforms.rates.domain import Points
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from ...transforms.variation import Z_95
from ...warehouse.rows import Rows

_BELOW_ONE = np.nextafter(1.0, 0.0)
Values = Sequence[float] | Array


def publish(rows: Rows, segment: Segment, rate: Rate, entry: RateEntry) -> None:
    """Publish a rate over its own range. One that has no bounds waits for `publish_given`."""
    if all(span.bounded for span in rate.domain.axes.values()):
        _publish(rows, segment, rate, entry, {})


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
        _publish(rows, segment, rate, entry, grids)


def _publish(
    rows: Rows, segment: Segment, rate: Rate, entry: RateEntry, used: Mapping[str, Array]
) -> None:
    known = {axis: np.array(grid) for axis, grid in entry.grids.items()} | dict(used)
    grids = {axis: known[axis] if axis in known else rate.grid(axis) for axis in rate.domain.axes}
    mesh = np.meshgrid(*grids.values(), indexing="ij")
    at = Points(**{axis: values.ravel() for axis, values in zip(grids, mesh, strict=True)})
    q = rate.lookup("q", at)
    known_q = ~np.isnan(q)
    rate.q(Points(**{axis: values[known_q] for axis, values in at.axes.items()}))
    mu, se = rate.mu(at), rate.raw_se(at)
    spread = np.exp(Z_95 * se / np.where(mu > 0, mu, np.nan))
    mu = np.where(q == 1, np.nan, mu)
    rows.add(
        "rates",
        segment,
        **at.axes,
        mu=mu,
        q=q,
        se=se,
        lower=mu / spread,
        upper=mu * spread,
        origin=rate.origin(at),
    )
