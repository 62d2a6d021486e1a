"""A fitted rate's data in one segment."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.formulas import Formula, Use
from ...transforms.graduation.bands import relate_to_standard, spread_open_bands
from ...transforms.graduation.experience import Experience, place_year_nodes
from ...transforms.rates.cell_totals import CellTotals, DataChoice
from ...transforms.rates.domain import Clocks, Domain, Points
from ...transforms.rates.given import ReclockedRate
from ...transforms.rates.rate import Rate
from .formula import resolve_clocks
from .segment_run import SegmentRun
from .settings import FittedEntry

_YEARS_INTO_BAND = np.array([0.5, 1.5, 5.5, 25.5])
_MOST_CHANGE = 0.02


@dataclass(frozen=True)
class FitData:
    totals: CellTotals
    experience: Experience
    """The used cells as the method sees them. With a standard, exposure is its expected events."""
    clocks: Clocks
    standard: Rate | None = None
    """On the data's own clocks."""

    @classmethod
    def of(cls, run: SegmentRun[FittedEntry]) -> "FitData":
        entry = run.entry
        totals = total_source_cells(run, entry.source, choose_data(run))
        factor = 1.0 if entry.variance_factor == "estimate" else entry.variance_factor
        experience = totals.experience(totals.used, factor)
        _note_assumptions(run, totals)
        standard = None if entry.standard is None else run.get(entry.standard)
        clocks = _resolve_clocks(run, standard)
        if standard is None:
            return cls(totals, experience, clocks)
        covers, standard = standard.domain, _convert_clocks(standard, clocks)
        return cls(
            totals, _relate_to_standard(totals, experience, standard, covers), clocks, standard
        )

    def expected(self, rate: Rate, cells: Array) -> Array:
        """The events, as counts, that a rate expects in the flagged cells; NaN beyond its range."""
        experience = self.totals.experience(cells)
        if self.standard is not None:
            experience = experience.convert_exposure(initial=False)
        mu = self.totals.mu_by_part(
            rate, experience.parts, np.flatnonzero(cells)[experience.part_cell]
        )
        experience = spread_open_bands(experience, mu)
        with np.errstate(all="ignore"):
            if experience.initial:
                nodes, weights = place_year_nodes(experience.parts)
                mu = np.where(np.isnan(mu), mu, -np.expm1(-rate.raw_mu(nodes) @ weights))
            return experience.expected(np.where(experience.part_exposure_years > 0, mu, 0))


def choose_data(run: SegmentRun[FittedEntry]) -> DataChoice:
    entry, conventions = run.entry, run.get(run.entry.source).conventions
    entry_ages = resolve_clocks(entry, [conventions]).age_is == "entry"
    if entry_ages and entry.select_years is not None and entry.ultimate is None:
        raise InputError(
            "select_years: the ultimate rate is by attained age, and these ages are at entry. "
            "Fit it as a rate of its own, with `fit_durations`, and name that in `ultimate`."
        )
    return DataChoice(
        axes=entry.axes,
        events=entry.event,
        states=entry.state,
        amounts=entry.weight == "amounts",
        grids=entry.fit_grids,
        entry_ages=entry_ages,
        select_years=entry.select_years,
        pool_ultimate=entry.ultimate is None,
    )


def total_source_cells(run: SegmentRun[Any], source: str, choice: DataChoice) -> CellTotals:
    cells = run.get(source)
    if (kind := cells.conventions.kind) not in ("counts", "records"):
        fix = 'Name its column, as in q = "qx"' if kind == "table" else "Use it in [prevalence]"
        raise InputError(
            f"a fit needs events and exposure, and the source '{source}' is a {kind}. {fix}."
        )
    return CellTotals.of(cells, choice)


def _resolve_clocks(run: SegmentRun[FittedEntry], standard: Rate | None) -> Clocks:
    entry, cells = run.entry, run.get(run.entry.source)
    if entry.age_is is not None and cells.duration_from is None:
        raise InputError("age_is: the source has no duration, so its ages are attained. Remove it.")
    clocks = resolve_clocks(entry, [cells.conventions])
    if standard is not None and standard.domain.duration is not None:
        since = entry.duration_since or cells.conventions.duration_since
        clocks = replace(clocks, duration_since=since or standard.clocks.duration_since)
    return clocks if "duration" in entry.over else replace(clocks, age_is="attained")


def _convert_clocks(standard: Rate, clocks: Clocks) -> Rate:
    if standard.clocks.age_is == clocks.age_is:
        return standard
    name = standard.name
    return ReclockedRate.of(name, Formula(name), "mu", rates={Use(name): standard}, clocks=clocks)


def _relate_to_standard(
    totals: CellTotals, experience: Experience, standard: Rate, covers: Domain
) -> Experience:
    """`covers` is the standard's range on its own clocks."""
    if lacking := standard.domain.axes.keys() - totals.bounds.keys() - totals.member_centres.keys():
        axis = min(lacking)
        raise InputError(
            f"standard: '{standard.name}' depends on {axis}, and the data do not. Use a rate that "
            f'fixes it, as in mu = "{standard.name}({axis}=...)"; or, for records, give the source '
            f"split_by_{axis} = true."
        )
    _check_open_duration(totals, experience, standard)
    cell = np.flatnonzero(totals.used)[experience.part_cell]

    def standard_mu(parts: Points) -> Array:
        mu = totals.mu_by_part(standard, parts, cell)
        good = np.isfinite(mu) & (mu > 0)
        # An open band may outrun the standard, and then keeps its last mu.
        tail = np.isinf(totals.bounds["age"][1][cell]) & (
            parts.age > totals.bounds["age"][0][cell] + 1
        )
        if (bad := ~good & ~tail & experience.exposed[experience.part_cell]).any():
            raise InputError(
                f"standard: '{standard.name}' covers {covers}, and has no positive, finite "
                f"mu for the data at {parts.describe(bad)}. Narrow `fit_ages`, or extend it."
            )
        last_good = np.maximum.accumulate(np.where(good, np.arange(len(mu)), 0))
        return np.where(good, mu, np.where(tail, np.nan_to_num(mu[last_good], posinf=1), 1.0))

    return relate_to_standard(experience, standard_mu)


def _check_open_duration(totals: CellTotals, experience: Experience, standard: Rate) -> None:
    """An open band is read in its first year, which must then stand for all the later ones."""
    if np.isinf(start := totals.open_duration) or standard.domain.duration is None:
        return
    axes = {**totals.member_centres, **experience.parts.axes}
    grids = {axis: np.unique(axes[axis]) for axis in standard.domain.axes}
    mu = standard.lookup("mu", Points.mesh(grids | {"duration": start + _YEARS_INTO_BAND}))
    first = mu[:, :1]
    with np.errstate(invalid="ignore"):
        changes = np.isfinite(mu) & (np.abs(mu - first) > _MOST_CHANGE * first)
    if changes.any():
        raise InputError(
            f"standard: the data from duration {start:g} on are one band, within which "
            f"'{standard.name}' still changes, so its expected events are unknown. Remove any "
            "`select_years`, leave the band out with `fit_durations`, or use a standard that is "
            "level by then."
        )


def _note_assumptions(run: SegmentRun[FittedEntry], totals: CellTotals) -> None:
    entry, cells = run.entry, run.get(run.entry.source)
    if cells.intervals is not None and not run.job.values_only:
        from .visit_caution import caution_on_visits

        caution_on_visits(run, cells.intervals)
    causes = [name.removeprefix("events:") for name in cells.measures if name.startswith("events:")]
    if len(causes) > 1 and not entry.event:
        text = f"Every kind of event counts: {', '.join(causes)}. Choose one with `event`."
        run.note("assumption", text)
    if (stranded := totals.used & (totals.events > 0) & (totals.exposure <= 0)).any():
        run.note(
            "assumption",
            f"Events fall in {np.count_nonzero(stranded)} cell(s) with no exposure, as a death on "
            "a birthday can. The fit counts them in the nearest exposed cell.",
        )
        starts = {axis: start[stranded] for axis, (start, _) in totals.labels.items()}
        run.add(
            "adjustments", **starts, kind="events_without_exposure", size=totals.events[stranded]
        )
    for axis, grid in entry.fit_grids.items():
        if len(grid) == 2 and grid[1] - grid[0] > 1:
            run.note(
                "caution",
                f"fit_{axis}s is a list of two {axis}s, so only those are fitted. For all between "
                f'them, write "{grid[0]:g}-{grid[1]:g}".',
            )
    if totals.clocks.age_is == "entry" and np.isfinite(totals.open_duration):
        run.note(
            "caution" if entry.life_table else "assumption",
            f"From duration {totals.open_duration:g} on, the rate stays level as a life ages. For "
            "mortality, give `select_years` and an `ultimate` by attained age.",
        )
    if entry.standard is not None and totals.initial:
        text = "Against the standard, central exposure is initial exposure less half the events."
        run.note("assumption", text)
