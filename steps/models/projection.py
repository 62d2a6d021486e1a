"""A model's rows in `projections`."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...errors import Faults, InputError, locate_faults
from ...transforms.arrays import Array
from ...transforms.formulas import Formula
from ...transforms.multistate.model import Model
from ...transforms.multistate.projection import ProjectedLives, project
from ...transforms.rates.domain import Points, describe_ages
from ...transforms.rates.step_table import AgeTable, StepTable
from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ..job import Job
from .common_settings import ModelEntry, Projection


def add_projection(job: Job[ModelEntry], segment: Segment, rows: Rows, model: Model) -> None:
    if (settings := job.entry.projection) is None:
        return
    first_year = settings.first_year
    if first_year is None and model.years is not None:
        first_year = model.years.start
    ages, times = model.ages.whole_years(), np.arange(settings.years + 1.0)
    with locate_faults("projection"):
        if not len(ages):
            raise InputError("the model holds no whole year of age. Widen its `ages`.")
        table = (
            None
            if settings.source is None
            else _read_table(job, settings, settings.source, segment)
        )
        joining, faults = np.zeros((len(times), len(ages), len(model.states))), Faults()
        for key, when in (("population", slice(1)), ("entrants", slice(1, None))):
            clocks = {"age": ages, "t": times[when, None]}
            clocks |= {} if first_year is None else {"year": first_year + times[when, None]}
            for state, given in getattr(settings, key).items():
                with faults.gather(), locate_faults(f"{key}.{state}"):
                    lives = _count_lives(given, clocks, table)
                    joining[when, :, model.position(state)] = lives
                    for text in _note_omissions(given, clocks, table, lives):
                        rows.note(
                            segment, "caution:lives_left_out", f"projection.{key}.{state}: {text}"
                        )
        faults.raise_any()
        population = project(model, ages[0], joining, first_year)
    _add_rows(rows, segment, model, population, first_year)


def _read_table(
    job: Job[ModelEntry], settings: Projection, source: str, segment: Segment
) -> StepTable:
    cells = job.get(source, segment)
    if cells.conventions.kind != "table" or cells.duration_from is not None:
        raise InputError(f"source: '{source}' must be of kind `table`, by age and perhaps year.")
    if np.any(cells.age_to - cells.age_from != 1):
        raise InputError(
            f"source: '{source}' has bands or fractions of age. Give the lives at each whole age."
        )
    givens = [*settings.population.values(), *settings.entrants.values()]
    if not any(cells.measures.keys() & g.names for g in givens if isinstance(g, Formula)):
        raise InputError(
            f"source: no formula names a column of '{source}'. Name one of "
            f"{', '.join(cells.measures)}, or remove `source`."
        )
    return StepTable.of(cells)


def _count_lives(
    given: Formula | AgeTable, clocks: Mapping[str, Array], table: StepTable | None
) -> Array:
    """The lives joining at each time and age. An age that a table lacks has none."""
    if isinstance(given, AgeTable):
        given, table = Formula("lives"), given.steps("lives")
    if "year" in given.names and "year" not in clocks:
        raise InputError("the formula names `year`. Give the projection's `first_year`.")
    columns = _read_columns(given, clocks, table)
    lives = given.evaluate({**clocks} | {name: np.nan_to_num(v) for name, v in columns.items()})
    lives = lives + np.zeros((len(clocks["t"]), len(clocks["age"])))
    for values in columns.values():
        lives = np.where(np.isnan(lives) & np.isnan(values), 0, lives)
    if (wrong := ~(np.isfinite(lives) & (lives >= 0))).any():
        age = clocks["age"][np.nonzero(wrong)[1][0]]
        raise InputError(f"{lives[wrong][0]:g} lives at age {age:g}. Give a number from 0 up.")
    return lives


def _note_omissions(
    given: Formula | AgeTable, clocks: Mapping[str, Array], table: StepTable | None, lives: Array
) -> Iterator[str]:
    """Where there are no lives, though the study may have meant some."""
    if isinstance(given, AgeTable):
        return
    ages = clocks["age"]
    for name, values in _read_columns(given, clocks, table).items():
        held = ~np.isnan(np.atleast_2d(values))
        between = (held.cumsum(axis=1) > 0) & (held[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]
        if (gaps := (between & ~held).any(axis=0)).any():
            yield f"the source has no '{name}' at {describe_ages(ages[gaps])}, which is taken as 0."
    if "age" in given.names and not lives.any():
        yield f"the formula gives nobody at the model's {describe_ages(ages)}."


def _read_columns(
    formula: Formula, clocks: Mapping[str, Array], table: StepTable | None
) -> dict[str, Array]:
    """The columns that a formula names, with NaN at the ages that the table lacks."""
    if table is None:
        return {}
    return {
        name: _read_column(table, name, clocks) for name in formula.names if name in table.columns
    }


def _read_column(table: StepTable, name: str, clocks: Mapping[str, Array]) -> Array:
    ages, edges = clocks["age"], table.edges["age"]
    if "year" in table.edges and "year" not in clocks:
        raise InputError("the source is by year. Give the projection's `first_year`.")
    held = (np.nan_to_num(table.columns[name]) != 0).reshape(len(edges) - 1, -1).any(axis=1)
    if (outside := held & ((edges[:-1] < ages[0]) | (edges[1:] > ages[-1] + 1))).any():
        raise InputError(
            f"the lives from age {edges[:-1][outside][0]:g} lie outside the model's ages, "
            f"{ages[0]:g}-{ages[-1]:g}. Leave them out, or extend the model."
        )
    at = Points.of(ages + 0.5, year=clocks["year"] + 0.5 if "year" in table.edges else None)
    values = table.lookup(name, at)
    if at.year is not None and (absent := np.isnan(values).all(axis=1)).any():
        raise InputError(
            f"the source has no '{name}' for {clocks['year'][absent][0, 0]:g}. Supply that year, "
            "with 0 for nobody, or change `first_year` or `years`."
        )
    return values


def _add_rows(
    rows: Rows, segment: Segment, model: Model, population: ProjectedLives, first_year: float | None
) -> None:
    names, first_year = np.array(model.states, dtype=object), first_year or np.nan
    time, age = (index[:, None] for index in np.nonzero(population.living.any(axis=-1)))
    lives = population.living[time[:, 0], age[:, 0]]
    age = age + model.ages.whole_years()[0]
    columns = {"t": time, "year": first_year + time, "age": age, "state": names[model.live]}
    rows.add("projections", segment, **columns, lives=lives)
    time = np.arange(len(population.absorbed))[:, None]
    columns = {"t": time, "year": first_year + time, "state": np.delete(names, model.live)}
    rows.add("projections", segment, **columns, lives=np.delete(population.absorbed, model.live, 1))
    if (leaving := population.living[:-1, -1].sum()) > 1e-6:
        rows.note(
            segment,
            "caution:lives_outlast_model",
            f"{leaving:,.6g} projected lives reach age {model.ages.end:g}, where the model ends. "
            "They are counted in that year, and then leave the projection.",
        )
    if model.semi_markov or model.select is not None:
        rows.note(segment, "assumption", "Every life joins the projection at duration 0.")
