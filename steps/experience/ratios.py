"""One view's ratios of actual to expected, with their limits and credibility."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...transforms.arrays import Array
from ...transforms.credibility import (
    BuhlmannStraub,
    estimate_buhlmann_straub,
    find_count_limits,
    weigh_by_limited_fluctuation,
)
from .book import Book, Weighted
from .settings import ExperienceEntry


@dataclass(frozen=True)
class ViewRatios:
    """One view, on one basis and by one weight."""

    entry: ExperienceEntry
    book: Book
    level: Array
    """Each cell's level in the view, from 0."""
    weighted: Weighted
    rates: Array | None
    """The basis's rate in each cell, if there is a basis."""

    def tabulate_crude(self) -> dict[str, Array]:
        exposure, actual = self._sum(self.weighted.exposure), self._sum(self.weighted.actual)
        lower, upper = self._limits
        return {
            "exposure": exposure,
            "events": self._sum(self.book.lives.actual),
            "actual": actual,
            "crude": _divide(actual, exposure),
            "crude_lower": _divide(lower, exposure),
            "crude_upper": _divide(upper, exposure),
        }

    def tabulate_ratios(self, is_total: bool) -> dict[str, Array]:
        actual, expected = self._sum(self.weighted.actual), self._sum(self._expected)
        ratio, (lower, upper) = _divide(actual, expected), self._limits
        if self.buhlmann_straub is not None:
            credibility, prior = self.buhlmann_straub.credibility, self.buhlmann_straub.collective
        else:
            credibility = np.where(expected > 0, self._weigh_by_fluctuation(), 0)
            prior = 1.0 if is_total else float(_divide(actual.sum(), expected.sum()))
        return {
            "expected": expected,
            "ratio": ratio,
            "lower": _divide(lower, expected),
            "upper": _divide(upper, expected),
            "credibility": credibility,
            "credible_ratio": credibility * np.nan_to_num(ratio) + (1 - credibility) * prior,
        }

    @cached_property
    def buhlmann_straub(self) -> BuhlmannStraub | None:
        """None if it is not asked for, or if the view has too few levels or years for it."""
        if self.entry.credibility != "buhlmann_straub":
            return None
        years, period = np.unique(self.book.bounds["year"][0], return_inverse=True)
        shape = (self.level.max() + 1, len(years))
        actual, expected = np.zeros(shape), np.zeros(shape)
        np.add.at(actual, (self.level, period), self.weighted.actual)
        np.add.at(expected, (self.level, period), self._expected)
        return estimate_buhlmann_straub(actual, expected)

    def _weigh_by_fluctuation(self) -> Array:
        lives, amounts = self._sum(self.book.lives.exposure), self._sum(self.weighted.exposure)
        spread = _divide(lives * self._sum(self.weighted.squared_exposure), amounts**2)
        return weigh_by_limited_fluctuation(
            self._sum(self.book.lives.actual) / self.entry.variance_factor,
            self.entry.full_credibility_events,
            np.nan_to_num(spread, nan=1.0),
        )

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        """Of the actual events. Amounts are scaled to a count with the same relative variance.

        The scale is the amounts' mean square over their mean, among the lives expected to claim.
        """
        risk = 1.0 if self.rates is None else np.maximum(self.rates, 1e-12)
        mean_square = self._sum(risk * self.weighted.squared_exposure)
        size = _divide(mean_square, self._sum(risk * self.weighted.exposure))
        scale = np.nan_to_num(size, nan=1.0) * self.entry.variance_factor
        lives = self._sum(self.weighted.exposure) / scale if self.book.initial else None
        count = self._sum(self.weighted.actual) / scale
        lower, upper = find_count_limits(count, self.entry.level, lives)
        return lower * scale, upper * scale

    @property
    def _expected(self) -> Array:
        assert self.rates is not None
        return self.rates * self.weighted.exposure

    def _sum(self, by_cell: Array) -> Array:
        return np.bincount(self.level, by_cell)


def _divide(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)
