"""Prevalence: the shares of the living in each state, by exact age and perhaps by year."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..rates.domain import Domain, Points
from ..variation import Z_95, Variation, draw_standard_normals
from .curve import ShareCurve, prepend_healthy
from .setting_formula import SettingFormula

DEAD = "dead"
"""The state that a model adds to those of its prevalence."""
ROUNDING = 1e-13
"""How far arithmetic alone may carry a share or a probability out of 0 to 1."""
_STEP = 1e-4


@dataclass(frozen=True, kw_only=True)
class Prevalence(ABC):
    """Graduated or given, in one segment. States run from healthy to most severe."""

    name: str
    states: tuple[str, ...]
    domain: Domain

    @abstractmethod
    def raw_shares(self, at: Points) -> Array:
        """Shares on a last axis of states, with no check of range or validity."""

    @property
    @abstractmethod
    def uncertain(self) -> bool:
        """Whether draws differ from the best estimate."""

    @abstractmethod
    def under(self, variation: Variation) -> "Prevalence": ...

    def standard_error(self, measure: Callable[["Prevalence"], Array]) -> Array | None:
        """The sampling error of any smooth function of the shares; None if there is no sample."""
        return None

    def lookup(self, at: Points) -> Array:
        """Shares inside the range. They add to 1, but some may be negative."""
        if self.domain.year is not None and at.year is None:
            raise InputError(f"'{self.name}' depends on year, and none is given. Set `year`.")
        if (outside := ~self.domain.holds(at)).any():
            raise InputError(
                f"'{self.name}' covers {self._describe_range()}, but is needed at "
                f"{at.describe(outside)}. "
                f"Narrow the range that uses it, or widen the range of '{self.name}'."
            )
        return self.raw_shares(at)

    def shares(self, at: Points) -> Array:
        """Valid shares, after a leading axis of draws under a `Variation` that has several."""
        shares = self.lookup(at)
        if fault := find_invalid_shares(self.states, shares, at):
            raise InputError(
                f"{fault}. Correct the formulas (a percentage needs / 100), or narrow `ages`."
            )
        return np.clip(shares, 0, 1)

    def band(self, at: Points) -> tuple[Array, Array] | tuple[None, None]:
        """The 95% band of each share, by the delta method on its log odds."""
        if (se := self.standard_error(lambda varied: varied.raw_shares(at))) is None:
            return None, None
        shares = self.shares(at)
        spread = shares * (1 - shares)
        factor = np.exp(np.minimum(Z_95 * se / np.where(spread > 0, spread, np.inf), 300))
        lower, upper = (shares * f / (shares * f + (1 - shares)) for f in (1 / factor, factor))
        return lower, upper

    def _describe_range(self) -> str:
        year = self.domain.year
        if year is None or not year.bounded:
            return str(self.domain)
        return f"{Domain(self.domain.age)}, from {year.start:g} to {year.end:g}"


def find_invalid_shares(states: tuple[str, ...], shares: Array, at: Points) -> str:
    """What is wrong at the first point with a share outside 0 to 1, or else nothing."""
    if not (wrong := shares.min(axis=-1) < -ROUNDING).any():
        return ""
    return f"at {at.describe(wrong)}, {explain_invalid_shares(states, shares[wrong][0])}"


def explain_invalid_shares(states: tuple[str, ...], shares: Array) -> str:
    grade = 1 + int(np.argmin(shares[1:]))
    if shares[grade] < -ROUNDING:
        return f"the share of '{states[grade]}' is negative ({shares[grade]:.4g})"
    return f"the shares other than '{states[0]}' add to {1 - shares[0]:.4g}, which is over 1"


@dataclass(frozen=True, kw_only=True)
class GivenPrevalence(Prevalence):
    """A formula for each state but the first, which takes the remainder."""

    grades: tuple[SettingFormula, ...]

    def raw_shares(self, at: Points) -> Array:
        values = np.broadcast_arrays(*(grade.value(at) for grade in self.grades))
        return prepend_healthy(np.stack(values, axis=-1))

    @property
    def uncertain(self) -> bool:
        return any(grade.uncertain for grade in self.grades)

    def under(self, variation: Variation) -> Prevalence:
        return replace(self, grades=tuple(grade.under(variation) for grade in self.grades))


@dataclass(frozen=True, kw_only=True)
class FittedPrevalence(Prevalence):
    """A curve for each survey. Between surveys, the shares at an age change linearly."""

    curves: Mapping[float | None, ShareCurve]
    """The survey's year, rising -> its curve. A lone survey has no year."""
    seed: str

    def raw_shares(self, at: Points) -> Array:
        each = [curve.shares(at.age) for curve in self.curves.values()]
        if at.year is None or len(each) == 1:
            return each[0]
        years = np.array(list(self.curves), float)
        weights = (np.interp(at.year, years, unit)[..., None] for unit in np.eye(len(years)))
        return np.sum([w * shares for w, shares in zip(weights, each, strict=True)], axis=0)

    @property
    def uncertain(self) -> bool:
        return sum(self._shock_counts) > 0

    def under(self, variation: Variation) -> Prevalence:
        if variation.draws is None:
            return self
        return self._apply_shocks(
            draw_standard_normals(self.seed, variation.draws, sum(self._shock_counts))
        )

    def standard_error(self, measure: Callable[[Prevalence], Array]) -> Array | None:
        if not self.uncertain:
            return None
        steps = _STEP * np.eye(sum(self._shock_counts))
        slopes = (measure(self._apply_shocks(steps)) - measure(self._apply_shocks(-steps))) / (
            2 * _STEP
        )
        return np.sqrt(np.sum(slopes**2, axis=0))

    @property
    def _shock_counts(self) -> list[int]:
        return [curve.root.shape[-1] for curve in self.curves.values()]

    def _apply_shocks(self, shocks: Array) -> "FittedPrevalence":
        own = np.split(shocks, np.cumsum(self._shock_counts)[:-1], axis=-1)
        pairs = zip(self.curves.items(), own, strict=True)
        return replace(
            self, curves={year: curve.apply_shocks(part) for (year, curve), part in pairs}
        )
