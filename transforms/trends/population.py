"""The data that a trend is fitted to: deaths and exposure, by age and calendar year."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..graduation.experience import Experience
from ..rates.cell_totals import locate_centres
from ..rates.domain import describe_ages


@dataclass(frozen=True, kw_only=True)
class Population:
    """Tables have a row for each age and a column for each year. An absent cell has no exposure."""

    age_starts: Array
    age_ends: Array
    """Exact ages. The last is infinite for an open band."""
    years: Array
    deaths: Array
    exposure: Array
    """Central, in years."""
    year_weights: Array
    clip_cohorts: int = 0
    """So many of the oldest cohorts, and of the youngest, have no weight."""
    group: "Population | None" = None
    """The sum of this population and those whose trend it shares."""

    @classmethod
    def tabulate(cls, experience: Experience) -> "Population":
        """Lay out the exposed cells of an experience by age and year, all at full weight."""
        experience = experience.convert_exposure(initial=False)
        if np.any(experience.bounds["year"][0] % 1):
            raise InputError("a trend needs whole calendar years.")
        cells = experience.exposed
        starts, ends = (edge[cells] for edge in experience.bounds["age"])
        _, first, age = np.unique(locate_centres(starts, ends), True, True)
        years, year = np.unique(experience.bounds["year"][0][cells], return_inverse=True)
        deaths, exposure = np.zeros((2, len(first), len(years)))
        np.add.at(deaths, (age, year), experience.events[cells])
        np.add.at(exposure, (age, year), experience.exposure_years[cells])
        return cls(
            age_starts=starts[first],
            age_ends=ends[first],
            years=years,
            deaths=deaths,
            exposure=exposure,
            year_weights=np.ones(len(years)),
        )

    @cached_property
    def ages(self) -> Array:
        """The centre of each row."""
        return locate_centres(self.age_starts, self.age_ends)

    @property
    def has_single_ages(self) -> bool:
        return bool(np.all(self.age_ends - self.age_starts <= 1))

    @cached_property
    def mesh(self) -> tuple[Array, Array]:
        """Each cell's age and year."""
        age, year = np.meshgrid(self.ages, self.years, indexing="ij")
        return age, year

    @cached_property
    def weights(self) -> Array:
        """Each cell's weight in the likelihood."""
        cohort, clip = find_cohorts(*self.mesh), self.clip_cohorts
        weights = (self.exposure > 0) * self.year_weights
        if not clip:
            return weights
        seen = cohort[weights > 0]
        return weights * ((cohort >= seen.min() + clip) & (cohort <= seen.max() - clip))

    @cached_property
    def log_levels(self) -> Array:
        """By year: the log of its deaths over those expected at each age's average rate."""
        exposure = np.maximum(self.exposure @ self.year_weights, 1e-300)
        average = self.deaths @ self.year_weights / exposure
        with np.errstate(all="ignore"):
            return np.log(self.deaths.sum(axis=0) / (average @ self.exposure))

    def fill_years(self) -> "Population":
        """With an empty column, of no weight, for each year that is absent between others."""
        years = np.arange(self.years[0], self.years[-1] + 1)
        spread = self.years[:, None] == years
        return replace(
            self,
            years=years,
            deaths=self.deaths @ spread,
            exposure=self.exposure @ spread,
            year_weights=self.year_weights @ spread,
        )

    def cut_after(self, year: float) -> "Population":
        """What was known at the end of a year."""
        kept = self.years <= year
        return replace(
            self,
            years=self.years[kept],
            deaths=self.deaths[:, kept],
            exposure=self.exposure[:, kept],
            year_weights=self.year_weights[kept],
            group=self.group and self.group.cut_after(year),
        )


def find_cohorts(age: Array, year: Array) -> Array:
    """The year less the whole age. Those in a cell were born in that year or the one before."""
    return year - np.floor(age)


def describe_years(years: Iterable[float]) -> str:
    """Such as "years 1990-1992, 2020"."""
    return describe_ages(years).replace("age", "year")
