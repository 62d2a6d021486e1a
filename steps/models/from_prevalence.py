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
from ...transforms.prevalence.assumptions import Assumptions, IncidenceTrends
from ...transforms.prevalence.intensities import LogarithmForces, measure_miss
from ...transforms.prevalence.matrices import Adjustment
from ...transforms.prevalence.prevalence import DEAD, Prevalence
from ...transforms.prevalence.setting_formula import SettingFormula
from ...transforms.prevalence.sullivan import Survivors
from ...transforms.rates.domain import Domain, Points, Span
from ...transforms.rates.step_table import AgeTable
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job
from ..prevalence.rows import add_fitted_expectancies
from .prevalence_notes import list_model_notes
from .prevalence_settings import MORTALITY_RULES, PrevalenceModel

_ROUNDING = 1e-10


def build(job: Job[PrevalenceModel], segment: Segment, rows: Rows) -> AnnualModel:
    entry = job.entry
    assumptions = _fix_range(_read_assumptions(job, segment), entry)
    matrices, adjustments = assumptions.derive()
    ages, years = _list_axes(assumptions, matrices)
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
        chain, moved = _attach_intensities(chain, assumptions, ages)
        adjustments.append(moved)
    if not job.values_only:
        for each in adjustments:
            rows.add("adjustments", segment, **each.at.axes, kind=each.kind, size=each.sizes)
        for kind, text in list_model_notes(assumptions, matrices, adjustments, entry.ages is None):
            rows.note(segment, kind, text)
        _add_expectancies(rows, segment, assumptions, ages)
    return chain


def _read_assumptions(job: Job[PrevalenceModel], segment: Segment) -> Assumptions:
    entry, faults = job.entry, Faults()
    prevalence: Prevalence = job.get(entry.prevalence, segment)
    states = prevalence.states

    def read_term(key: str, given: Formula | AgeTable) -> SettingFormula:
        if isinstance(given, AgeTable):
            return SettingFormula.of(key, Formula("value"), table=given.steps("value"))
        return SettingFormula.of(key, given, job.rates_in(given, segment))

    def read_by_grade(
        key: str, formulas: Mapping[str, Formula | AgeTable]
    ) -> dict[int, SettingFormula]:
        found = {}
        for state, formula in formulas.items():
            with faults.gather():
                found[_locate_grade(key, state, states)] = read_term(f"{key}.{state}", formula)
        return found

    def read_by_move(key: str) -> dict[tuple[int, int], SettingFormula]:
        found = {}
        for left, exits in getattr(entry, key).items():
            for reached, formula in exits.items():
                with faults.gather():
                    move = _locate_move(key, left, reached, entry, states)
                    found[move] = read_term(f"{key}.{left}.{reached}", formula)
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
        mortality_terms=read_by_grade(rule, getattr(entry, rule)),
        progression_loadings=read_by_move("progression_loading"),
        given_moves=read_by_move("transitions"),
        prevalence_trends=read_by_grade("prevalence_trend", trends),
        take_nearest=entry.on_invalid == "nearest",
    )
    faults.raise_any()
    return assumptions


def _locate_grade(key: str, state: str, states: tuple[str, ...]) -> int:
    if state == states[0]:
        raise InputError(f"{key}.{state}: the healthy state's value is solved for. Remove it.")
    if state not in states:
        raise InputError(f"{key}: the prevalence has no state '{state}'. {suggest(state, states)}")
    return states.index(state)


def _locate_move(
    key: str, left: str, reached: str, entry: PrevalenceModel, states: tuple[str, ...]
) -> tuple[int, int]:
    place = f"{key}.{left}.{reached}"
    if reached == DEAD:
        raise InputError(f"{place}: set a state's mortality with {' or '.join(MORTALITY_RULES)}.")
    start = _locate_grade(key, left, states)
    end = 0 if reached == states[0] else _locate_grade(f"{key}.{left}", reached, states)
    if start == end:
        raise InputError(f"{place}: staying takes the remainder. Remove it.")
    if key == "progression_loading" and end < start:
        raise InputError(f"{place}: this is a recovery. Give its probability in `transitions`.")
    if key == "progression_loading" and reached in entry.transitions.get(left, ()):
        raise InputError(f"{place}: `transitions` already gives this move. Remove one of them.")
    return start, end


def _fix_range(assumptions: Assumptions, entry: PrevalenceModel) -> Assumptions:
    """Fix the ages and years of the derivation, and of any projection from it."""
    deaths = assumptions.mortality.domain
    if (
        assumptions.prevalence.domain.year
        and deaths.year
        and deaths.year.end <= deaths.year.start + 1
    ):
        assumptions = replace(assumptions, mortality_year=deaths.year.start)
        deaths = replace(deaths, year=None)
    domains = (term.find_shared_domain() for term in assumptions.terms)
    shared = reduce(Domain.__and__, domains, deaths & assumptions.prevalence.domain)
    years = _find_years(assumptions.prevalence, shared.year, entry)
    first_year = None if years is None else float(np.min(years))
    if (ages := _span_grid(entry.ages or ())) is None:
        whole = _find_default_ages(assumptions, shared.age, first_year)
    else:
        whole = ages.whole_years()
    at = Points.of(whole[:, None] if isinstance(years, np.ndarray) else whole, year=years)
    if not entry.projects:
        return replace(assumptions, at=at)
    projected = (_span_grid(entry.years or ()) or Span()).whole_years()
    incidence, mortality = (
        SettingFormula.of(key, getattr(entry, key) or Formula("0"))
        for key in ("incidence_trend", "mortality_trend")
    )
    base = next(year for year in (entry.survey_year, first_year, projected[0]) if year is not None)
    return replace(
        assumptions, at=at, trends=IncidenceTrends(projected, base, incidence, mortality)
    )


def _find_default_ages(assumptions: Assumptions, shared: Span, year: float | None) -> Array:
    """A table of shares has none for the year after its last age, which then has no matrix."""
    table = Survivors.of(assumptions.mortality, shared, year)
    if table.q[-1] < 1 and len(table.q) > 1:
        try:
            assumptions.prevalence.lookup(Points.of(table.edges[-1:], year=year))
        except InputError:
            return table.at.age[:-1]
    return table.at.age


def _span_grid(grid: tuple[float, ...]) -> Span | None:
    return Span(math.floor(grid[0]), math.ceil(grid[-1]) + 1) if grid else None


def _find_years(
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
    if (stated := _span_grid(entry.years or ())) and not entry.projects:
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


def _list_axes(assumptions: Assumptions, matrices: Array) -> tuple[Array, Array | None]:
    ages = np.unique(assumptions.at.age)
    if assumptions.trends is not None:
        return ages, assumptions.trends.years
    year = assumptions.at.year
    return ages, np.unique(year) if year is not None and matrices.ndim > 3 else None


def _attach_intensities(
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
    gaps = measure_miss(forces.generators, forces.open_matrices)
    moved = np.flatnonzero(gaps > _ROUNDING)
    adjustment = Adjustment("matrix_missed", Points(ages[moved]), gaps[moved])
    return replace(chain, embedded=embedded), adjustment


def _add_expectancies(rows: Rows, segment: Segment, assumptions: Assumptions, ages: Array) -> None:
    year = assumptions.at.year
    for date in [None] if year is None else np.unique(year).tolist():
        table = Survivors.of(assumptions.mortality, Span.of(ages), date)
        add_fitted_expectancies(rows, segment, assumptions.prevalence, table, date)
