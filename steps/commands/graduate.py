"""`gradua.graduate`: one rate from a data frame, with no study file and no warehouse."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import pandas as pd

from ...errors import InputError
from ...ingest.read import read_source
from ...ingest.settings.kinds import KINDS
from ...transforms.cells import Conventions
from ...transforms.formulas import AXES
from ...transforms.segments import Segment, Segmented
from ...warehouse.rows import Rows, combine_frames
from ...warehouse.validation import validate_tables
from ..job import Job
from ..rates.run import run
from ..rates.settings import FittedEntry
from ..sources.run import split_cells
from ..study_file import parse_entry

_SOURCE = "frame"
_CAUTIONS_SHOWN = 5


@dataclass(frozen=True, repr=False)
class Graduated:
    """The warehouse's tables for one fitted rate, each with a real column for each `by`."""

    rates: pd.DataFrame
    parameters: pd.DataFrame
    tests: pd.DataFrame
    fits: pd.DataFrame
    covariances: pd.DataFrame
    experience: pd.DataFrame
    life_table: pd.DataFrame
    adjustments: pd.DataFrame
    metrics: pd.DataFrame
    notes: pd.DataFrame
    plot: Callable[[], Any]
    """Draws the crude rates and the curve with its 95% band, as a matplotlib figure."""

    def __repr__(self) -> str:
        axis = self.rates[list(AXES)].notna().any().idxmax()
        chosen, ages = self.fits.loc[self.fits["chosen"]], self.rates[axis]
        tests = self.tests.merge(chosen.loc[:, :"candidate"])
        failed = ", ".join(tests.loc[~tests["passed"].fillna(True), "test"].unique())
        cautions = self.notes.loc[self.notes["kind"] == "caution", "text"].unique()
        return (
            f"<Graduated by {', '.join(chosen['method'].unique())}: {axis}s {ages.min():g} to "
            f"{ages.max():g}, {len(chosen):,} segment(s); tests failed: {failed or 'none'}>"
            + "".join(f"\nCaution: {text}" for text in cautions[:_CAUTIONS_SHOWN])
            + "\nMore cautions are in `notes`." * (len(cautions) > _CAUTIONS_SHOWN)
        )


def graduate(
    frame: pd.DataFrame, method: str = "auto", by: str | Sequence[str] | None = None, **keys: Any
) -> Graduated:
    """Graduate a frame of ages, exposure and events, or of records with `kind="records"`.

    `keys` are those of a study's `[sources]` and `[rates]` entries and of the method, as in
    `graduate(frame, "gompertz", by="sex", age_basis="nearest", ages="60-110")`.
    Bad input raises `InputError`.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"graduate takes a pandas DataFrame, and not {type(frame).__name__}.")
    source, entry = _parse_entries(method, [] if by is None else by, keys)
    frame = _spell_out_bands(frame)
    reading = read_source(source, frame)
    cells, notes = split_cells(reading), Rows(_SOURCE)
    for kind, text in reading.notes:
        notes.note(Segment(), kind, text)
    for reason, count in reading.exclusions.items():
        notes.note(Segment(), "caution:rows_left_out", f"{count:,} row(s) are left out: {reason}.")
    outcome = run(Job("rate", entry, tuple(cells), {_SOURCE: Segmented(_SOURCE, cells)}))
    tables = combine_frames([notes.frames(), outcome.frames])
    validate_tables(tables)
    tables |= {"tests": tables["fit_tests"], "life_table": tables["life_tables"]}
    for table in ("fits", "parameters", "covariances"):
        tables[table] = _repeat_by_segment(tables[table], list(cells), entry.fitted_across)
    columns = _tabulate_segments(list(outcome.values), frame)
    frames = {
        f.name: _add_by_columns(tables[f.name], columns)
        for f in fields(Graduated)
        if f.name in tables
    }
    return Graduated(**frames, plot=partial(_plot, tables, reading.conventions))


def _repeat_by_segment(
    table: pd.DataFrame, segments: list[Segment], across: Sequence[str]
) -> pd.DataFrame:
    """A fit across segments is stored once. Here each of them shows it."""
    links = pd.DataFrame({"segment": [segment.without(across).label for segment in segments]})
    links = links.assign(own=[segment.label for segment in segments]).merge(table)
    return links.assign(segment=links.pop("own"))[table.columns]


def _plot(tables: dict[str, pd.DataFrame], conventions: Conventions) -> Any:
    from ..rates.charts import plot_fit

    return plot_fit(
        tables["experience"], tables["rates"], conventions.age_basis, conventions.exposure
    )


def _parse_entries(method: str, by: Any, keys: dict[str, Any]) -> tuple[Any, Any]:
    keys = {key: _convert_to_plain(value) for key, value in keys.items()}
    if study_only := keys.keys() & {"path", "source", "standard", "ultimate", "max_change"}:
        raise InputError(f"{min(study_only)}: this key needs a study file. Use gradua.check.")
    kind = KINDS.get(str(keys.get("kind")), KINDS["counts"])
    of_source = kind.model_fields
    if roles := (keys.keys() & getattr(kind, "ROLES", ())) - {
        *of_source,
        *FittedEntry.model_fields,
    }:
        role = min(roles)
        raise InputError(f"{role}: to name a column, write columns={{{role!r}: {keys[role]!r}}}.")
    own = {key: value for key, value in keys.items() if key in of_source}
    rest = {key: value for key, value in keys.items() if key not in of_source}
    named = {} if method == "auto" else {"method": method}
    source = parse_entry("sources", own | {"path": _SOURCE, "by": _convert_to_plain(by)})
    entry = parse_entry("rates", rest | named | {"source": _SOURCE})
    others = [r.name for r in entry.references() if r.name != _SOURCE]
    if others or not isinstance(entry, FittedEntry):
        raise InputError("graduate fits one rate to the frame, and can name no other. Use a study.")
    return source.serving([entry]), entry


def _convert_to_plain(value: Any) -> Any:
    """Numpy's and pandas's values, as the lists and numbers that a study would hold."""
    return value.tolist() if hasattr(value, "tolist") else value


def _spell_out_bands(frame: pd.DataFrame) -> pd.DataFrame:
    """The intervals of `pandas.cut`, in columns or in the index, as labels such as "[60, 65)"."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    banded = [
        name
        for name, dtype in frame.dtypes.items()
        if isinstance(getattr(dtype, "categories", dtype), pd.IntervalIndex | pd.IntervalDtype)
    ]
    return frame.astype(dict.fromkeys(banded, "string")) if banded else frame


def _tabulate_segments(segments: list[Segment], frame: pd.DataFrame) -> pd.DataFrame:
    """Each segment's values by its label, with the frame's own types where it has the column."""
    columns = pd.DataFrame([dict(s.pairs) for s in segments], index=[s.label for s in segments])
    for name in columns.columns.intersection(frame.columns):
        originals = {_label(value): value for value in frame[name].unique()}
        if set(columns[name]) <= originals.keys():
            columns[name] = [originals[value] for value in columns[name]]
    return columns


def _label(value: Any) -> str:
    """A value as a segment spells it."""
    if isinstance(value := _convert_to_plain(value), bool):
        return str(value).lower()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _add_by_columns(table: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    by = columns.reindex(table["segment"]).reset_index(drop=True)
    by = by.rename(columns={name: f"by_{name}" for name in by.columns if name in table.columns})
    return pd.concat([by, table.drop(columns=["name", "segment"])], axis=1)
