"""From a fitted entry to its rates: fit, extend, constrain, test and publish."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import Faults
from ...transforms.graduation.experience import Experience
from ...transforms.graduation.grid_curve import GridCurve
from ...transforms.graduation.restore import restore_curve
from ...transforms.rates.domain import SLACK
from ...transforms.rates.fitted import FittedRate, RelativeRate
from ...transforms.rates.rate import Rate
from ...transforms.rates.reach import Reach
from ...transforms.rates.spliced import Spliced
from ...transforms.rates.tally import Tally
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .comparison import compared
from .constraints import with_constraints
from .data import Data, choice_of, tally_of
from .extension import OldAges, extended
from .extrapolation import check_law_is_finite, check_smoother_range, note_wild_ends
from .finish import finished, ranged
from .fit_rows import Share, write_fit
from .settings import FittedEntry
from .standard import on_standard
from .work import Stored, Work

FitWork = Work[FittedEntry]


@dataclass(frozen=True)
class _Graduated:
    data: Data
    share: Share | None
    """None where the curve was restored from a version."""
    own: FittedRate
    rate: Rate
    altered: bool
    """Whether a blend or an extension makes the rate differ from the method's own curve."""
    until_age: float
    """Where that curve ends or is replaced, on its own clock."""


def run_fitted(job: Job[FittedEntry]) -> Outcome:
    rows, stored, values, faults = Rows(job.name), Stored(job), {}, Faults()
    works = [Work(job, segment, rows, stored) for segment in job.segments]
    for family in _families(works, job.entry.linked_keys()):
        with faults.gathered():
            values |= _family_rates(family)
    faults.raise_any()
    return Outcome({segment: values[segment] for segment in job.segments}, rows.frames())


def _families(works: Iterable[FitWork], keys: Collection[str]) -> list[list[FitWork]]:
    """Group the segments that differ only in these columns."""
    found: dict[Segment, list[FitWork]] = {}
    for work in works:
        found.setdefault(work.segment.without(keys), []).append(work)
    return list(found.values())


def _family_rates(family: list[FitWork]) -> dict[Segment, Rate]:
    entry, graduated, faults = family[0].entry, {}, Faults()
    for group in _families(family, entry.fitted_across):
        with faults.gathered():
            graduated |= _graduate(group)
    faults.raise_any()
    rates = {segment: each.rate for segment, each in graduated.items()}
    for group in _families(family, entry.rising_with):
        rates |= with_constraints(group, [rates[work.segment] for work in group])
    for work in family:
        each, rate = graduated[work.segment], rates[work.segment]
        with work.located():
            if each.share is not None:
                altered = each.altered or rate is not each.rate
                write_fit(work, each.data, each.share, rate, altered, each.until_age)
                note_wild_ends(work, each.own, rate)
            rates[work.segment] = finished(work, rate)
    return rates


def _graduate(group: Sequence[FitWork]) -> dict[Segment, _Graduated]:
    """One fit, which may run across several segments."""
    datas, found = [], {}
    for work in group:
        with work.located():
            datas.append(Data.of(work))
            _note_events_over_lives(work, datas[-1].tally)
    shares: list[Any] = [None] * len(group)
    if not group[0].job.values_only:
        shared = group[0].segment.without(group[0].entry.fitted_across)
        with replace(group[0], segment=shared).located():
            comparison = compared(group, [data.experience for data in datas])
        ends = np.cumsum([0, *(len(data.experience.events) for data in datas)])
        shares = [Share(comparison, slice(*ends[n : n + 2])) for n in range(len(group))]
    for work, data, share in zip(group, datas, shares, strict=True):
        with work.located():
            found[work.segment] = _graduated(work, data, share)
    return found


def _note_events_over_lives(work: FitWork, tally: Tally) -> None:
    excess = tally.events - tally.exposure
    if tally.initial and (over := tally.used & (tally.exposure > 0) & (excess > SLACK)).any():
        work.note(
            "assumption",
            f"Events exceed initial exposure in {np.count_nonzero(over)} cell(s), as they can with "
            "late entrants. The fit counts the excess in the nearest cells that have room.",
        )
        starts = {axis: start[over] for axis, (start, _) in tally.labels.items()}
        work.add("adjustments", **starts, kind="events_over_exposure", size=excess[over])


def _graduated(work: FitWork, data: Data, share: Share) -> _Graduated:
    entry = work.entry
    curve = work.kept("curve", lambda: share.curve(share.comparison.best, work), restore_curve)
    reach = work.kept("reach", lambda: Reach.of(data.experience, share.defined), Reach.restore)
    seed = work.seed("curve", work.segment.without(entry.fitted_across))
    fitted = FittedRate(
        name=work.job.name,
        domain=reach.domain,
        clocks=data.clocks,
        curve=curve,
        reach=reach,
        seed=seed,
    )
    if data.standard is not None:
        rate = on_standard(work, data, fitted, data.standard)
    else:
        rate = fitted
        if isinstance(curve, GridCurve):
            check_smoother_range(entry, data, fitted)
    longer = extended(work, rate, _OldData(work, rate, reach, share))
    final = ranged(entry, longer)
    join = longer.join if isinstance(longer, Spliced) else np.inf
    until_age = min(entry.closing_age or np.inf, join)
    if not isinstance(curve, GridCurve):
        check_law_is_finite(fitted, final, until_age)
    if final.clocks == fitted.clocks:
        until_age = min(until_age, final.domain.age.end)
    blended = isinstance(rate, RelativeRate) and rate.credibility < 1
    return _Graduated(data, share, fitted, final, blended or longer is not rate, until_age)


class _OldData(OldAges):
    """What an extension knows of a fitted rate: its data."""

    from_data = True

    def __init__(self, work: FitWork, rate: Rate, reach: Reach, share: Share | None) -> None:
        super().__init__(rate)
        self.work, self.reach, self.share = work, reach, share

    def end(self) -> float:
        """Where the exposed cells end, or an open band begins."""
        cells = self.work.get(self.work.entry.source)
        start, end = cells.exact_ages()
        last = min(self.reach.data.age.end, self.rate.domain.age.end, *start[np.isinf(end)])
        return float(np.ceil(last - SLACK))

    def experience(self, ages: tuple[float, ...], join: float) -> Experience:
        assert self.share is not None
        choice = choice_of(self.work)
        if self.work.entry.extension and not self.work.entry.extension.fit_ages:
            ages = tuple(sorted({*ages} & {*choice.grids.get("age", ages)})) or ages
        choice = replace(
            choice, axes=("age",), grids={**choice.grids, "age": ages}, select_years=None
        )
        tally = tally_of(self.work, self.work.entry.source, choice)
        return tally.experience(tally.used, self.share.comparison.best.experience.variance_factor)
