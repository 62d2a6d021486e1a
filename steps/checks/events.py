"""Checks on each source's events: their level, and any year or segment that is short of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...ingest.types.vocabulary import speaks_of_deaths
from ...transforms.arrays import Array
from ...transforms.cells import Cells
from ...transforms.goodness.shortfalls import find_odd_years, find_short_groups, standardise_events
from .caution import BuiltStudy, Caution

HEAVIEST_MORTALITY, LIGHTEST_MORTALITY = 50.0, 1 / 25
"""As multiples of `_guess_mortality`. Real groups, from annuitants to the sick, lie within."""
MOST_EVENTS_A_YEAR = 12.0
"""For events of an unknown kind, over all durations."""
LEAST_SHARE_OF_DEATHS, LEAST_SHARE_OF_EVENTS = 0.25, 0.1
"""Of what a segment would have at the others' rates. Lapses differ more than deaths do."""
_MOST_CAUTIONS = 10


def check_events_against_exposure(built: BuiltStudy) -> Iterator[Caution]:
    for source in built.frames["sources"].to_dict("records"):
        name = source["name"]
        first: Cells = next(iter(built.values[name].items.values()))
        if source["kind"] not in ("counts", "records") or "exposure" not in first.measures:
            continue
        causes = [m.removeprefix("events:") for m in first.measures if m.startswith("events:")]
        for cause in _list_causes_in_use(built, name, causes) or [""]:
            are_deaths = speaks_of_deaths(cause) if cause else source["counts_deaths"] is True
            counts = _EventCounts(built, name, cause, are_deaths, source["kind"] == "records")
            if counts.events.any():
                found = list(counts.check_level()) or [
                    *counts.check_years(),
                    *counts.check_segments(),
                ]
                yield from found[:_MOST_CAUTIONS]


def _list_causes_in_use(built: BuiltStudy, name: str, causes: list[str]) -> list[str]:
    named = [getattr(user, "event", ()) for user in built.list_users(name)]
    if named and all(named):
        return [cause for cause in causes if any(cause in events for events in named)]
    return causes


def _guess_mortality(age: Array) -> Array:
    """A rough mu for people in general, good only for its order of size."""
    return 0.0005 + 0.01 * (age < 1) + np.minimum(0.00003 * np.exp(0.095 * age), 0.7)


@dataclass(frozen=True)
class _EventCounts:
    """The events of one cause, in all the cells of a source."""

    built: BuiltStudy
    name: str
    cause: str
    are_deaths: bool
    from_records: bool

    def check_level(self) -> Iterator[Caution]:
        """Exposure in thousands or in days gives a level that no real group has."""
        exposure, events = self._by_segment(self.exposure), self._by_segment(self.events)
        first = self._cells[0]
        if self.are_deaths and first.has_age:
            ages = self._stack("age_from")
            if first.conventions.age_is == "entry":
                ages = ages + self._stack("duration_from")
            usual = self._by_segment(self.exposure * _guess_mortality(ages))
            high = np.maximum(HEAVIEST_MORTALITY * usual, 0.1 * exposure)
            high = np.minimum(high, 1.5 * exposure)
            if self.from_records or first.state is not None:  # The very sick die that fast.
                high = MOST_EVENTS_A_YEAR * exposure
            low = LIGHTEST_MORTALITY * usual
        elif first.duration_from is None and first.state is None:
            high, low = MOST_EVENTS_A_YEAR * exposure, 0 * exposure
        else:
            return
        too_high = events > high + 4 * np.sqrt(high) + 4
        if too_high.all() or events.sum() < low.sum() - 4 * np.sqrt(low.sum()):
            yield self._describe_level("", events.sum(), exposure.sum(), bool(too_high.all()))
            return
        for place in np.flatnonzero(too_high):
            yield self._describe_level(self._labels[place], events[place], exposure[place], True)

    def _describe_level(self, label: str, events: float, exposure: float, high: bool) -> Caution:
        if self.from_records:
            fix = "Check `age_unit`, `follow_up_unit` and which values are taken as events."
        elif high:
            fix = "If exposure is in thousands, multiply it out with `sql`; or swap the columns."
        else:
            fix = "If exposure is in days or months, or the deaths in thousands, convert them."
        text = (
            f"There are {events:,.0f} {self._noun} in {exposure:,.0f} years of exposure, or "
            f"{events / max(exposure, 1e-9):.3g} a year, which is too {'many' if high else 'few'} "
            f"to believe. {fix}"
        )
        return Caution(self.name, label, "events_out_of_proportion", text)

    def check_years(self) -> Iterator[Caution]:
        """In the whole source, and then in each segment for the years that are not yet named."""
        if self._cells[0].year is None:
            return
        years, year = np.unique(np.floor(self._stack("year")), return_inverse=True)
        expected = standardise_events(self.events, self.exposure, self._stratum, self._segment)
        actual, usual = np.zeros((2, len(self._labels), len(years)))
        np.add.at(actual, (self._segment, year), self.events)
        np.add.at(usual, (self._segment, year), expected)
        used = np.isin(years, self._list_years_in_use(years))
        years, actual, usual = years[used], actual[:, used], usual[:, used]
        whole = find_odd_years(actual.sum(axis=0)[None], usual.sum(axis=0)[None])[0]
        if (odd := ~np.isnan(whole)).any():
            yield self._describe_years("", years[odd], actual.sum(axis=0)[odd], whole[odd])
        if len(self._labels) > 1:
            years, actual, usual = years[~odd], actual[:, ~odd], usual[:, ~odd]
            due = find_odd_years(actual, usual)
            for place in np.flatnonzero(~np.isnan(due).all(axis=1)):
                odd = ~np.isnan(due[place])
                own = years[odd], actual[place, odd], due[place, odd]
                yield self._describe_years(self._labels[place], *own)

    def _list_years_in_use(self, years: Array) -> list[float]:
        """A year that every user leaves out can do no harm."""
        used: set[float] = set()
        for user in self.built.list_users(self.name) or [None]:
            weights = getattr(user, "year_weights", {})
            unweighted = {float(year) for year, weight in weights.items() if not weight}
            used |= set(getattr(user, "fit_years", None) or years.tolist()) - unweighted
        return sorted(used)

    def _describe_years(self, label: str, years: Array, actual: Array, due: Array) -> Caution:
        keys = "`window_start` or `window_end`" if self.from_records else "`where` or `fit_years`"
        gap = "missing or only partly reported, the rates are too low"
        if actual.sum() > due.sum():
            gap = "counted twice, or part of the exposure is missing, the rates are too high"
        shown = ", ".join(f"{year:.0f}" for year in years)
        text = (
            f"In {shown if len(years) < 6 else f'{years[0]:.0f} to {years[-1]:.0f}'} there are "
            f"{actual.sum():,.0f} {self._noun}, where the nearest years suggest about "
            f"{due.sum():,.0f}. If they are {gap}: mend the data, or narrow them with {keys}."
        )
        return Caution(self.name, label, "events_by_year", text)

    def check_segments(self) -> Iterator[Caution]:
        expected = standardise_events(self.events, self.exposure, self._stratum)
        actual = self._by_segment(self.events)
        share = LEAST_SHARE_OF_DEATHS if self.are_deaths else LEAST_SHARE_OF_EVENTS
        due = find_short_groups(actual, self._by_segment(expected), share)
        for place in np.flatnonzero(~np.isnan(due)):
            text = (
                f"It has {actual[place]:,.0f} {self._noun}, where the other segments' rates would "
                f"give about {due[place]:,.0f}. If some are missing, or stand under another "
                "label, its rates are too low: mend the data, or leave it out with `where`."
            )
            yield Caution(self.name, self._labels[place], "events_by_segment", text)

    @property
    def _noun(self) -> str:
        return "deaths" if self.are_deaths else f"'{self.cause}' events" if self.cause else "events"

    @cached_property
    def _cells(self) -> list[Cells]:
        return list(self.built.values[self.name].items.values())

    @cached_property
    def _labels(self) -> list[str]:
        return [segment.label for segment in self.built.values[self.name].items]

    @cached_property
    def events(self) -> Array:
        measure = f"events:{self.cause}" if self.cause else "events"
        return np.concatenate([cells.measures[measure] for cells in self._cells])

    @cached_property
    def exposure(self) -> Array:
        return np.concatenate([cells.measures["exposure"] for cells in self._cells])

    @cached_property
    def _segment(self) -> Array:
        return np.repeat(np.arange(len(self._cells)), [len(c.age_from) for c in self._cells])

    @cached_property
    def _stratum(self) -> Array:
        """Numbers each combination of age, duration and state."""
        axes = ("age_from", "duration_from", "state")
        places = {a: self._stack(a) for a in axes if getattr(self._cells[0], a) is not None}
        return pd.DataFrame(places).groupby(list(places), dropna=False).ngroup().to_numpy()

    def _stack(self, coordinate: str) -> Array:
        return np.concatenate([getattr(cells, coordinate) for cells in self._cells])

    def _by_segment(self, values: Array) -> Array:
        return np.bincount(self._segment, values)
