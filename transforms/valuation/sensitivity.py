"""Which parts of its rates a price rests on, by raising each part in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..multistate.continuous import ContinuousModel
from ..rates.domain import SLACK, Points
from ..rates.expression import RateExpression
from ..rates.rate import DerivedRate, Rate
from ..variation import Variation
from .contract import Contract
from .premiums import EquivalencePremium, PresentValues
from .solver import solve_contract

RISE = 0.1
_BAND_YEARS = 10
_OLDEST_BAND = 100
_Weigh = Callable[[str, Array, Array], Array | float]
"""(rate's name, attained ages last birthday, origins) -> the factors on its intensity."""


@dataclass(frozen=True)
class RatePart:
    """The values of one rate that share an origin and a band of its own attained ages."""

    rate: str
    band: int
    origin: str


@dataclass(frozen=True)
class Sensitivity:
    part: RatePart
    first_age: int
    last_age: int
    change: float
    """The relative change in the figure, if the part's intensity is higher by `RISE`."""


def measure_sensitivities(contract: Contract, entry_age: float, item: str) -> list[Sensitivity]:
    """Of one of the figures at entry, to each part of each rate that the contract reads."""
    ages_read: dict[RatePart, set[int]] = {}

    def record_parts(rate: str, ages: Array, origins: Array) -> float:
        for origin in set(origins.tolist()):
            for age in np.unique(ages[origins == origin]).tolist():
                ages_read.setdefault(RatePart(rate, int(_find_band(age)), origin), set()).add(age)
        return 1.0

    value_with = partial(_value_with_weights, contract, np.array([entry_age]), item)
    if not (base := value_with(record_parts, changes_nothing=True)):
        return []
    return [
        Sensitivity(part, min(ages), max(ages), value_with(partial(_raise_part, part)) / base - 1)
        for part, ages in sorted(ages_read.items(), key=lambda pair: (pair[0].rate, min(pair[1])))
    ]


def _value_with_weights(
    contract: Contract, ages: Array, item: str, weigh: _Weigh, changes_nothing: bool = False
) -> float:
    def wrap_rate(rate: Rate, varied: Rate) -> Rate:
        return _WeightedRate.on(rate, on_weighted_parts=varied, weigh=weigh)

    model = contract.model.under(Variation(wrap_rate=wrap_rate))
    if changes_nothing and isinstance(contract.model, ContinuousModel):
        # The cohort scheme lays its grid by probing ages that the contract never reaches.
        model = replace(model, best_estimate=contract.model)
    contract = replace(contract, model=model)
    at_entry = solve_contract(contract, ages).at_entry()
    values = PresentValues.of(contract, at_entry, ages, np.zeros(()))
    return float(EquivalencePremium(contract, values).items()[item][0])


def _raise_part(part: RatePart, rate: str, ages: Array, origins: Array) -> Array:
    inside = (rate == part.rate) & (_find_band(ages) == part.band) & (origins == part.origin)
    return 1 + RISE * inside


def _find_band(ages: Array | int) -> Array:
    return np.minimum(np.asarray(ages) // _BAND_YEARS * _BAND_YEARS, _OLDEST_BAND)


@dataclass(frozen=True, kw_only=True)
class _WeightedRate(DerivedRate):
    """Another rate's intensity, times a factor that differs from point to point.

    Each value counts once. Where a rate is a mere formula on others, they are weighted in its
    place. Elsewhere it is weighted itself, and not also through its standard or its base.
    """

    on_weighted_parts: Rate
    weigh: _Weigh

    def raw_mu(self, at: Points) -> Array:
        # A solver reads just before the end of a year, which an origin would take for the next.
        inside = Points(**{a: v - 2 * SLACK * (v % 1 > 1 - 2 * SLACK) for a, v in at.axes.items()})
        origins, ages = self.base.origin(inside), self.clocks.attained_age(inside)
        if self.clocks.age_is == "attained":
            ages = np.minimum(ages, self.domain.age.end - SLACK)
        own = (origins != "given") | (not self._is_formula_on_rates)
        factors = self.weigh(self.name, np.floor(ages[own]).astype(int), origins[own])
        mu = at.where(own, lambda some: self.base.raw_mu(some.ravel()) * factors)
        return at.where(~own, self.on_weighted_parts.raw_mu, np.reshape(mu, own.shape))

    @property
    def _is_formula_on_rates(self) -> bool:
        root = self.base
        while isinstance(root, DerivedRate):
            root = root.base
        return isinstance(root, RateExpression) and bool(root.rates)
