"""The step of a `[prevalence.NAME]` entry."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ...errors import Faults, InputError
from ...study.prevalence import GivenShares, PrevalenceEntry
from ...transforms.arrays import Array
from ...transforms.prevalence.prevalence import GivenPrevalence, Prevalence
from ...transforms.prevalence.survey import Counts
from ...transforms.prevalence.survivors import Survivors, bounded
from ...transforms.prevalence.terms import Term
from ...transforms.rates.domain import Domain, Points, Span
from ...transforms.rates.step_table import StepTable
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job, Outcome
from .fit import graduated
from .rows import add_crude_expectancies, add_fitted_expectancies, add_shares

_SUM_TOLERANCE = 1e-6


def run(job: Job[Any]) -> Outcome:
    def work(segment: Segment, rows: Rows) -> Prevalence:
        if isinstance(job.entry, GivenShares):
            prevalence, counts = _given(job, segment), {}
        else:
            prevalence, counts = graduated(job, segment, rows)
        if not job.values_only:
            _publish(job, segment, rows, prevalence, counts)
        return prevalence

    return job.each_segment(work)


def _given(job: Job[GivenShares], segment: Segment) -> Prevalence:
    entry, faults, terms = job.entry, Faults(), {}
    table = _table(job, segment)
    for state, formula in entry.shares.items():
        with faults.gathered():
            terms[state] = Term(f"shares.{state}", formula, job.rates_in(formula, segment), table)
    faults.raise_any()
    prevalence = GivenPrevalence(
        name=job.name,
        states=entry.states,
        domain=_given_domain(entry, reduce(Domain.__and__, (t.domain for t in terms.values()))),
        grades=tuple(terms[state] for state in entry.states[1:]),
    )
    if (healthy := terms.get(entry.states[0])) is not None:
        for year in _years(entry, prevalence, {}):
            _check_sum(prevalence, healthy, Points.of(_ages(entry, prevalence, year), year=year))
    return prevalence


def _table(job: Job[GivenShares], segment: Segment) -> StepTable | None:
    if (source := job.entry.source) is None:
        return None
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
    table = StepTable.of(cells)
    if empty := sorted(name for name in named & cells.measures.keys() if not table.has(name)):
        raise InputError(f"the column '{empty[0]}' of '{source}' is empty here. Supply its values.")
    return table


def _given_domain(entry: PrevalenceEntry, shared: Domain) -> Domain:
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


def _check_sum(prevalence: Prevalence, healthy: Term, at: Points) -> None:
    totals = healthy.value(at) + 1 - prevalence.shares(at)[..., 0]
    if (wrong := np.abs(totals - 1) > _SUM_TOLERANCE).any():
        raise InputError(
            f"the shares add to {totals[wrong][0]:.7g} at {at.describe(wrong)}, not to 1. Correct "
            "them, or put the healthy state first in `states` and give it no share, so that it "
            "takes the remainder."
        )


def _publish(
    job: Job[PrevalenceEntry],
    segment: Segment,
    rows: Rows,
    prevalence: Prevalence,
    counts: dict[float | None, Counts],
) -> None:
    entry = job.entry
    for year in _years(entry, prevalence, counts):
        ages = _ages(entry, prevalence, year)
        dated = None if prevalence.domain.year is None else year
        add_shares(rows, segment, prevalence, Points.of(ages, year=dated), counts.get(year))
        if entry.population is not None:
            population = job.get(entry.population, segment)
            table = Survivors.of(population, Span.of(ages), year)
            add_fitted_expectancies(rows, segment, prevalence, table, dated)
            if year in counts:
                add_crude_expectancies(rows, segment, entry.states, counts[year], table, dated)


def _years(
    entry: PrevalenceEntry, prevalence: Prevalence, counts: dict[float | None, Counts]
) -> Sequence[float | None]:
    span = prevalence.domain.year
    if entry.years or counts or span is None:
        return list(entry.years or counts or [None])
    return np.arange(span.start, span.end + 1).tolist()


def _ages(entry: PrevalenceEntry, prevalence: Prevalence, year: float | None) -> Array:
    """Formulas that set no limit are published as far as they give valid shares."""
    if entry.ages or prevalence.domain.age.bounded:
        return np.array(entry.ages or prevalence.domain.age.whole_years())
    tried, valid = bounded(prevalence.domain.age).whole_years(), []
    for age in tried:
        with suppress(InputError):
            prevalence.shares(Points.of([age], year=year))
            valid.append(age)
    return np.array(valid) if valid else tried
