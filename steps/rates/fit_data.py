"""A fitted rate's data in one segment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...transforms.arrays import Array
from ...transforms.cells import NUMBER_PREFIX
from ...transforms.formulas import Formula, Use
from ...transforms.graduation.bands import flag_open_parts, relate_to_standard, spread_open_bands
from ...transforms.graduation.experience import Experience, place_year_nodes
from ...transforms.rates.cell_totals import CellTotals, choose_amount_scale
from ...transforms.rates.data_choice import DataChoice
from ...transforms.rates.domain import SLACK, Clocks, Domain, Points
from ...transforms.rates.fitted import FittedRange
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
    scale: float
    """Turns amounts into the counts that are fitted. It is 1 by lives."""
    experience: Experience
    """The used cells as the method sees them. With a standard, exposure is its expected events."""
    clocks: Clocks
    standard: Rate | None
    """On the data's own clocks."""
    to_fit: Experience
    """The same cells, or these split by the numbers from the records that a formula names."""
    coarse_cell: Array | None = None
    """If so, the cell of `experience` to which each of those belongs."""

    @classmethod
    def gather(cls, group: Sequence[SegmentRun[FittedEntry]]) -> list["FitData"]:
        """The data of each segment of one fit."""
        totals = []
        for run in group:
            with run.locate_faults():
                totals.append(total_source_cells(run, run.entry.source, choose_data(run)))
        scale, found = choose_amount_scale(totals), []
        for run, own in zip(group, totals, strict=True):
            with run.locate_faults():
                found.append(cls._prepare(run, own, scale))
                _note_assumptions(run, found[-1])
                _note_misplaced_events(run, own)
        return found

    @classmethod
    def _prepare(cls, run: SegmentRun[FittedEntry], totals: CellTotals, scale: float) -> "FitData":
        entry = run.entry
        factor = 1.0 if entry.variance_factor == "estimate" else entry.variance_factor
        given = None if entry.standard is None else run.get(entry.standard)
        clocks = _resolve_clocks(run, given)
        standard = given and _convert_clocks(given, clocks)

        def build_experience(own: CellTotals) -> Experience:
            experience = own.experience(own.used, factor, scale)
            if given is None or standard is None:
                return experience
            return _relate_to_standard(own, experience, standard, given.domain)

        experience = build_experience(totals)
        data = cls(totals, scale, experience, clocks, standard, experience)
        cells = run.get(entry.source).by_number
        measures = cells.measures if cells else {}
        if not (numbers := [n for n in entry.fitted_across if NUMBER_PREFIX + n in measures]):
            return data
        split = CellTotals.of(cells, replace(choose_data(run), numbers=numbers))
        whole = totals.find_cells_of(split)
        split = replace(split, used=totals.used[whole])
        coarse_cell = (np.cumsum(totals.used) - 1)[whole[split.used]]
        return replace(data, to_fit=build_experience(split), coarse_cell=coarse_cell)

    def with_standard_of(self, run: SegmentRun[FittedEntry]) -> "FitData":
        """With the standard table of another segment."""
        if (name := run.entry.standard) is None:
            return self
        return replace(self, standard=_convert_clocks(run.get(name), self.clocks))

    @property
    def starts_with_half_year(self) -> bool:
        """Whether a cell of age 0 nearest birthday, which starts at birth, is fitted."""
        if "age" not in self.experience.bounds:
            return False
        start, end = self.experience.bounds["age"]
        return bool(((start == -0.5) & (end == 0.5) & (self.experience.events > 0)).any())

    def find_range(self, defined: Array | None) -> FittedRange:
        """That of the used cells in which the method gives a value, and of those kept crude."""
        totals = self.totals
        cells, has_value = totals.used | totals.crude, totals.crude.copy()
        has_value[totals.used] = True if defined is None else defined
        experience = totals.experience(cells) if totals.crude.any() else self.experience
        return FittedRange.of(experience, has_value[cells])

    def expect_events(self, rate: Rate, cells: Array) -> Array:
        """The events, as counts, that a rate expects in the flagged cells; NaN beyond its range."""
        experience = self.totals.experience(cells, scale=self.scale)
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
    if (
        entry_ages
        and "age" in entry.over
        and entry.select_years is not None
        and entry.ultimate is None
    ):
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
        crude_at=entry.crude_at,
    )


def total_source_cells(run: SegmentRun[Any], source: str, choice: DataChoice) -> CellTotals:
    cells = run.get(source)
    if (kind := cells.conventions.kind) not in ("counts", "records"):
        fix = 'Name its column, as in q = "qx"' if kind == "table" else "Use it in [prevalence]"
        raise InputError(
            f"a fit needs events and exposure, and the source '{source}' is a {kind}. {fix}."
        )
    if "age" in choice.axes and not cells.has_age:
        raise InputError(
            f"the source '{source}' has no age. Write over = [\"duration\"], or name the column of "
            "ages in the source's `columns`."
        )
    return CellTotals.of(cells, choice)


def _resolve_clocks(run: SegmentRun[FittedEntry], standard: Rate | None) -> Clocks:
    entry, cells = run.entry, run.get(run.entry.source)
    if entry.age_is is not None and cells.duration_from is None:
        raise InputError("age_is: the source has no duration, so its ages are attained. Remove it.")
    clocks = resolve_clocks(entry, [cells.conventions])
    if "age" not in entry.over and standard is not None and standard.depends_on_age:
        _check_single_ages(standard, cells.age_to - cells.age_from)
    if standard is not None and standard.domain.duration is not None:
        since = entry.duration_since or cells.conventions.duration_since
        clocks = replace(clocks, duration_since=since or standard.clocks.duration_since)
    return clocks if "duration" in entry.over else replace(clocks, age_is="attained")


def _check_single_ages(standard: Rate, widths: Array) -> None:
    if (widths > 1).any():
        raise InputError(
            f"standard: '{standard.name}' changes within the data's bands of age, which are summed "
            'out. Add "age" to `over`.'
        )


def _convert_clocks(standard: Rate, clocks: Clocks) -> Rate:
    if standard.clocks.age_is == clocks.age_is:
        return standard
    name = standard.name
    return ReclockedRate.of(name, Formula(name), "mu", rates={Use(name): standard}, clocks=clocks)


def _relate_to_standard(
    totals: CellTotals, experience: Experience, standard: Rate, covers: Domain
) -> Experience:
    """`covers` is the standard's range on its own clocks."""
    needed = standard.domain.axes.keys() - (set() if standard.depends_on_age else {"age"})
    if lacking := needed - totals.bounds.keys() - totals.member_centres.keys():
        axis = min(lacking)
        raise InputError(
            f"standard: '{standard.name}' depends on {axis}, and the data do not. Use a rate that "
            f'fixes it, as in mu = "{standard.name}({axis}=...)"; or, for records, give the source '
            f"split_by_{axis} = true."
        )
    _check_open_duration(totals, experience, standard)
    own = experience.part_cell
    cell = np.flatnonzero(totals.used)[own]

    def standard_mu(parts: Points) -> Array:
        mu = totals.mu_by_part(standard, parts, cell)
        good = np.isfinite(mu) & (mu > 0)
        # An open band may outrun the standard, and then keeps its last mu.
        tail = flag_open_parts(experience) & (parts.age > experience.first_bounds[0][own] + 1)
        if (bad := ~good & ~tail & experience.exposed[experience.part_cell]).any():
            raise InputError(
                f"standard: '{standard.name}' covers {covers}, and has no positive, finite "
                f"mu for the data at {experience.describe_parts(bad)}. Narrow `fit_ages`, or "
                "extend it."
            )
        last_good = np.maximum.accumulate(np.where(good, np.arange(len(mu)), 0))
        return np.where(good, mu, np.where(tail, np.nan_to_num(mu[last_good], posinf=1), 1.0))

    return relate_to_standard(experience, standard_mu)


def _check_open_duration(totals: CellTotals, experience: Experience, standard: Rate) -> None:
    """An open band is read in its first year, which must then stand for all the later ones."""
    if np.isinf(start := totals.open_duration) or standard.domain.duration is None:
        return
    axes = {**experience.parts.axes, **totals.member_centres}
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


def _note_assumptions(run: SegmentRun[FittedEntry], data: FitData) -> None:
    entry, cells, totals = run.entry, run.get(run.entry.source), data.totals
    if cells.intervals is not None and not run.job.values_only:
        from .visit_caution import caution_on_visits

        caution_on_visits(run, cells.intervals)
    causes = [name.removeprefix("events:") for name in cells.measures if name.startswith("events:")]
    if len(causes) > 1 and not entry.event:
        text = f"Every kind of event counts: {', '.join(causes)}. Choose one with `event`."
        run.note("assumption", text)
    for axis, grid in entry.fit_grids.items():
        if len(grid) == 2 and grid[1] - grid[0] > 1:
            run.note(
                "caution:two_values_fitted",
                f"fit_{axis}s is a list of two {axis}s, so only those are fitted. For all between "
                f'them, write "{grid[0]:g}-{grid[1]:g}".',
            )
    if (
        totals.clocks.age_is == "entry"
        and "age" in entry.over
        and np.isfinite(totals.open_duration)
    ):
        run.note(
            "caution:level_after_select" if entry.life_table else "assumption",
            f"From duration {totals.open_duration:g} on, the rate stays level as a life ages. For "
            "mortality, give `select_years` and an `ultimate` by attained age.",
        )
    if data.standard is not None and data.starts_with_half_year:
        run.note(
            "caution:first_year",
            "The cell of age 0 is only the first half-year, in which mortality is far above a "
            "standard's for the whole year. Leave it out with `fit_ages`.",
        )
    if totals.has_short_periods:
        text = "In a cell shorter than a year, initial exposure is taken as the lives at its start."
        run.note("assumption", text)
    elif entry.standard is not None and totals.initial:
        text = "Against the standard, central exposure is initial exposure less half the events."
        run.note("assumption", text)


def _note_misplaced_events(run: SegmentRun[FittedEntry], totals: CellTotals) -> None:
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
    excess = totals.events - totals.exposure
    if totals.initial and (over := totals.used & (totals.exposure > 0) & (excess > SLACK)).any():
        run.note(
            "assumption",
            f"Events exceed initial exposure in {np.count_nonzero(over)} cell(s), as they can with "
            "late entrants. The fit counts the excess in the nearest cells that have room.",
        )
        starts = {axis: start[over] for axis, (start, _) in totals.labels.items()}
        run.add("adjustments", **starts, kind="events_over_exposure", size=excess[over])
