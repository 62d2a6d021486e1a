"""Prevalence that is given: formulas for the shares, perhaps on a table's columns."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ...errors import Faults, InputError
from ...transforms.cells import Cells
from ...transforms.prevalence.prevalence import GivenPrevalence, Prevalence
from ...transforms.prevalence.setting_formula import SettingFormula
from ...transforms.prevalence.sullivan import bound_ages
from ...transforms.rates.domain import Domain, Points, Span, describe_ages
from ...transforms.rates.step_table import StepTable
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job
from .rows import list_published_ages, list_published_years
from .settings import GivenShares

_SUM_TOLERANCE = 1e-6


def evaluate_given_shares(job: Job[GivenShares], segment: Segment, rows: Rows) -> Prevalence:
    entry, faults, terms = job.entry, Faults(), {}
    table = None if entry.source is None else _read_table(job, entry.source, segment)
    for state, formula in entry.shares.items():
        with faults.gather():
            terms[state] = SettingFormula.of(
                f"shares.{state}", formula, job.rates_in(formula, segment), table
            )
    faults.raise_any()
    prevalence = GivenPrevalence(
        name=job.name,
        states=entry.states,
        domain=_find_domain(
            entry, reduce(Domain.__and__, (term.find_shared_domain() for term in terms.values()))
        ),
        grades=tuple(terms[state] for state in entry.states[1:]),
    )
    if table is not None:
        text = "A table's row for age x is the share at exact age x, and holds until the next row."
        rows.note(segment, "assumption", text)
    left_out = set()
    for year in entry.years or list_published_years(prevalence):
        ages = list_published_ages(entry, prevalence, year)
        left_out |= set(bound_ages(prevalence.domain.age).whole_years()) - set(ages)
        if entry.states[0] in terms:
            _check_sum(prevalence, terms[entry.states[0]], Points.of(ages, year=year))
    if left_out and not entry.ages:
        text = (
            f"The formulas give no valid shares at {describe_ages(left_out)}, which are left out."
        )
        rows.note(segment, "caution:given_shares", text)
    return prevalence


def _read_table(job: Job[GivenShares], source: str, segment: Segment) -> StepTable:
    cells = job.get(source, segment)
    if cells.conventions.kind != "table":
        raise InputError(
            f"source: '{source}' is of kind {cells.conventions.kind}, but `shares` read a table. "
            'Give it kind = "table", or remove `shares` to graduate a survey.'
        )
    named = {name for formula in job.entry.shares.values() for name in formula.names}
    if both := sorted(named & cells.measures.keys() & job.upstream.keys() - {source}):
        raise InputError(f"'{both[0]}' is both a rate and a column of '{source}'. Rename the rate.")
    if cells.year is not None and (cells.year % 1).any():
        raise InputError(f"source: a table of shares needs whole years. Round those of '{source}'.")
    if named <= {"age", "year", *job.upstream.keys() - {source}}:
        raise InputError(f"`shares` name no column of '{source}'. Name one, or remove `source`.")
    table = _interpolate_surveys(cells)
    if empty := sorted(name for name in named & cells.measures.keys() if not table.has(name)):
        raise InputError(f"the column '{empty[0]}' of '{source}' is empty here. Supply its values.")
    return table


def _interpolate_surveys(cells: Cells) -> StepTable:
    """As with fitted shares, a lone survey has no year, and the years between two are linear."""
    if cells.year is None or len(dates := np.unique(cells.year)) == 1:
        return StepTable.of(replace(cells, year=None))
    table, years = StepTable.of(cells), np.arange(dates[0], dates[-1] + 2)
    weights = np.array([np.interp(years[:-1], dates, unit) for unit in np.eye(len(dates))])
    surveyed = np.searchsorted(table.edges["year"], dates)
    columns = {
        name: np.where(weights > 0, values[..., surveyed, None] * weights, 0).sum(axis=-2)
        for name, values in table.columns.items()
    }
    return StepTable({**table.edges, "year": years}, columns)


def _find_domain(entry: GivenShares, shared: Domain) -> Domain:
    """Shares belong to a date, so a range of years ends at the start of its last."""
    if shared.duration is not None:
        raise InputError("shares cannot depend on duration. Fix one, as in RATE(duration=0).")
    if shared.year is None and entry.years is not None:
        raise InputError("years: these shares do not depend on year. Remove it.")
    years = Span.of(entry.years) if entry.years else shared.year
    if years is not None and not years.bounded:
        raise InputError('the shares depend on year. Give their `years`, such as "2000-2030".')
    ages = Span.of(entry.ages) if entry.ages else shared.age
    return Domain(ages, year=years and replace(years, end=years.end - 1))


def _check_sum(prevalence: Prevalence, healthy: SettingFormula, at: Points) -> None:
    totals = healthy.value(at) + 1 - prevalence.shares(at)[..., 0]
    if (wrong := np.abs(totals - 1) > _SUM_TOLERANCE).any():
        raise InputError(
            f"the shares add to {totals[wrong][0]:.7g} at {at.describe(wrong)}, not to 1. Correct "
            "them, or put the healthy state first in `states` and give it no share, so that it "
            "takes the remainder."
        )
