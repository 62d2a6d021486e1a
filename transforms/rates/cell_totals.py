"""From a source's cells to the cells that a rate is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...errors import InputError
from ..arrays import Array
from ..cells import NUMBER_PREFIX, Cells
from ..graduation.bands import build_experience
from ..graduation.experience import Experience
from ..numerics.likelihood import TINY
from .data_choice import (
    DataChoice,
    flag_fitted_cells,
    flag_places,
    flag_states,
    pool_ultimate,
    select_measures,
)
from .domain import SLACK, Bounds, Clocks, Points, flag_cells_within, get_labelled_bounds
from .rate import Rate

_HAIR = 2.0**-23
"""A power of two, so that age less duration is unchanged when it is added to both."""
_NEARLY_ALL = 1 - 1e-6
_ROUGH_BAND_YEARS = 10


@dataclass(frozen=True, kw_only=True)
class CellTotals:
    """Cells by the rate's own axes, sorted by age within duration within year."""

    labels: Bounds
    bounds: Bounds
    """Exact starts and ends."""
    events: Array
    exposure: Array
    to_counts: Array
    """Turns amounts into counts with the same relative variance: sum(a) / sum(a^2) of exposure."""
    counted_events: Array
    counted_exposure: Array
    """These two are by lives, even where the others are by amounts."""
    by_amounts: bool
    initial: bool
    period_years: Array
    """The time for which initial exposure is at risk: a year, or a shorter band of durations."""
    used: Array
    crude: Array
    """Flags the cells that are kept as observed. They are not among those used."""
    numbers: dict[str, Array]
    """Each cell's value of the numbers that the choice names."""
    member: Array
    """The cell into which each of the source's cells was summed."""
    member_exposure: Array
    member_centres: dict[str, Array]
    """On the axes that were summed out."""
    clocks: Clocks
    """Of the cells' ages."""
    open_duration: float
    """Where an open band of durations starts among the data used. Infinite if there is none."""

    @classmethod
    def of(cls, cells: Cells, choice: DataChoice) -> "CellTotals":
        labels = get_labelled_bounds(cells)
        bounds = labels | {"age": cells.exact_ages()}
        if not cells.has_age and "age" not in choice.axes:
            del labels["age"], bounds["age"]
        if missing := [a for a in (*choice.axes, *choice.grids) if a not in labels]:
            axes = ", ".join(f'"{axis}"' for axis in labels)
            raise InputError(
                f"the source has no {missing[0]}. Name its column in the source's `columns`; "
                f"or write over = [{axes}], and remove any `fit_{missing[0]}s`."
            )
        measures = select_measures(cells, choice)
        measures += select_measures(cells, replace(choice, amounts=False))[:2]
        exposure = measures[1]
        kept = flag_states(cells, choice.states)
        if choice.entry_ages and {"age", "duration"} <= {*labels} and "duration" not in choice.axes:
            labels["age"] = bounds["age"] = _convert_to_attained(bounds)
        for axis in choice.grids.keys() - set(choice.axes):
            kept &= flag_cells_within(*labels[axis], choice.grids[axis])
        if not kept.any():
            raise InputError("no cell lies within `fit_durations` and `fit_years`. Widen them.")
        periods = _measure_periods(cells)[kept]
        if choice.select_years is not None and choice.pool_ultimate:
            labels["duration"] = bounds["duration"] = pool_ultimate(bounds, choice.select_years)
        numbers = {name: cells.measures[NUMBER_PREFIX + name] for name in choice.numbers}
        keys = [*numbers.values(), *(edge for a in choice.axes for edge in labels[a][::-1])]
        member, first = _number_distinct_rows([key[kept] for key in keys])
        first = np.flatnonzero(kept)[first]
        own = {a: (labels[a][0][first], labels[a][1][first]) for a in choice.axes}
        summed = [np.bincount(member, values[kept]) for values in measures]
        used, open_duration = flag_fitted_cells(own, choice), np.inf
        crude = np.zeros(len(used), bool)
        for axis, places in choice.crude_at.items():
            crude |= used & (summed[1] > 0) & flag_places(*own[axis], places)
        if crude.any() and not (used & ~crude).any():
            raise InputError(
                "crude_at lists every cell, which leaves nothing to fit. For crude rates "
                f'throughout, use method = "glm" with formula = "factor({choice.axes[0]})".'
            )
        if "duration" in bounds:
            start, end = (edge[kept][used[member]] for edge in bounds["duration"])
            open_duration = float(start[np.isinf(end)].min(initial=np.inf))
        return cls(
            labels=own,
            bounds={a: (bounds[a][0][first], bounds[a][1][first]) for a in choice.axes},
            events=summed[0],
            exposure=summed[1],
            to_counts=_scale_to_counts(summed[1], summed[2]),
            initial=cells.conventions.exposure == "initial",
            counted_events=summed[3],
            counted_exposure=summed[4],
            by_amounts=choice.amounts,
            period_years=np.bincount(member, periods * (exposure[kept] + TINY))
            / np.bincount(member, exposure[kept] + TINY),
            used=used & ~crude,
            crude=crude,
            numbers={name: values[first] for name, values in numbers.items()},
            open_duration=open_duration,
            member=member,
            member_exposure=exposure[kept],
            member_centres={a: locate_centres(*b)[kept] for a, b in bounds.items() if a not in own},
            clocks=Clocks("entry" if choice.entry_ages and "duration" in own else "attained"),
        )

    def experience(
        self, cells: Array, variance_factor: float = 1.0, scale: float | None = None
    ) -> Experience:
        """The flagged cells. Events that a cell cannot hold count in the nearest that can.

        A cell with no exposure holds none. On initial exposure a cell holds as many as its lives,
        which late entrants can exceed; the binomial likelihood would then have no maximum.

        Amounts become counts cell by cell, which suits a test. A fit needs one `scale` for all,
        or it would play down the cells that hold large amounts, and miss their total.
        """
        bounds = {axis: (start[cells], end[cells]) for axis, (start, end) in self.bounds.items()}
        numbers = {name: values[cells] for name, values in self.numbers.items()}
        exposure, initial = self.exposure[cells], self.initial and not self.has_short_periods
        most = exposure if self.initial else np.where(exposure > 0, np.inf, 0)
        places = [start for start, _ in bounds.values()]
        places += [_rank_as_shares(values) for values in numbers.values()]
        events = _spill_excess_events(self.events[cells], most, places)
        if self.has_short_periods:
            exposure = self._convert_to_central()[cells]
        scales = self.to_counts[cells] if scale is None else scale
        experience = build_experience(
            bounds,
            events * scales,
            exposure * scales,
            initial=initial,
            variance_factor=variance_factor,
            numbers=numbers,
        )
        if scale is None or not self.by_amounts:
            return experience
        dispersions = np.where(exposure > 0, scale / self.to_counts[cells], 1)
        return replace(experience, dispersions=dispersions)

    @property
    def has_short_periods(self) -> bool:
        return self.initial and bool((self.period_years < 1 - SLACK).any())

    def _convert_to_central(self) -> Array:
        """The years lived by the lives at the start of each period, at a level intensity."""
        q = np.minimum(self.events / np.where(self.exposure > 0, self.exposure, 1), _NEARLY_ALL)
        return self.exposure * self.period_years * scipy.special.exprel(np.log1p(-q))

    def find_cells_of(self, finer: "CellTotals") -> Array:
        """The cell here that holds each cell of the same data, split by numbers."""
        keys = [
            np.concatenate(pair)
            for axis in self.labels
            for pair in zip(self.labels[axis][::-1], finer.labels[axis][::-1], strict=True)
        ]
        return _number_distinct_rows(keys)[0][len(self.events) :]

    def flag_crude_at(self, axis: str, places: Sequence[float]) -> Array:
        return self.crude & flag_places(*self.labels[axis], places)

    def estimate_crude_mu(self) -> tuple[Array, Array]:
        """Each cell's own intensity, and the variance of its logarithm, NaN with no events."""
        with np.errstate(all="ignore"):
            rates, counts = self.events / self.exposure, self.events * self.to_counts
            counts = np.where(counts > 0, counts, np.nan)
            if not self.initial:
                return rates, 1 / counts
            q = np.minimum(rates, 1)
            hazard = -np.log1p(-q)
            return hazard / self.period_years, (q / hazard) ** 2 / ((1 - q) * counts)

    def weigh_amounts(self) -> Array:
        """Over the cells used, the events expected: by lives, by amounts and by their squares.

        A rough rate for each ten years of the first axis is enough, as only their ratios matter.
        """
        used = self.used & (self.counted_exposure > 0)
        starts = next(iter(self.labels.values()))[0][used]
        band = np.unique(starts // _ROUGH_BAND_YEARS, return_inverse=True)[1]
        events, lives = self.counted_events[used], self.counted_exposure[used]
        if not events.any():
            events = lives * 1e-9
        one_event = lives.sum() / events.sum() if len(lives) else 1
        rates = ((np.bincount(band, events) + 1) / (np.bincount(band, lives) + one_event))[band]
        amounts = self.exposure[used]
        return np.array([lives, amounts, amounts / self.to_counts[used]]) @ rates

    def mu_by_part(self, rate: Rate, parts: Points, cell: Array) -> Array:
        """A rate at parts of these cells, averaged by exposure over the axes summed out."""
        extra = [axis for axis in rate.domain.axes if axis in self.member_centres]
        if not extra:
            return _average_across_step(rate, parts)
        order, counts = np.argsort(self.member, kind="stable"), np.bincount(self.member)
        part = np.repeat(np.arange(len(cell)), counts[cell])
        step = np.arange(len(part)) - np.searchsorted(part, part)
        member = order[(np.cumsum(counts) - counts)[cell[part]] + step]
        at = replace(parts[part], **{axis: self.member_centres[axis][member] for axis in extra})
        at, weight = rate.clocks.translate(at, self.clocks), self.member_exposure[member]
        total = np.bincount(part, np.where(weight > 0, _average_across_step(rate, at), 0) * weight)
        return total / np.maximum(np.bincount(part, weight), 1e-300)


def choose_amount_scale(totals: Sequence[CellTotals]) -> float:
    """The one factor that gives the amounts' total the relative variance of a plain count."""
    if not totals[0].by_amounts:
        return 1.0
    _, amounts, squares = np.sum([own.weigh_amounts() for own in totals], axis=0)
    return float(amounts / squares) if squares > 0 else 1.0


def measure_amount_spread(totals: Sequence[CellTotals]) -> float:
    """1 + the squared coefficient of variation of the amounts exposed; and so 1 by lives."""
    columns = (
        np.array([own.counted_exposure, own.exposure, own.exposure / own.to_counts])[:, own.used]
        for own in totals
    )
    lives, amounts, squares = np.hstack(list(columns)).sum(axis=1)
    return float(lives * squares / amounts**2) if totals[0].by_amounts and amounts > 0 else 1.0


def locate_centres(start: Array, end: Array) -> Array:
    """An open band stands at the middle of its first year."""
    return np.where(np.isinf(end), start + 0.5, (start + end) / 2)


def _measure_periods(cells: Cells) -> Array:
    if cells.duration_from is None or cells.duration_to is None:
        return np.ones(len(cells.age_from))
    widths = cells.duration_to - cells.duration_from
    return np.where(widths > 0, np.minimum(widths, 1), 1)


def _rank_as_shares(values: Array) -> Array:
    distinct, rank = np.unique(values, return_inverse=True)
    return rank / max(len(distinct), 1)


def _spill_excess_events(events: Array, most: Array, places: Sequence[Array]) -> Array:
    """Pass each cell's events beyond `most` to the nearest cells that have room."""
    events = events.copy()
    for cell in np.flatnonzero(events > most):
        apart = np.sum([np.abs(place - place[cell]) for place in places], axis=0)
        while events[cell] > most[cell] and (has_room := events < most).any():
            nearest = np.argmin(np.where(has_room, apart, np.inf))
            total = events[cell] + events[nearest]
            events[nearest] = min(total - most[cell], most[nearest])
            events[cell] = total - most[nearest] if events[nearest] == most[nearest] else most[cell]
    return events


def _average_across_step(rate: Rate, at: Points) -> Array:
    """The mean of just before and just after, as lives may cross a table's step at mid-cell."""
    below, above = (rate.lookup("mu", rate.clocks.later(at, side)) for side in (-_HAIR, _HAIR))
    return (np.where(np.isnan(below), above, below) + np.where(np.isnan(above), below, above)) / 2


def _scale_to_counts(exposure: Array, squared: Array) -> Array:
    return np.divide(exposure, squared, out=np.ones(len(exposure)), where=squared > 0)


def _convert_to_attained(bounds: Bounds) -> tuple[Array, Array]:
    if np.isinf(bounds["duration"][1]).any():
        raise InputError(
            "ages at entry and an open band of durations give no attained age. "
            'Use over = ["age", "duration"], or leave that band out with the source\'s `where`.'
        )
    elapsed = locate_centres(*bounds["duration"])
    return bounds["age"][0] + elapsed, bounds["age"][1] + elapsed


def _number_distinct_rows(keys: list[Array]) -> tuple[Array, Array]:
    """Each row's number among the distinct rows, sorted by the last key first, and one of each."""
    order = np.lexsort(keys)
    new = np.ones(len(order), bool)
    new[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    number = np.empty(len(order), int)
    number[order] = np.cumsum(new) - 1
    return number, order[new]
