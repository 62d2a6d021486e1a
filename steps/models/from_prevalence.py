"""From a model entry of kind `prevalence` to its annual chain."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from ...errors import Faults, InputError, suggest
from ...transforms.arrays import Array
from ...transforms.formulas import Formula
from ...transforms.multistate.annual import AnnualModel
from ...transforms.multistate.continuous import ContinuousModel
from ...transforms.prevalence.adjustments import Adjustment
from ...transforms.prevalence.assumptions import Assumptions
from ...transforms.prevalence.intensities import LogarithmForces, miss
from ...transforms.prevalence.prevalence import Prevalence
from ...transforms.prevalence.survivors import Survivors
from ...transforms.prevalence.terms import Term
from ...transforms.prevalence.trends import Trends
from ...transforms.rates.domain import Domain, Points, Span
from ...transforms.rates.step_table import AgeTable
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job
from ..prevalence.rows import add_fitted_expectancies
from ..prevalence.settings import DEAD
from .prevalence_notes import model_notes
from .prevalence_settings import MORTALITY_RULES, PrevalenceModel

_ROUNDING = 1e-10


def build(job: Job[PrevalenceModel], segment: Segment, rows: Rows) -> AnnualModel:
    entry = job.entry
    assumptions = _with_range(_assumptions(job, segment), entry)
    matrices, adjustments = assumptions.derive()
    ages, years = _axes(assumptions, matrices)
    chain = AnnualModel.from_matrices(
        job.name,
        (*assumptions.prevalence.states, DEAD),
        ages,
        matrices,
        years=years,
        rebuild=assumptions.matrices_under,
        uncertain=assumptions.uncertain,
    )
    if entry.intensities:
        chain, moved = _with_intensities(chain, assumptions, ages)
        adjustments.append(moved)
    if not job.values_only:
        for each in adjustments:
            rows.add("adjustments", segment, **each.at.axes, kind=each.kind, size=each.sizes)
        for kind, text in model_notes(assumptions, matrices, adjustments, entry.ages is None):
            rows.note(segment, kind, text)
        _add_expectancies(rows, segment, assumptions, ages)
    return chain


def _assumptions(job: Job[PrevalenceModel], segment: Segment) -> Assumptions:
    entry, faults = job.entry, Faults()
    prevalence: Prevalence = job.get(entry.prevalence, segment)
    states = prevalence.states

    def term(key: str, given: Formula | AgeTable) -> Term:
        if isinstance(given, AgeTable):
            return Term(key, Formula("value"), table=given.steps("value"))
        return Term(key, given, job.rates_in(given, segment))

    def by_grade(key: str, formulas: Mapping[str, Formula | AgeTable]) -> dict[int, Term]:
        found = {}
        for state, formula in formulas.items():
            with faults.gathered():
                found[_grade(key, state, states)] = term(f"{key}.{state}", formula)
        return found

    def by_move(key: str) -> dict[tuple[int, int], Term]:
        found = {}
        for left, exits in getattr(entry, key).items():
            for reached, formula in exits.items():
                with faults.gathered():
                    move = _move(key, left, reached, entry, states)
                    found[move] = term(f"{key}.{left}.{reached}", formula)
        return found

    rule = max(MORTALITY_RULES, key=lambda rule: len(getattr(entry, rule)))
    trend = entry.prevalence_trend
    trends = dict.fromkeys(states[1:], trend) if isinstance(trend, Formula) else trend or {}
    if trends and prevalence.domain.year is not None:
        faults.add(f"prevalence_trend: '{prevalence.name}' already changes by year. Remove it.")
    assumptions = Assumptions(
        prevalence=prevalence,
        mortality=job.get(entry.mortality, segment),
        at=Points.of([]),
        rule=rule,
        mortality_terms=by_grade(rule, getattr(entry, rule)),
        progression_loadings=by_move("progression_loading"),
        given_moves=by_move("transitions"),
        prevalence_trends=by_grade("prevalence_trend", trends),
        take_nearest=entry.on_invalid == "nearest",
    )
    faults.raise_any()
    return assumptions


def _grade(key: str, state: str, states: tuple[str, ...]) -> int:
    if state == states[0]:
        raise InputError(f"{key}.{state}: the healthy state's value is solved for. Remove it.")
    if state not in states:
        raise InputError(f"{key}: the prevalence has no state '{state}'. {suggest(state, states)}")
    return states.index(state)


def _move(
    key: str, left: str, reached: str, entry: PrevalenceModel, states: tuple[str, ...]
) -> tuple[int, int]:
    place = f"{key}.{left}.{reached}"
    if reached == DEAD:
        raise InputError(f"{place}: set a state's mortality with {' or '.join(MORTALITY_RULES)}.")
    start = _grade(key, left, states)
    end = 0 if reached == states[0] else _grade(f"{key}.{left}", reached, states)
    if start == end:
        raise InputError(f"{place}: staying takes the remainder. Remove it.")
    if key == "progression_loading" and end < start:
        raise InputError(f"{place}: this is a recovery. Give its probability in `transitions`.")
    if key == "progression_loading" and reached in entry.transitions.get(left, ()):
        raise InputError(f"{place}: `transitions` already gives this move. Remove one of them.")
    return start, end


def _with_range(assumptions: Assumptions, entry: PrevalenceModel) -> Assumptions:
    """Fix the ages and years of the derivation, and of any projection from it."""
    deaths = assumptions.mortality.domain
    if (
        assumptions.prevalence.domain.year
        and deaths.year
        and deaths.year.end <= deaths.year.start + 1
    ):
        assumptions = replace(assumptions, mortality_year=deaths.year.start)
        deaths = replace(deaths, year=None)
    parts = (assumptions.prevalence, *assumptions.terms)
    shared = reduce(Domain.__and__, (part.domain for part in parts), deaths)
    years = _years(assumptions.prevalence, shared.year, entry)
    first_year = None if years is None else float(np.min(years))
    if (ages := _stated(entry.ages or ())) is None:
        whole = _default_ages(assumptions, shared.age, first_year)
    else:
        whole = ages.whole_years()
    at = Points.of(whole[:, None] if isinstance(years, np.ndarray) else whole, year=years)
    if not entry.projects:
        return replace(assumptions, at=at)
    projected = (_stated(entry.years or ()) or Span()).whole_years()
    incidence, mortality = (
        Term(key, getattr(entry, key) or Formula("0"))
        for key in ("incidence_trend", "mortality_trend")
    )
    base = next(year for year in (entry.survey_year, first_year, projected[0]) if year is not None)
    return replace(assumptions, at=at, trends=Trends(projected, base, incidence, mortality))


def _default_ages(assumptions: Assumptions, shared: Span, year: float | None) -> Array:
    """A table of shares has none for the year after its last age, which then has no matrix."""
    table = Survivors.of(assumptions.mortality, shared, year)
    if table.q[-1] < 1 and len(table.q) > 1:
        try:
            assumptions.prevalence.lookup(Points.of(table.edges[-1:], year=year))
        except InputError:
            return table.at.age[:-1]
    return table.at.age


def _stated(grid: tuple[float, ...]) -> Span | None:
    return Span(math.floor(grid[0]), math.ceil(grid[-1]) + 1) if grid else None


def _years(
    prevalence: Prevalence, shared: Span | None, entry: PrevalenceModel
) -> Array | float | None:
    """The dates at which the inputs are read: none, one, or each calendar year."""
    if shared is None:
        if not entry.projects and (entry.years or entry.survey_year is not None):
            raise InputError(
                f"{'years' if entry.years else 'survey_year'}: nothing in this model depends on "
                "the year. Remove it, or add `incidence_trend` or `mortality_trend`."
            )
        return None
    if entry.survey_year is not None:
        return entry.survey_year
    if (stated := _stated(entry.years or ())) and not entry.projects:
        return stated.whole_years()
    if not shared.bounded:
        raise InputError("the prevalence or mortality depends on year. Give `survey_year`.")
    if prevalence.domain.year is not None:
        return max(shared.end - 1, prevalence.domain.year.start)
    if len(shared.whole_years()) == 1:
        return float(shared.whole_years()[0])
    if entry.projects:
        raise InputError("mortality depends on year. Give the `survey_year` from which trends run.")
    return shared.whole_years()


def _axes(assumptions: Assumptions, matrices: Array) -> tuple[Array, Array | None]:
    ages = np.unique(assumptions.at.age)
    if assumptions.trends is not None:
        return ages, assumptions.trends.years
    year = assumptions.at.year
    return ages, np.unique(year) if year is not None and matrices.ndim > 3 else None


def _with_intensities(
    chain: AnnualModel, assumptions: Assumptions, ages: Array
) -> tuple[AnnualModel, Adjustment]:
    if chain.years is not None:
        raise InputError(
            "intensities: they need one table for all years. Give `survey_year` alone."
        )
    forces = LogarithmForces(ages, chain.moves, assumptions.matrices_under, assumptions.uncertain)
    if not forces.open_matrices.size:
        raise InputError(f"intensities: everybody dies at age {ages[0]:g}. Add younger `ages`.")
    embedded = ContinuousModel(
        name=chain.name, states=chain.states, moves=chain.moves, forces=forces, ages=chain.ages
    )
    gaps = miss(forces.generators, forces.open_matrices)
    moved = np.flatnonzero(gaps > _ROUNDING)
    adjustment = Adjustment("matrix_missed", Points(ages[moved]), gaps[moved])
    return replace(chain, embedded=embedded), adjustment


def _add_expectancies(rows: Rows, segment: Segment, assumptions: Assumptions, ages: Array) -> None:
    year = assumptions.at.year
    for date in [None] if year is None else np.unique(year).tolist():
        table = Survivors.of(assumptions.mortality, Span.of(ages), date)
        add_fitted_expectancies(rows, segment, assumptions.prevalence, table, date)
