"""The whole book's cells, with the rate that each basis expects in each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import InputError, locate_faults
from ...transforms.arrays import Array
from ...transforms.cells import Cells
from ...transforms.formulas import Formula
from ...transforms.graduation.bands import build_experience, spread_open_bands
from ...transforms.rates.cell_totals import CellTotals
from ...transforms.rates.data_choice import DataChoice
from ...transforms.rates.domain import Clocks, Points, get_labelled_bounds
from ...transforms.rates.given import GivenRate
from ...transforms.rates.rate import Rate
from ...transforms.segments import Segment
from ..job import Job
from .settings import ExperienceEntry

_TRIAL_AGES = (40.0, 70.0)
"""Data with no ages are read at both, to see that the basis has no need of them."""


@dataclass(frozen=True)
class Weighted:
    """Each cell's totals by lives, or by amounts."""

    exposure: Array
    actual: Array
    squared_exposure: Array
    """Exposure weighted by the square of the amounts, which gives the variance."""


@dataclass(frozen=True)
class Book:
    """Every cell of every segment. Each array has one element for each."""

    by: pd.DataFrame
    """The values of the source's `by` columns."""
    bounds: dict[str, tuple[Array, Array]]
    """Axis -> starts and ends, as labelled."""
    weights: dict[str, Weighted]
    expected_rates: dict[str, Array]
    """Basis -> mu on central exposure, and q on initial."""
    initial: bool
    has_policy_years: bool

    @property
    def lives(self) -> Weighted:
        return self.weights["lives"]


def gather_book(job: Job[ExperienceEntry]) -> Book:
    entry, first = job.entry, job.get(job.entry.source, job.segments[0])
    _check_source(job, first)
    has_amounts = "amount_exposure" in first.measures
    weights: dict[str, list[Weighted]] = {"lives": [], **({"amounts": []} if has_amounts else {})}
    parts, rates = [], {basis: [] for basis in entry.expected}
    for segment in job.segments:
        cells = job.get(entry.source, segment)
        totals = _total_cells(entry, cells, amounts=False)
        parts.append(totals)
        for weight, found in weights.items():
            own = totals if weight == "lives" else _total_cells(entry, cells, amounts=True)
            found.append(Weighted(own.exposure, own.events, own.exposure / own.to_counts))
        for basis, formula in entry.expected.items():
            with locate_faults(", ".join(filter(None, (f"expected.{basis}", segment.label)))):
                rate = _build_basis(job, basis, formula, segment, totals.clocks)
                rates[basis].append(_read_basis(rate, totals, first.has_age))
    sizes = [len(totals.events) for totals in parts]
    by = pd.DataFrame([dict(segment.pairs) for segment in job.segments], index=range(len(sizes)))
    axes = [axis for axis in parts[0].labels if axis != "age" or first.has_age]
    return Book(
        by=by.loc[by.index.repeat(sizes)].reset_index(drop=True),
        bounds={a: _join_pairs([totals.labels[a] for totals in parts]) for a in axes},
        weights={weight: _join_weighted(found) for weight, found in weights.items()},
        expected_rates={basis: np.concatenate(found) for basis, found in rates.items()},
        initial=parts[0].initial,
        has_policy_years=first.conventions.duration_since == "issue",
    )


def _join_pairs(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    return np.concatenate([start for start, _ in pairs]), np.concatenate([end for _, end in pairs])


def _join_weighted(parts: list[Weighted]) -> Weighted:
    return Weighted(**{k: np.concatenate([vars(p)[k] for p in parts]) for k in vars(parts[0])})


def _check_source(job: Job[ExperienceEntry], cells: Cells) -> None:
    entry, source = job.entry, job.upstream[job.entry.source]
    if (kind := cells.conventions.kind) not in ("counts", "records"):
        raise InputError(f"source: '{entry.source}' is a {kind}, and has no events and exposure.")
    if entry.age_is and cells.conventions.age_is not in (None, entry.age_is):
        raise InputError(f"age_is: the source's ages are {cells.conventions.age_is}. Remove it.")
    for reference in (r for r in entry.references() if not r.splits):
        known = {*source.by, *dict(reference.fixed)}
        if lacking := sorted({*job.upstream[reference.name].by} - known):
            raise InputError(
                f"{reference.key}: '{reference.name}' is by {lacking[0]}, and the data are not. "
                f"Add {lacking[0]} to the source's `by`, under that name, or fix it, as in "
                f'"{reference.name}({lacking[0]}=...)".'
            )


def _total_cells(entry: ExperienceEntry, cells: Cells, amounts: bool) -> CellTotals:
    if not cells.has_age:
        ages = np.full(len(cells.age_from), _TRIAL_AGES[0])
        cells = replace(cells, age_from=ages, age_to=ages + 1)
    choice = DataChoice(
        axes=tuple(get_labelled_bounds(cells)),
        events=entry.event,
        states=entry.state,
        amounts=amounts,
        entry_ages=(entry.age_is or cells.conventions.age_is) == "entry",
    )
    return CellTotals.of(cells, choice)


def _build_basis(
    job: Job[ExperienceEntry], name: str, formula: Formula, segment: Segment, clocks: Clocks
) -> Rate:
    """The formula as a rate on the data's own clocks."""
    rates = job.rates_in(formula, segment)
    since = job.get(job.entry.source, segment).conventions.duration_since
    for use, rate in rates.items():
        stated = "duration_since" if rate.clocks.duration_since == "issue" else None
        if stated and since == "state" and "duration" not in use.moved:
            raise InputError(
                f"'{rate.name}' counts duration since issue, and the data since entry to the "
                "state. Name the source's `issue` column."
            )
    return GivenRate.of(name, formula, "mu", rates=rates, clocks=clocks)


def _read_basis(rate: Rate, totals: CellTotals, has_age: bool) -> Array:
    if lacking := sorted(rate.domain.axes.keys() - totals.bounds.keys()):
        raise InputError(
            f"it depends on {lacking[0]}, and the data do not. Name that column in the source's "
            f"`columns`; or, for records, give the source split_by_{lacking[0]} = true."
        )
    if has_age:
        return _average_over_cells(rate, totals)
    other_age = np.full(len(totals.events), _TRIAL_AGES[1])
    older = replace(totals, bounds=totals.bounds | {"age": (other_age, other_age + 1)})
    rates = _average_over_cells(rate, totals)
    if not np.allclose(rates, _average_over_cells(rate, older), rtol=1e-9, atol=0):
        raise InputError("it depends on age, and the data have none. Name their column of ages.")
    return rates


def _average_over_cells(rate: Rate, totals: CellTotals) -> Array:
    """A band is read at each of its single years, with its exposure spread as in a fit."""
    bounds = {
        a: pair for a, pair in totals.bounds.items() if a == "age" or _is_read(a, rate, totals)
    }
    edges = pd.DataFrame(
        {(a, i): edge for a, pair in bounds.items() for i, edge in enumerate(pair)}
    )
    distinct = edges.groupby(list(edges.columns), sort=True).ngroup().to_numpy()
    first = np.unique(distinct, return_index=True)[1]
    bounds = {axis: (start[first], end[first]) for axis, (start, end) in bounds.items()}
    exposure = np.bincount(distinct, totals.exposure)
    events = np.bincount(distinct, totals.events)
    experience = build_experience(bounds, events, exposure, initial=totals.initial)
    parts, cell = experience.parts, experience.part_cell
    mu = totals.mu_by_part(rate, parts, first[cell])
    values = rate.lookup("q", rate.clocks.later(parts, -0.5)) if totals.initial else mu
    in_tail = np.isinf(bounds["age"][1][cell]) & (parts.age > bounds["age"][0][cell] + 1)
    good = np.isfinite(values) & (values >= 0)
    if (bad := ~good & ~in_tail & experience.exposed[cell]).any():
        raise InputError(_explain_gap(rate, parts, bad))
    # An open band may outrun the basis, and then keeps its last value.
    last_good = np.maximum.accumulate(np.where(good, np.arange(len(good)), 0))
    experience = spread_open_bands(experience, np.nan_to_num(mu[last_good]))
    expected = experience.expected(np.nan_to_num(values[last_good], posinf=0))
    return (expected / np.where(exposure > 0, exposure, np.inf))[distinct]


def _is_read(axis: str, rate: Rate, totals: CellTotals) -> bool:
    """An age at entry needs its duration, to give an attained age."""
    return axis in rate.domain.axes or (axis == "duration" and totals.clocks.age_is == "entry")


def _explain_gap(rate: Rate, parts: Points, bad: Array) -> str:
    return (
        f"it covers {rate.domain}, and has no valid rate for the data at {parts.describe(bad)}. "
        "Extend its table, or leave those data out with the source's `where`."
    )
