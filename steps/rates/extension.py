"""Extending a rate to the oldest ages."""

from dataclasses import replace

import numpy as np

from ...errors import InputError, located
from ...transforms.arrays import Array
from ...transforms.graduation.experience import Experience
from ...transforms.graduation.grid_curve import GridCurve
from ...transforms.graduation.method import Curve, Method
from ...transforms.graduation.registry import restore_curve
from ...transforms.rates.domain import SLACK, Domain, Points, Span, age_ranges
from ...transforms.rates.rate import Rate, Scale
from ...transforms.rates.step_table import OLDEST_AGE, flag_level_tail
from ...transforms.rates.tails import (
    COALE_KISKER_AGE,
    SLOPE_YEARS,
    CoaleKiskerRate,
    ExtendedRate,
    find_anchor_age,
)
from .nested_settings import Extension
from .segment_run import SegmentRun
from .settings import RateEntry

_OLD_AGE = 80
_FEWEST_YEARS = 15
_WIDEST_GAP = 1.25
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

    def experience(self, ages: tuple[float, ...], join: float) -> Experience:
        """Events exactly as the rate expects them, on equal exposure."""
        centres = np.array(ages) + 0.5
        mu = _tabulate_by_age(self.rate, centres)
        if not (known := np.isfinite(mu).all(axis=1)).any():
            raise InputError(f"the rate covers {self.rate.domain}. Choose `fit_ages` among those.")
        exposure = np.full(np.count_nonzero(known), _NOTIONAL_YEARS)
        return Experience.by_age(centres[known], mu[known].mean(axis=1) * exposure, exposure)


def extend_to_old_ages(
    run: SegmentRun[RateEntry], rate: Rate, old_ages: OldAges | None = None
) -> Rate:
    if (extension := run.entry.extension) is None:
        return rate
    with located("extension"):
        if rate.clocks.age_is == "entry":
            raise InputError("it runs by attained age. Extend the ultimate rate instead.")
        old_ages = old_ages or OldAges(rate)
        join = float(extension.from_age or old_ages.end())
        end = (run.entry.closing_age or run.entry.grids["age"][-1]) + 1.0
        _check_join(rate, join, end)
        domain = replace(rate.domain, age=Span(rate.domain.age.start, end))
        if isinstance(extension.method, Method):
            return _extend_by_law(run, domain, extension, old_ages, join)
        return _extend_by_coale_kisker(run, domain, extension.mu_at_110, rate, join)


def _extend_by_coale_kisker(
    run: SegmentRun[RateEntry], domain: Domain, target: float, base: Rate, join: float
) -> Rate:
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
            "caution",
            f"At age {join:g} mu is already {start:.3g}, so it falls to reach {target:g} at 110. "
            "Try a lower `from_age`, or a higher `mu_at_110`.",
        )
    return CoaleKiskerRate.on(base, domain, join=join, anchor=anchor, mu_at_110=target)


def _extend_by_law(
    run: SegmentRun[RateEntry], domain: Domain, extension: Extension, old_ages: OldAges, join: float
) -> Rate:
    method = extension.method
    assert isinstance(method, Method)
    first = min(_OLD_AGE, join - _FEWEST_YEARS)
    last = 200 if old_ages.from_data else join
    ages = extension.fit_ages or tuple(np.arange(max(first, 0), last).tolist())
    law = run.store_or_restore(
        "extension", lambda: _fit_law(old_ages.experience(ages, join), method), restore_curve
    )
    base, seed = old_ages.rate, run.seed("extension") if old_ages.from_data else None
    fitted = age_ranges(ages) if extension.fit_ages else f"ages from {ages[0]:g}"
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
        "caution",
        f"At age {join:g} the rate is {size} times the law that extends it, so the table bends "
        f"there. {fix}",
    )


def _fit_law(experience: Experience, method: Method) -> Curve:
    from ...transforms.graduation.fitting import fit_method

    curve = fit_method(experience, method).graduation.curve
    if isinstance(curve, GridCurve):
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
