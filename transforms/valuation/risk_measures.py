"""What is read from a distribution: its moments, percentiles, tail means and tail chances."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from ..arrays import Array
from .totals import Total

SECTIONS = 20
"""The equal parts of a simulation whose spread gives its standard errors."""
FEWEST_BEYOND = 10
"""The simulated paths that must lie beyond a percentile for it to be given."""
_ROUNDING = 1e-10


def _check_percentiles(levels: tuple[float, ...]) -> tuple[float, ...]:
    if max(levels, default=1) < 1:
        raise ValueError("these are percentages. Write 99.5% as 99.5")
    return tuple(sorted(set(levels)))


Percentiles = Annotated[
    tuple[Annotated[float, Field(ge=0.001, le=99.999)], ...], AfterValidator(_check_percentiles)
]
USUAL_PERCENTILES = (1.0, 5.0, 10.0, 25.0, 50.0, 75.0, 90.0, 95.0, 99.0, 99.5)


@dataclass(frozen=True)
class RiskMeasures:
    """Columns with one element for each figure."""

    item: Array
    point: Array
    """The percentage of a percentile or tail mean, or the sum that may be exceeded; else NaN."""
    value: Array
    rounding_error: Array
    se: Array | None = None


def measure_risk(
    total: Total, percentiles: Sequence[float], above: Sequence[float]
) -> RiskMeasures:
    items, *numbers = zip(*_list_measures(total, percentiles, above), strict=True)
    return RiskMeasures(np.array(items, dtype=object), *map(np.array, numbers))


def _list_measures(
    total: Total, percentiles: Sequence[float], above: Sequence[float]
) -> Iterator[tuple[str, float, float, float]]:
    amounts, chances = total.amounts, total.probabilities
    size = float(np.abs(amounts).max())
    rounding = total.rounding_error + _ROUNDING * size
    yield "mean", np.nan, total.mean, rounding
    yield "variance", np.nan, max(float(chances @ (amounts - total.mean) ** 2), 0), rounding * size
    below = np.maximum.accumulate(np.cumsum(chances))
    for level in percentiles:
        # A level that a step of the distribution meets exactly must not hang on rounding.
        percentile, tail = amounts[np.searchsorted(below, level / 100 - 1e-9)], 1 - level / 100
        yield "percentile", level, percentile, rounding
        yield "tail_mean", level, percentile + total.mean_excess(percentile) / tail, rounding / tail
    for amount in above:
        chance = chances[amounts > amount + _ROUNDING * size].sum()
        yield "chance_above", amount, min(max(chance, 0), 1), rounding / (size or 1)


def measure_simulated_risk(
    distribute: Callable[[slice], Total],
    paths: int,
    percentiles: Sequence[float],
    above: Sequence[float] = (),
) -> RiskMeasures:
    """`distribute` gives the distribution that some of the paths show."""
    percentiles = [level for level in percentiles if can_resolve(level, paths)]
    whole = measure_risk(distribute(slice(None)), percentiles, above)
    parts = [slice(first, None, SECTIONS) for first in range(SECTIONS)]
    values = [measure_risk(distribute(part), percentiles, above).value for part in parts]
    se = np.std(values, axis=0, ddof=1) / np.sqrt(SECTIONS)
    return RiskMeasures(**vars(whole) | {"se": se * (se > whole.rounding_error)})


def can_resolve(percentile: float, paths: int) -> bool:
    return round(min(percentile, 100 - percentile) / 100 * paths, 6) >= FEWEST_BEYOND


def tally_sample(values: Array) -> Total:
    return Total.from_outcomes(values, np.full(len(values), 1 / len(values)))
