"""A rate from a formula or a table in the study, with the names in it resolved."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, suggest
from ...transforms.cells import Cells, Conventions
from ...transforms.formulas import AXES, Formula, Use
from ...transforms.rates.domain import Clocks
from ...transforms.rates.given import Fractional, GivenRate
from ...transforms.rates.rate import Rate, Scale
from ...transforms.rates.step_table import AgeTable, StepTable
from .segment_run import SegmentRun
from .settings import RateEntry

_ULTIMATE = "ultimate"
_CLOCKS = ("age_is", "duration_since")


def build_formula_rate(
    run: SegmentRun[Any],
    given: Formula | AgeTable,
    scale: Scale,
    source: str | None = None,
    fractional: Fractional = "constant_force",
    stated: RateEntry | Clocks | None = None,
) -> GivenRate:
    """The rate over all that its parts cover. `source` is read only if a column is named."""
    name = run.job.name
    if isinstance(given, AgeTable):
        table = given.steps(scale)
        return GivenRate.of(name, Formula(scale), scale, table=table, fractional=fractional)
    rates, table = run.job.rates_in(given, run.segment), None
    inherited: list[Any] = [r.clocks for r in rates.values() if r.domain.duration is not None]
    if source is not None:
        cells = run.get(source)
        columns = _find_columns(source, cells, given, rates)
        if cells.conventions.age_is == "entry" and columns.pop(_ULTIMATE, None) is not None:
            table = _read_ultimate_column(cells)
            rates[Use(_ULTIMATE)] = GivenRate.of(
                f"{source}.{_ULTIMATE}",
                Formula(_ULTIMATE),
                scale,
                table=table,
                fractional=fractional,
            )
        table = StepTable.of(replace(cells, measures=columns)) if columns else None
        if table is not None and scale == "q":
            _check_whole_years(source, table, next(iter(columns)))
        if table is not None and cells.duration_from is not None:
            inherited.append(cells.conventions)
    clocks = resolve_clocks(stated, inherited)
    _check_durations(rates, clocks)
    return GivenRate.of(
        name, given, scale, rates=rates, table=table, fractional=fractional, clocks=clocks
    )


def names_columns(run: SegmentRun[Any], given: Formula | AgeTable | None) -> bool:
    names = given.names if isinstance(given, Formula) else ()
    rates = run.job.rates_in(given, run.segment) if isinstance(given, Formula) else {}
    return bool(set(names) - set(AXES) - {use.name for use in rates})


def resolve_clocks(
    stated: RateEntry | Clocks | None, inherited: Iterable[Clocks | Conventions]
) -> Clocks:
    """The clocks stated, or else those on which the parts agree."""
    inherited, found = list(inherited), {}
    for key in _CLOCKS:
        own = getattr(stated, key, None)
        theirs = {getattr(part, key) for part in inherited} - {None}
        if own is None and len(theirs) > 1:
            raise InputError(
                f"the rates that it is made of differ in `{key}` ({' and '.join(sorted(theirs))}). "
                f"State `{key}` for this rate."
            )
        for part in inherited:
            if isinstance(part, Conventions) and own and getattr(part, key) not in (None, own):
                raise InputError(
                    f'{key}: the source itself says {key} = "{getattr(part, key)}". Remove the key'
                    + (f"; or, for records, set {key} on the source." if key == "age_is" else ".")
                )
        if own or theirs:
            found[key] = own or theirs.pop()
    return Clocks(**found)


def _check_whole_years(source: str, table: StepTable, column: str) -> None:
    for axis, edges in table.edges.items():
        if len(odd := edges[edges % 1 != 0]):
            raise InputError(
                f"q is read once a year, but a cell of '{source}' starts or ends at {axis} "
                f'{odd[0]:g}. Give the intensity instead, as in mu = "-log(1 - {column})".'
            )


def _check_durations(rates: Mapping[Use, Rate], clocks: Clocks) -> None:
    for use, rate in rates.items():
        passed = rate.domain.duration is not None and "duration" not in use.moved
        if passed and rate.clocks.duration_since != clocks.duration_since:
            raise InputError(
                f"'{rate.name}' counts duration since {rate.clocks.duration_since}, and this rate "
                f"since {clocks.duration_since}. Make them agree, or give it a duration, as in "
                f"{rate.name}(duration=0)."
            )


def _find_columns(
    source: str, cells: Cells, formula: Formula, rates: Mapping[Use, Rate]
) -> dict[str, Any]:
    """The columns that the formula names, under its own spelling of them."""
    if cells.conventions.kind != "table":
        raise InputError(
            f"the source '{source}' is of kind {cells.conventions.kind}, but a formula reads a "
            'table. Give the source kind = "table"; or, to fit the formula, add method = "law".'
        )
    named, faults, columns = {use.name for use in rates}, [], {}
    for name in formula.names:
        values = cells.measures.get(name, cells.measures.get(name.lower()))
        if name in named and values is not None:
            faults.append(f"'{name}' is both a rate and a column of '{source}'. Rename the rate.")
        elif name in named or name in AXES:
            continue
        elif values is None:
            hint = suggest(name, cells.measures)
            faults.append(f"'{name}' is neither a rate nor a column of '{source}'. {hint}")
        elif np.isnan(values).all():
            faults.append(f"the column '{name}' of '{source}' is empty. Supply its values.")
        else:
            columns[name] = values
    if faults:
        raise InputError(*faults)
    return columns


def _read_ultimate_column(cells: Cells) -> StepTable:
    """A select table's column `ultimate` is by attained age alone."""
    values = cells.measures[_ULTIMATE]
    filled = ~np.isnan(values)
    ages, first = np.unique(cells.age_from[filled], return_index=True)
    if len(ages) < np.count_nonzero(filled):
        raise InputError(f"the column '{_ULTIMATE}' must hold one value for each attained age.")
    return StepTable.of(
        Cells(
            conventions=cells.conventions,
            age_from=ages,
            age_to=cells.age_to[filled][first],
            measures={_ULTIMATE: values[filled][first]},
        )
    )
