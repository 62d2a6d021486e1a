"""Each segment's deaths and exposure by age and year, checked and weighted."""

from dataclasses import replace

import numpy as np

from ...errors import InputError, suggest
from ...study.entry import EVERY_KEY
from ...transforms.arrays import Array
from ...transforms.cells import Cells
from ...transforms.rates.cell_totals import CellTotals
from ...transforms.rates.data_choice import DataChoice
from ...transforms.segments import Segment
from ...transforms.trends.population import Population, describe_years
from ..job import Job
from .settings import TrendEntry


class Populations:
    """A job's populations, each read once, and the sum of each group that shares a trend."""

    def __init__(self, job: Job[TrendEntry]) -> None:
        self._job = job
        self._own: dict[Segment, Population] = {}
        self._groups: dict[Segment, Population | None] = {}

    def name_group(self, segment: Segment) -> Segment:
        """The `by` columns that the segment has in common with the rest of its group."""
        linked, by = self._job.entry.linked_keys(), dict(segment.pairs)
        if unknown := [key for key in self._job.entry.across if key not in by]:
            raise InputError(
                f"across: the source is not split by '{unknown[0]}'. {suggest(unknown[0], by)}"
            )
        return segment.without(by if EVERY_KEY in linked else linked)

    def get(self, segment: Segment) -> Population:
        own, group = self._read(segment), self.name_group(segment)
        if not self._job.entry.linked_keys():
            return own
        if group not in self._groups:
            members = (s for s in self._job.segments if self.name_group(s) == group)
            self._groups[group] = _sum_group({member: self._read(member) for member in members})
        return replace(own, group=self._groups[group])

    def _read(self, segment: Segment) -> Population:
        if segment not in self._own:
            entry = self._job.entry
            self._own[segment] = _read_population(entry, self._job.get(entry.source, segment))
        return self._own[segment]


def _read_population(entry: TrendEntry, cells: Cells) -> Population:
    if (kind := cells.conventions.kind) not in ("counts", "records"):
        raise InputError(f"a trend needs deaths and exposure, and '{entry.source}' is a {kind}.")
    if cells.year is None or not cells.has_age:
        raise InputError(
            f"a trend needs data by age and year, and '{entry.source}' lacks one. Name its column "
            "in the source's `columns`; or, for records, give the source split_by_year = true."
        )
    stated = {"age": entry.fit_ages, "year": entry.fit_years}
    choice = DataChoice(
        axes=("age", "year"),
        events=entry.event,
        states=entry.state,
        grids={axis: grid for axis, grid in stated.items() if grid},
        entry_ages=cells.conventions.age_is == "entry",
    )
    totals = CellTotals.of(cells, choice)
    if not totals.exposure[totals.used].any():
        raise InputError("no cell within `fit_ages` and `fit_years` has any exposure.")
    population = Population.tabulate(totals.experience(totals.used))
    weights = _weigh_years(entry, population.years, np.unique(cells.year))
    return replace(population, year_weights=weights, clip_cohorts=entry.clip_cohorts).fill_years()


def _weigh_years(entry: TrendEntry, years: Array, in_source: Array) -> Array:
    """A year may be absent only if the study says so, as its loss would otherwise go unseen."""
    stated = {float(year): weight for year, weight in entry.year_weights.items()}
    wanted = entry.fit_years or np.arange(years[0], years[-1] + 1)
    if missing := [year for year in np.setdiff1d(wanted, years) if stated.get(year) != 0]:
        raise InputError(
            f"the data are missing for {describe_years(missing)}. Supply them, or leave them out "
            f"of `fit_years`, or give no weight, as in year_weights = {{ {missing[0]:g} = 0 }}."
        )
    if strays := [year for year in stated if year not in wanted and year not in in_source]:
        raise InputError(
            f"year_weights: the source has no {describe_years(strays)}. It covers "
            f"{describe_years(in_source)}."
        )
    return np.array([stated.get(year, 1.0) for year in years])


def _sum_group(members: dict[Segment, Population]) -> Population | None:
    (label, first), *others = members.items()
    for segment, other in others:
        for axis in ("ages", "years"):
            if len(odd := np.setxor1d(getattr(first, axis), getattr(other, axis))):
                raise InputError(
                    f"li_lee needs the same {axis} in each segment, but only one of "
                    f"'{label.label}' and '{segment.label}' has {np.floor(odd[0]):g}. "
                    f"Narrow `fit_{axis}`."
                )
    deaths, exposure = np.sum([(each.deaths, each.exposure) for each in members.values()], axis=0)
    return replace(first, deaths=deaths, exposure=exposure) if others else None
