"""From a given entry to its rate."""

from collections.abc import Iterable, Mapping

from ...errors import InputError, suggest
from ...study.rates import GivenEntry, RateEntry
from ...transforms.cells import Cells, Conventions
from ...transforms.formulas import AXES, Formula, Use
from ...transforms.rates.domain import Clocks, Span
from ...transforms.rates.given import GivenRate
from ...transforms.rates.rate import Rate
from ...transforms.rates.step_table import AgeTable, StepTable
from ...transforms.segments import Segment
from ..job import Job


def given_rate(job: Job[GivenEntry], segment: Segment) -> Rate:
    entry = job.entry
    formula, table, rates, inherited = entry.given, None, {}, []
    if isinstance(formula, AgeTable):
        formula, table = Formula(entry.scale), formula.steps(entry.scale)
    else:
        rates = job.rates_in(formula, segment)
        inherited = [r.clocks for use, r in rates.items() if _passes_duration(use, r)]
    if entry.source is not None:
        cells = job.get(entry.source, segment)
        table = _table(entry.source, cells, formula, rates)
        inherited.append(cells.conventions)
    rate = GivenRate.of(
        job.name,
        formula,
        entry.scale,
        rates=rates,
        table=table,
        fractional=entry.fractional,
        clocks=clocks_of(entry, inherited),
        spans={axis: Span.of(grid) for axis, grid in entry.grids.items()},
    )
    return rate


def clocks_of(entry: RateEntry, inherited: Iterable[Clocks | Conventions]) -> Clocks:
    """The entry's own clocks, or else those on which its parts agree."""
    inherited, found = list(inherited), {}
    for key in ("age_is", "duration_since"):
        stated, theirs = getattr(entry, key), {getattr(part, key) for part in inherited} - {None}
        if stated is None and len(theirs) > 1:
            raise InputError(
                f"the rates that it is made of differ in `{key}` ({' and '.join(sorted(theirs))}). "
                f"State `{key}` for this rate."
            )
        if stated or theirs:
            found[key] = stated or theirs.pop()
    return Clocks(**found)


def _passes_duration(use: Use, rate: Rate) -> bool:
    return rate.domain.duration is not None


def _table(source: str, cells: Cells, formula: Formula, rates: Mapping[Use, Rate]) -> StepTable:
    if cells.conventions.kind != "table":
        raise InputError(
            f"the source '{source}' is of kind {cells.conventions.kind}, but a given rate reads a "
            'table. Give the source kind = "table", or fit it with a `method`.'
        )
    named = {use.name for use in rates}
    columns = [name for name in formula.names if name not in AXES and name not in named]
    faults = [
        f"'{name}' is both a rate and a column of '{source}'. Rename the rate."
        for name in sorted(named & cells.measures.keys())
    ]
    faults += [
        f"'{name}' is neither a rate nor a column of '{source}'. {suggest(name, cells.measures)}"
        for name in columns
        if name not in cells.measures
    ]
    if faults:
        raise InputError(*faults)
    if not columns:
        raise InputError(
            f"the formula names no column of '{source}'. Name one of "
            f"{', '.join(cells.measures)}, or remove `source`."
        )
    table = StepTable.of(cells)
    if empty := [name for name in columns if not table.has(name)]:
        raise InputError(f"the column '{empty[0]}' of '{source}' is empty here. Supply its values.")
    return table
