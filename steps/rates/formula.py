"""A rate from a formula or a table in the study, with the names in it resolved."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ...transforms.cells import Conventions
from ...transforms.formulas import AXES, Formula, Use
from ...transforms.rates.domain import Clocks
from ...transforms.rates.given import Fractional, GivenRate, YearlyProbability, read_as_given
from ...transforms.rates.life_table_columns import LifeTableRows
from ...transforms.rates.rate import Rate
from ...transforms.rates.step_table import AgeTable, StepTable
from .segment_run import SegmentRun
from .settings import RateEntry
from .table_columns import (
    GivenKey,
    TableFormula,
    convert_survivor_formula,
    find_columns,
    is_ultimate_column,
    read_columns,
    select_ultimate_cells,
)

_CLOCKS = ("age_is", "duration_since")


def build_formula_rate(
    run: SegmentRun[Any],
    given: Formula | AgeTable,
    key: GivenKey,
    source: str | None = None,
    fractional: Fractional = "constant_force",
    stated: RateEntry | Clocks | None = None,
    *,
    rates_as_given: bool = False,
) -> GivenRate:
    """The rate over all that its parts cover. `source` is read only if a column is named.

    With `rates_as_given`, the name of a rate that was given by its q stands for that q.
    """

    def assemble(name: str, read: TableFormula, **more: Any) -> GivenRate:
        return GivenRate.of(
            name, read.formula, read.scale, table=read.table, fractional=fractional, **more
        )

    name, evenly = run.job.name, fractional == "udd"
    if isinstance(given, AgeTable):
        return assemble(name, _read_age_table(run, given, key, evenly))
    rates, read = run.get_rates(given), None
    if rates_as_given:
        rates = {use: read_as_given(rate) for use, rate in rates.items()}
    if key == "l" and rates:
        raise InputError(f"l: '{next(iter(rates)).name}' is a rate. Give `q` or `mu` instead.")
    cells = None if source is None else run.get(source)
    if cells is not None and cells.inherited_rate is not None and key != "l":
        rates = _bind_inherited_rate(cells.inherited_rate, given, key) | rates
        cells = replace(cells, measures={})
    inherited: list[Any] = [r.clocks for r in rates.values() if r.domain.duration is not None]
    if source is not None and cells is not None:
        columns = find_columns(source, cells, given, {use.name for use in rates})
        for column in [name for name in columns if is_ultimate_column(cells, columns[name])]:
            rows = LifeTableRows(select_ultimate_cells(cells, column, columns.pop(column)), "age")
            own = read_columns(run, rows, {**rows.cells.measures}, Formula(column), key, evenly)
            rates[Use(column)] = assemble(f"{source}.{column}", own)
        if columns:
            inherited += [cells.conventions] * (cells.duration_from is not None)
            rows = LifeTableRows.of(cells, resolve_clocks(stated, inherited).age_is == "entry")
            read = read_columns(run, rows, columns, given, key, evenly)
    if read is None and key == "l" and not rates:
        read = convert_survivor_formula(given)
    clocks = resolve_clocks(stated, inherited)
    _check_durations(rates, clocks)
    read = read or TableFormula(given, "mu" if key == "mu" else "q")
    return assemble(name, read, rates=rates, clocks=clocks)


def _read_age_table(
    run: SegmentRun[Any], given: AgeTable, key: GivenKey, evenly: bool
) -> TableFormula:
    cells = given.list_cells(key)
    if key != "l":
        return TableFormula(Formula(key), key, StepTable.of(cells))
    rows = LifeTableRows(cells, "age")
    return read_columns(run, rows, {**cells.measures}, Formula(key), key, evenly)


def _bind_inherited_rate(rate: Rate, formula: Formula, key: GivenKey) -> dict[Use, Rate]:
    """Another study's table has the column `q`, and in a formula for mu also `mu`."""
    columns = {"q": rate} if key == "q" else {"q": YearlyProbability.on(rate), "mu": rate}
    return {use: columns[use.name] for use in formula.uses if use.name in columns}


def names_columns(run: SegmentRun[Any], given: Formula | AgeTable | None) -> bool:
    names = given.names if isinstance(given, Formula) else ()
    rates = run.get_rates(given) if isinstance(given, Formula) else {}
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
            if not isinstance(part, Conventions) or (part.kind, key) == (
                "records",
                "duration_since",
            ):
                continue  # Records say only which column duration runs from, not what that means.
            if own and getattr(part, key) not in (None, own):
                raise InputError(
                    f'{key}: the source itself says {key} = "{getattr(part, key)}". Remove the key'
                    + (f"; or, for records, set {key} on the source." if key == "age_is" else ".")
                )
        if own or theirs:
            found[key] = own or theirs.pop()
    return Clocks(**found)


def _check_durations(rates: Mapping[Use, Rate], clocks: Clocks) -> None:
    for use, rate in rates.items():
        passed = rate.domain.duration is not None and "duration" not in use.moved
        if passed and rate.clocks.duration_since != clocks.duration_since:
            raise InputError(
                f"'{rate.name}' counts duration since {rate.clocks.duration_since}, and this rate "
                f"since {clocks.duration_since}. Make them agree, or give it a duration, as in "
                f"{rate.name}(duration=0)."
            )
