"""The Lee-Carter model, log mu(x, t) = a(x) + b(x) k(t), with k a random walk with drift.

It is fitted by Poisson likelihood, with b summing to 1 and k to 0.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...errors import FitError
from ..arrays import Array
from ..variation import standard_normals

FEWEST_YEARS = 5
MOST_YEARS_AHEAD = 300
_MOST_ROUNDS = 2_000
_SETTLED = 1e-11


@dataclass(frozen=True)
class LeeCarter:
    """Errors and draws cover the future of k, its drift included, and not a and b."""

    ages: Array
    """The centre of each cell. b is linear between them and level beyond."""
    years: Array
    a: Array
    b: Array
    k: Array
    log_average: Array
    """By age: the log of the exposure-weighted mean of exp(b k)."""

    @classmethod
    def fit(cls, ages: Array, years: Array, events: Array, exposure: Array) -> "LeeCarter":
        """`events` and central `exposure` are by age and year."""
        _check(ages, years, events)
        a, b, k = _maximum(events, exposure)
        a, b, k = a + b * k.mean(), b / b.sum(), (k - k.mean()) * b.sum()
        average = np.sum(exposure * np.exp(np.outer(b, k)), axis=1) / exposure.sum(axis=1)
        return cls(ages, years, a, b, k, np.log(average))

    @classmethod
    def restore(cls, definition: dict[str, Any]) -> "LeeCarter":
        return cls(*(np.array(definition[field.name]) for field in fields(cls)))

    def definition(self) -> dict[str, Any]:
        return {"kind": "lee_carter"} | {name: v.tolist() for name, v in vars(self).items()}

    @property
    def drift(self) -> float:
        return float((self.k[-1] - self.k[0]) / self._span)

    @property
    def volatility(self) -> float:
        """The standard deviation of one year's step in k."""
        gaps = np.diff(self.years)
        steps = np.diff(self.k) - self.drift * gaps
        return float(np.sqrt(np.sum(steps**2 / gaps) / (len(gaps) - 1)))

    def trend_se(self, events: Array) -> Array:
        """By age: the standard error that b gives to the yearly fall in log mu, for a known k."""
        mean = events @ self.k / events.sum(axis=1)
        information = np.sum(events * (self.k - mean[:, None]) ** 2, axis=1)
        return abs(self.drift) / np.sqrt(np.maximum(information, 1e-300))

    def log_factor(
        self,
        age: Array,
        year: Array,
        base_year: float | None,
        seed: str | None = None,
        draws: int | Array | None = None,
    ) -> Array:
        """The log of mu in whole `year` over mu in the base year, or over the average."""
        b, k = np.interp(age, self.ages, self.b), self._index(year, seed, draws)
        if base_year is None:
            return b * k - np.interp(age, self.ages, self.log_average)
        return b * (k - self._index(np.full(year.shape, base_year), seed, draws))

    def log_se(self, age: Array, year: Array, base_year: float | None) -> Array:
        """|b| * volatility * sqrt(h + h^2 / years observed), for h years of forecast."""
        ahead = np.abs(self._ahead(year) - self._ahead(np.array(base_year or 0.0)))
        spread = self.volatility * np.sqrt(ahead + ahead**2 / self._span)
        return np.abs(np.interp(age, self.ages, self.b)) * spread

    @property
    def _span(self) -> float:
        return float(self.years[-1] - self.years[0])

    def _ahead(self, year: Array) -> Array:
        return np.clip(year - self.years[-1], 0, MOST_YEARS_AHEAD)

    def _index(self, year: Array, seed: str | None, draws: int | Array | None) -> Array:
        ahead = self._ahead(year)
        k = np.interp(year, self.years, self.k) + self.drift * ahead
        if seed is None or draws is None:
            return k
        steps = standard_normals(seed, draws, MOST_YEARS_AHEAD + 1)
        walk = np.cumsum(steps + steps[..., :1] / np.sqrt(self._span), axis=-1)
        return k + self.volatility * (walk - walk[..., :1])[..., ahead.astype(int)]


def _check(ages: Array, years: Array, events: Array) -> None:
    if len(years) < FEWEST_YEARS:
        raise FitError(
            f"Lee-Carter needs {FEWEST_YEARS} calendar years or more, and the data have "
            f"{len(years)}. Widen the improvement's `fit_years`, use a longer source, or give "
            "a `scale`."
        )
    if len(thin := ages[np.count_nonzero(events, axis=1) < 3]):
        raise FitError(
            f"Lee-Carter needs events in three years or more at every age, and age "
            f"{np.floor(thin[0]):g} has fewer. Narrow the improvement's `fit_ages`."
        )
    if len(empty := years[~events.any(axis=0)]):
        raise FitError(f"the year {empty[0]:g} has no events. Leave it out of `fit_years`.")


def _maximum(events: Array, exposure: Array) -> tuple[Array, Array, Array]:
    """Newton steps on a, k and b in turn."""
    a = np.log(events.sum(axis=1) / exposure.sum(axis=1))
    b, k = np.ones(len(a)), np.log(events.sum(axis=0) / (np.exp(a) @ exposure))

    def expected() -> Array:
        return exposure * np.exp(a[:, None] + np.outer(b, k))

    for _ in range(_MOST_ROUNDS):
        before = a[:, None] + np.outer(b, k)
        a = a + np.log(events.sum(axis=1) / expected().sum(axis=1))
        k = k + np.clip(b @ (events - expected()) / (b**2 @ expected()), -1, 1)
        a, k = a + b * k.mean(), k - k.mean()
        if np.abs(k).max() > _SETTLED:
            b = b + np.clip((events - expected()) @ k / (expected() @ k**2), -1, 1)
        if np.abs(a[:, None] + np.outer(b, k) - before).max() < _SETTLED:
            return a, b, k
    raise FitError(
        "the Lee-Carter fit does not converge, as the data show no common trend. "
        "Use a larger source, or give the improvement as a `scale`."
    )
