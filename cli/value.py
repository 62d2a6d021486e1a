"""The command that quotes a life, or values a file of policies, on a stored version."""

import shutil
import sys
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .options import (
    DEFAULT_WAREHOUSE,
    Format,
    SegmentFilter,
    VersionNumber,
    WarehousePath,
)
from .output import print_frame, show_progress, tell

if TYPE_CHECKING:
    from ..steps.commands.value.results import ValuedPolicies

_POLICIES = "A CSV or Parquet file, with a column for each option that describes a life."


class DecimalMark(StrEnum):
    POINT = "."
    COMMA = ","


def value(
    contract: Annotated[str, typer.Argument(metavar="STUDY.CONTRACT", help="What to value.")],
    file: Annotated[Path | None, typer.Argument(metavar="[POLICIES]", help=_POLICIES)] = None,
    policies: Annotated[Path | None, typer.Option(help="The same file, as an option.")] = None,
    age: Annotated[float | None, typer.Option(help="The exact age at entry, not today.")] = None,
    segment: SegmentFilter = None,
    state: Annotated[
        str | None, typer.Option(help="The state now; by default the contract's start.")
    ] = None,
    amount: Annotated[
        float | None,
        typer.Option(help="The amount of the first benefit. The others keep their proportions."),
    ] = None,
    time_in_force: Annotated[float | None, typer.Option(help="Years since entry.")] = None,
    duration: Annotated[
        float | None, typer.Option(help="Years in that state, where the value depends on it.")
    ] = None,
    year: Annotated[
        float | None, typer.Option(help="The calendar time of entry, where rates depend on it.")
    ] = None,
    term: Annotated[float | None, typer.Option(help="Its own term, if not the contract's.")] = None,
    scenario: Annotated[str, typer.Option(help="One of the contract's stresses.")] = "base",
    exact: Annotated[
        bool, typer.Option("--exact", help="Never interpolate, however many distinct cases.")
    ] = False,
    decimal: Annotated[
        DecimalMark | None, typer.Option(help="The file's decimal mark, if it is in doubt.")
    ] = None,
    keep_going: Annotated[
        bool,
        typer.Option("--keep-going", help="Write bad policies too, with a `problem` column."),
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv or .parquet file to write.")
    ] = None,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
    version: VersionNumber = None,
    form: Annotated[
        Format | None,
        typer.Option("--format", help="By default a table for one life, and csv for a file."),
    ] = None,
) -> None:
    """Quote one life, or value a file of policies, without refitting.

    The premium is the one set at entry. Benefits and reserve are valued at the time in force.
    """
    from ..steps.addresses import find_entry
    from ..steps.commands.value.policy_file import PolicyFile
    from ..steps.commands.value.valuation import ValuationRequest, describe_life, value_request
    from ..warehouse.reading import Warehouse

    if file and policies:
        raise InputError("give one file of policies, either as an argument or with --policies.")
    _check_output(output, form, path := file or policies)
    life = {"age": age, "state": state, "amount": amount, "time_in_force": time_in_force}
    given = describe_life(life | {"duration": duration, "year": year, "term": term})
    store, source = Warehouse(warehouse), path and PolicyFile(path, decimal and decimal.value)
    stored, name = find_entry(store, contract, version)
    request = ValuationRequest(store, stored, name, given, segment or (), scenario, exact)
    with show_progress():
        valued = value_request(request, source)
    for note in valued.policies.notes:
        tell(note)
    if keep_going or not valued.problems.causes:
        _write_or_print(valued, output, form or (Format.CSV if path else Format.TABLE), keep_going)
    if valued.problems.causes:
        raise InputError(*valued.problems.list_faults(source))


def _check_output(output: Path | None, form: Format | None, policies: Path | None) -> None:
    if output is None:
        return
    if output.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(
            f"{output}: the results are written as .csv or .parquet. Name one of those."
        )
    if form is not None and output.suffix.lower() != f".{form}":
        raise InputError("--format is for standard output. With -o, the suffix decides.")
    if policies is not None and output.resolve() == policies.resolve():
        raise InputError(f"{output} holds the policies. Write the results to another file.")


def _write_or_print(
    valued: "ValuedPolicies", output: Path | None, form: Format, with_problems: bool
) -> None:
    if output is not None:
        valued.write(output, with_problems)
        stamp = "{study}.{contract}, version {version}".format_map(valued.stamp)
        tell(f"Wrote {len(valued.policies):,} rows to {output}, valued on {stamp}.")
    elif form == Format.CSV:
        with TemporaryDirectory(prefix="gradua-") as folder:
            valued.write(path := Path(folder) / "valued.csv", with_problems)
            with path.open(encoding="utf-8", newline="") as written:
                shutil.copyfileobj(written, sys.stdout)
    else:
        print_frame(valued.to_table(with_problems).to_pandas(), form, digits=10)
