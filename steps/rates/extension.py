"""Extending a rate to the oldest ages."""

from dataclasses import replace

import numpy as np

from ...errors import InputError, locate_faults
from ...transforms.arrays import Array
from ...transforms.graduation.experience import Experience
from ...transforms.graduation.method import Curve, Method
from ...transforms.graduation.registry import restore_curve
from ...transforms.rates.cell_totals import CellTotals, choose_amount_scale
from ...transforms.rates.domain import SLACK, Domain, Points, Span, describe_ages
from ...transforms.rates.fitted import FittedRange
from ...transforms.rates.rate import Rate, Scale
from ...transforms.rates.step_table import OLDEST_AGE, flag_level_tail
from ...transforms.rates.tails import (
    COALE_KISKER_AGE,
    SLOPE_YEARS,
    CoaleKiskerRate,
    ExtendedRate,
    OpenBandRate,
    SplicedRate,
    find_anchor_age,
)
from .fit_data import choose_data, total_source_cells
from .nested_settings import Extension
from .segment_run import SegmentRun
from .settings import FittedEntry, RateEntry

_OLD_AGE = 80
_FEWEST_YEARS = 15
_FEWEST_BANDS = 3
_FEWEST_OPEN_EVENTS = 1_000
_WIDEST_GAP = 1.25
_WIDEST_RESCALING = 2.0
_CLOSE_ENOUGH = 0.02
"""A law fitted to an open band stands as it is, unless it must be scaled by more than this."""
_NOTIONAL_YEARS = 1e6


class OldAges:
    """What an extension knows of a given rate: the rate itself."""

    from_data = False

    def __init__(self, rate: Rate) -> None:
        self.rate = rate

    def end(self) -> float:
        """Where the table ends, reaches a q of 1, or starts an open band."""
        span = self.rate.domain.age
        if not np.isfinite(span.end):
            raise InputError("the formula has no last age. Give the extension a `from_age`.")
        ages = np.arange(max(np.ceil(span.start), 0), np.floor(span.end))
        ended = (_tabulate_by_age(self.rate, ages, "q") == 1).any(axis=1)
        if span.end == OLDEST_AGE:
            ended |= flag_level_tail(_tabulate_by_age(self.rate, ages + 0.5))
        return float(ages[ended].min(initial=np.floor(span.end)))

    def find_open_band(self) -> tuple[float, Array] | None:
        """The age at which it starts, and its central rate at each duration and year."""
        span = self.rate.domain.age
        if span.end != OLDEST_AGE or not span.start < (start := self.end()) < OLDEST_AGE - 1:
            return None
        lines = {axis: self.rate.grid(axis) for axis in self.rate.domain.axes if axis != "age"}
        at = Points.mesh({"age": np.array([start])} | lines)
        q = self.rate.lookup("q", at)
        known = (q > 0) & (q < 1)
        central = q / at.where(known, self.rate.years_lived)
        return (start, central[0]) if known.any() else None

    def experience(self, ages: tuple[float, ...], join: float) -> Experience:
        """Events exactly as the rate expects them, on equal exposure."""
        centres = np.array(ages) + 0.5
        mu = _tabulate_by_age(self.rate, centres)
        if not (known := np.isfinite(mu).all(axis=1)).any():
            raise InputError(f"the rate covers {self.rate.domain}. Choose `fit_ages` among those.")
        centres, mu = centres[known], mu[known].mean(axis=1)
        levels, band, widths = np.unique(mu, return_inverse=True, return_counts=True)
        if len(levels) >= _FEWEST_BANDS and widths.min() > 1:  # Steps would flatten the law.
            centres, mu = np.bincount(band, centres) / widths, levels
        exposure = np.full(len(mu), _NOTIONAL_YEARS)
        return Experience.by_age(centres, mu * exposure, exposure)


class ObservedOldAges(OldAges):
    """What an extension knows of a fitted rate: its data."""

    from_data = True

    def __init__(
        self,
        run: SegmentRun[FittedEntry],
        rate: Rate,
        fitted_range: FittedRange,
        totals: CellTotals,
        variance_factor: float,
    ) -> None:
        super().__init__(rate)
        self.run, self.fitted_range = run, fitted_range
        self.totals, self.variance_factor = totals, variance_factor

    def end(self) -> float:
        """Where the exposed cells end, or an open band begins."""
        cells = self.run.get(self.run.entry.source)
        start, end = cells.exact_ages()
        last = min(self.fitted_range.data.age.end, self.rate.domain.age.end, *start[np.isinf(end)])
        return float(np.ceil(last - SLACK))

    def find_open_band(self) -> tuple[float, Array] | None:
        """Only a band that is fitted, and has events enough to be surer than the curve."""
        totals, (start, end) = self.totals, self.totals.bounds["age"]
        sure = totals.events * totals.to_counts >= _FEWEST_OPEN_EVENTS * self.variance_factor
        cells = (totals.used | totals.crude) & np.isinf(end) & sure
        if self.run.entry.standard is not None or len(np.unique(start[cells])) != 1:
            return None
        lines = {axis: self.rate.grid(axis) for axis in self.rate.domain.axes if axis != "age"}
        observed = np.full([len(grid) for grid in lines.values()], np.nan)
        central = totals.exposure - totals.initial * totals.events / 2
        for cell in np.flatnonzero(cells):
            spans = ((lines[a], *(edge[cell] for edge in totals.bounds[a])) for a in lines)
            places = [
                (grid >= first - SLACK) & (grid < last - SLACK) for grid, first, last in spans
            ]
            observed[np.ix_(*places)] = totals.events[cell] / central[cell]
        return None if np.isnan(observed).all() else (float(start[cells][0]), observed)

    def experience(self, ages: tuple[float, ...], join: float) -> Experience:
        choice = choose_data(self.run)
        if self.run.entry.extension and not self.run.entry.extension.fit_ages:
            ages = tuple(sorted({*ages} & {*choice.grids.get("age", ages)})) or ages
        choice = replace(
            choice,
            axes=("age",),
            grids={**choice.grids, "age": ages},
            select_years=None,
            crude_at={axis: places for axis, places in choice.crude_at.items() if axis == "age"},
        )
        totals = total_source_cells(self.run, self.run.entry.source, choice)
        return totals.experience(totals.used, self.variance_factor, choose_amount_scale([totals]))


def extend_to_old_ages(
    run: SegmentRun[RateEntry], rate: Rate, old_ages: OldAges | None = None
) -> Rate:
    if (extension := run.entry.extension) is None:
        return rate
    with locate_faults("extension"):
        if rate.ageless:
            raise InputError("the rate has no age. Remove the key.")
        if rate.clocks.age_is == "entry":
            raise InputError("it runs by attained age. Extend the ultimate rate instead.")
        old_ages = old_ages or OldAges(rate)
        join = float(extension.from_age or old_ages.end())
        end = (run.entry.closing_age or run.entry.grids["age"][-1]) + 1.0
        _check_join(rate, join, end)
        domain = replace(rate.domain, age=Span(rate.domain.age.start, end))
        if isinstance(extension.method, Method):
            longer = _extend_by_law(run, domain, extension, old_ages, join)
        else:
            longer = _extend_by_coale_kisker(run, domain, extension.mu_at_110, rate, join)
        return _keep_open_band_rate(run, longer, old_ages)


def _keep_open_band_rate(
    run: SegmentRun[RateEntry], longer: SplicedRate, old_ages: OldAges
) -> SplicedRate:
    if (band := old_ages.find_open_band()) is None:
        return longer
    (start, observed), closing_age = band, run.entry.closing_age
    if closing_age is not None and closing_age < start + 2 / np.nanmin(observed):
        run.note(
            "caution:open_band",
            f"The table closes at {closing_age}, too soon to keep the rate of the open band from "
            f"{start:g}, so e is too low. Raise `closing_age`.",
        )
        return longer
    rate = OpenBandRate.calibrate(longer, start, observed, closing_age)
    factor = float(np.exp(rate.log_factors.flat[np.argmax(np.abs(rate.log_factors))]))
    if old_ages.from_data and abs(factor - 1) < _CLOSE_ENOUGH:
        return longer
    text = f"To keep the open band's rate from {start:g}, the extension is scaled by {factor:.3f}."
    if 1 / _WIDEST_RESCALING <= factor <= _WIDEST_RESCALING:
        run.note("choice", text)
    else:
        run.note("caution:open_band", f"{text} Check that band's rate, or try another law.")
    return rate


def _extend_by_coale_kisker(
    run: SegmentRun[RateEntry], domain: Domain, target: float, base: Rate, join: float
) -> SplicedRate:
    if join >= COALE_KISKER_AGE or join - SLOPE_YEARS <= base.domain.age.start:
        raise InputError(
            f"coale_kisker must start below age 110, and after {SLOPE_YEARS:g} years of the "
            f"rate, but starts at {join:g}. Change its `from_age`."
        )
    run.note(
        "choice",
        f"From age {join:g} the rate follows Coale and Kisker's curve to mu = {target:g} at 110.",
    )
    anchor = find_anchor_age(base, join)
    if (start := _tabulate_by_age(base, np.array([anchor])).max()) > target:
        run.note(
            "caution:extension_falls",
            f"At age {join:g} mu is already {start:.3g}, so it falls to reach {target:g} at 110. "
            "Try a lower `from_age`, or a higher `mu_at_110`.",
        )
    return CoaleKiskerRate.on(base, domain, join=join, anchor=anchor, mu_at_110=target)


def _extend_by_law(
    run: SegmentRun[RateEntry], domain: Domain, extension: Extension, old_ages: OldAges, join: float
) -> SplicedRate:
    method = extension.method
    assert isinstance(method, Method)
    first = min(_OLD_AGE, join - _FEWEST_YEARS)
    last = 200 if old_ages.from_data else join
    ages = extension.fit_ages or tuple(np.arange(max(first, 0), last).tolist())
    law = run.store_or_restore(
        "extension", lambda: _fit_law(old_ages.experience(ages, join), method), restore_curve
    )
    base, seed = old_ages.rate, run.seed("extension") if old_ages.from_data else None
    fitted = describe_ages(ages) if extension.fit_ages else f"ages from {ages[0]:g}"
    run.note("choice", f"From age {join:g} the rate follows {method.name}, fitted to {fitted}.")
    anchor = find_anchor_age(base, join)
    _note_gap(
        run, base, join, _tabulate_by_age(base, np.array([anchor]))[0] / law.mu(Points.of(anchor))
    )
    return ExtendedRate.on(
        base,
        domain,
        join=join,
        anchor=anchor,
        law=law,
        blend_years=extension.blend_years,
        seed=seed,
        best=None if old_ages.from_data else base,
    )


def _note_gap(run: SegmentRun[RateEntry], base: Rate, join: float, gaps: Array) -> None:
    """`gaps` are the rate over the law at the join, in each duration and year."""
    if gaps.min() >= 1 / _WIDEST_GAP and gaps.max() <= _WIDEST_GAP:
        return
    size, fix = f"{gaps[0]:.2f}", "Try a lower `from_age`."
    if len(gaps) > 1:
        others = " and ".join(f"{axis}s" for axis in base.domain.axes if axis != "age")
        size = f"{gaps.min():.2f} to {gaps.max():.2f}"
        fix = f"One law serves all {others}: fit fewer of them, or raise `blend_years`."
    run.note(
        "caution:extension_gap",
        f"At age {join:g} the rate is {size} times the law that extends it, so the table bends "
        f"there. {fix}",
    )


def _fit_law(experience: Experience, method: Method) -> Curve:
    from ...transforms.graduation.fitting import fit_method

    curve = fit_method(experience, method).graduation.curve
    if curve.is_smoothed:
        raise InputError(f"{method.name} cannot go beyond its data. Use a law, such as kannisto.")
    return curve


def _check_join(rate: Rate, join: float, end: float) -> None:
    span = rate.domain.age
    if not span.start < join <= span.end + SLACK:
        raise InputError(f"from_age = {join:g} lies outside the rate's own ages, {span}. Move it.")
    if not join < end:
        raise InputError(
            f"it would start at age {join:g}, after the table's last age, {end - 1:g}. "
            "Give a lower `from_age`, or remove the extension."
        )
    mu = _tabulate_by_age(rate, np.array([join - SLACK]))
    if not (np.isfinite(mu) & (mu > 0)).all():
        raise InputError(
            f"the rate is zero, infinite or missing just below age {join:g}, so nothing can join "
            "it there. Give a lower `from_age`."
        )


def _tabulate_by_age(rate: Rate, ages: Array, scale: Scale = "mu") -> Array:
    """A row for each age, and a column for each duration and year."""
    others = {a: s for a, s in rate.domain.axes.items() if a != "age"}
    if not all(span.bounded for span in others.values()):
        raise InputError(
            "the formula has no range of durations or years. Extend its parts instead."
        )
    at = Points.mesh({"age": ages} | {axis: rate.grid(axis) for axis in others})
    return rate.lookup(scale, at).reshape(len(ages), -1)
