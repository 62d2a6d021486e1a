"""From a source's files, of any format, to typed relations in DuckDB."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import duckdb
import pandas as pd

from ...errors import Faults, InputError, suggest
from .. import limits
from ..files import Files, InputFile
from ..formats import detect_format, read_sheets, unpack_file
from ..formats.sheet import make_names_unique
from ..formats.statistical import STATISTICAL, read_statistical
from ..formats.text import choose_encoding
from ..settings.common import Source
from ..sql.quoting import quote, quote_value
from ..sql.sandbox import Sandbox, describe_columns, summarise_error
from ..types.numbers import NumberStyle
from ..types.vocabulary import slugify
from .columns import Columns
from .delimited_tables import load_delimited
from .relation import Relation, simplify_types, stack_relations
from .streaming import stream_delimited
from .text_tables import load_sheet

_TEXT = {"csv", "hmd", "wonder", "eurostat", "pcaxis"}
_LAID_OUT = {"csv", "workbook"}
KEY_FORMATS = {
    "sheet": {"workbook"},
    "range": _LAID_OUT,
    "header_rows": _LAID_OUT,
    "fill_down": _LAID_OUT,
    "delimiter": {"csv", "wonder"},
    "encoding": _TEXT | set(STATISTICAL),
    "table": {"duckdb", "xtbml", "database"},
    "query": {"database"},
    "member": {"zip"},
}
"""Key -> the formats on which it has an effect."""


@dataclass
class Loader:
    box: Sandbox
    source: Source
    may_stream: bool
    is_streaming: bool = False
    """Whether a large delimited file has taken the short cut."""
    current: str = "the frame"
    """The file in hand, for a message."""
    formats: set[str] = field(default_factory=set)

    def load(self, named: Files | Mapping[str, pd.DataFrame]) -> dict[str, Columns]:
        tables, faults = {}, Faults()
        for name, files in named.items():
            with faults.gather():
                if isinstance(files, pd.DataFrame):
                    relation, label = self._load_frame(files, self.current), self.current
                else:
                    path = self.source.path
                    label = path if isinstance(path, str) else path.get(name, name)
                    label = files[0].label if len(files) == 1 else label
                    relation = stack_relations(
                        [pair for file in files for pair in self._load_file(file)]
                    )
                relation = self._add_file_column(relation)
                tables[name] = Columns(self.box.con, self.source, relation, label)
        faults.raise_any()
        for key, formats in KEY_FORMATS.items():
            if getattr(self.source, key) not in (None, ()) and not formats & self.formats:
                raise InputError(f"{key}: it has no effect on {self.current}. Remove it.")
        return tables

    def _add_file_column(self, relation: Relation) -> Relation:
        """A study that speaks of a column `file`, where there is none, gets each file's name."""
        source = self.source
        written = " ".join(
            [*source.by, *source.columns.values(), source.where or "", source.sql or ""]
        )
        if "file" in map(slugify, relation.columns) or not re.search(r"\bfile\b", written):
            return relation
        return relation.wrap(
            lambda rows: f"SELECT _file AS file, * FROM {rows}",
            columns={"file": "VARCHAR", **relation.columns},
        )

    def _load_file(self, file: InputFile) -> list[tuple[str, Relation]]:
        self.current = label = file.label
        if file.is_snapshot:
            self.formats.add("database")
            return [(label, self._load_parquet(file.path, label))]
        path, packing = unpack_file(
            file, self.box.scratch / self.box.make_name(), self.source.member
        )
        format = self.source.format or detect_format(path, label)
        self.formats |= {format, packing}
        if format == "parquet":
            return [(label, self._load_parquet(path, label))]
        if format == "duckdb":
            return [(label, self._load_duckdb(path, label))]
        if format in STATISTICAL:
            return [
                (label, self._load_frame(read_statistical(path, format, self.source, label), label))
            ]
        if format == "csv":
            return [(label, self._load_delimited(path, label))]
        sheets = read_sheets(path, format, self.source, label)
        return [(label, load_sheet(self.box, sheet, self.source, label)) for sheet in sheets]

    def _load_delimited(self, path: Path, label: str) -> Relation:
        encoding, notes = choose_encoding(path, self.source, label)
        relation = None
        if self.may_stream and path.stat().st_size >= limits.STREAMED_FROM_BYTES:
            was_streaming, self.is_streaming = self.is_streaming, True
            relation = stream_delimited(self.box, path, encoding, self.source, label)
            self.is_streaming = was_streaming or relation is not None
        relation = relation or load_delimited(self.box, path, encoding, self.source, label)
        return replace(relation, notes=(*relation.notes, *notes))

    def _load_frame(self, frame: pd.DataFrame, label: str) -> Relation:
        if frame.empty:
            raise InputError(f"{label}: it has no rows of data. Supply them.")
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        name = self.box.make_name()
        self.box.con.register(
            name, frame.set_axis(make_names_unique(map(str, frame.columns)), axis=1)
        )
        return self._load_typed(name, "row_number() OVER ()", label)

    def _load_parquet(self, path: Path, label: str) -> Relation:
        path = self.box.allow_file(path)
        options = "file_row_number = true, hive_partitioning = false"
        scan = f"read_parquet({quote_value(str(path))}, {options})"
        return self._load_typed(scan, "file_row_number + 1", label, hidden="file_row_number")

    def _load_duckdb(self, path: Path, label: str) -> Relation:
        name, con = self.box.make_name(), self.box.con
        try:
            con.execute(f"ATTACH {quote_value(str(path))} AS {name} (READ_ONLY, TYPE duckdb)")
        except duckdb.Error as error:
            raise InputError(
                f"{label}: cannot be opened: {summarise_error(error)}. Close what writes to it."
            ) from None
        found = con.execute(
            "SELECT table_schema, table_name FROM information_schema.tables "
            f"WHERE table_catalog = '{name}'"
        ).fetchall()
        tables = {f"{s}.{t}".removeprefix("main.").lower(): (s, t) for s, t in found}
        wanted = self.source.table or (next(iter(tables)) if len(tables) == 1 else "")
        if (table := tables.get(wanted.lower().removeprefix("main."))) is None:
            raise InputError(
                f"{label}: name one of its tables with `table`. {suggest(wanted, tables)}"
            )
        return self._load_typed(".".join([name, *map(quote, table)]), "row_number() OVER ()", label)

    def _load_typed(self, scan: str, number: str, label: str, hidden: str = "") -> Relation:
        """The relation of a format that has types of its own."""
        types = describe_columns(self.box.con, f"FROM {scan}")
        types.pop(hidden, None)
        names = make_names_unique(types)
        own = ", ".join(
            f"{quote(old)} AS {quote(new)}" for old, new in zip(types, names, strict=True)
        )
        quick, numbered = (
            f"SELECT {own}, {quote_value(label)} AS _file, {row} AS _row FROM {scan}"
            for row in (number if hidden else "NULL::BIGINT", number)
        )
        columns = dict(zip(names, types.values(), strict=True))
        style = NumberStyle(self.source.decimal, shown=None, comma_delimited=True)
        return simplify_types(Relation(quick, numbered, columns, style), self.source)
