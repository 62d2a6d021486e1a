"""Opening a source: its files as rows in a locked DuckDB, corrected, reshaped and flagged."""

import copy
import errno
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import duckdb
import pandas as pd

from ...errors import Faults, InputError, TransientError, locate_faults
from ..files import SINGLE, Files
from ..settings.common import Source
from ..sql.sandbox import Sandbox, open_sandbox, summarise_error
from ..sql.syntax import Node, get_column_name, parse_expression, split_conjunction, walk_nodes
from .columns import Columns
from .corrections import apply_corrections
from .loading import Loader
from .rows import RowAccount, SourceRows
from .study_sql import compile_condition, report_stray_text, run_study_sql
from .wide import unpivot

_LEAST_FREE_BYTES = 2**26

T = TypeVar("T")
Data = Files | pd.DataFrame


def process_rows(source: Source, data: Data, work: Callable[[SourceRows], T]) -> T:
    """What `work` makes of a source's rows. It should let DuckDB's errors pass: see below."""
    if not isinstance(data, pd.DataFrame) and len(data) > 1 and source.sql is None:
        raise InputError(
            f"path: the files {', '.join(data)} need `sql` to say how they join. Counts may "
            "instead name exactly two, `events` and `exposure`; a glob stacks files of one layout."
        )
    return process_each_file(source, data, lambda named: work(*named.values()))


def process_each_file(
    source: Source, data: Data, work: Callable[[Mapping[str, SourceRows]], T]
) -> T:
    """What `work` makes of the rows of each named file; or, if there is `sql`, of its result.

    A large delimited file is first streamed. If DuckDB stops at a row unlike its first rows, the
    file is read in full and `work` runs again.
    """
    try:
        return _attempt_reading(source, data, work, may_stream=True)
    except _StreamingError:
        return _attempt_reading(source, data, work, may_stream=False)


class _StreamingError(Exception):
    """DuckDB stopped while a file was streamed."""


def _attempt_reading(
    source: Source, data: Data, work: Callable[[Mapping[str, SourceRows]], T], may_stream: bool
) -> T:
    with _explain_full_disk(), open_sandbox() as box:
        loader = Loader(box, source, may_stream)
        tables: dict[str, Columns] = {}
        try:
            tables = loader.load({SINGLE: data} if isinstance(data, pd.DataFrame) else data)
            box.lock()
            return work(_prepare_rows(box, source, tables))
        except duckdb.InterruptException:
            raise
        except duckdb.Error as error:
            if loader.is_streaming and not isinstance(error, duckdb.OperationalError):
                raise _StreamingError from None
            raise _explain_error(error, source, loader, tables) from None


@contextmanager
def _explain_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise _report_full_disk() from None
        raise


def _report_full_disk() -> TransientError:
    return TransientError(
        f"{tempfile.gettempdir()}: the disk is too full to unpack or sort the source's files. "
        "Free some space, or name another folder in the environment variable TMPDIR."
    )


def _explain_error(
    error: duckdb.Error, source: Source, loader: Loader, tables: Mapping[str, Columns]
) -> Exception:
    label = ", ".join(table.label for table in tables.values()) or loader.current
    # DuckDB has no error of its own for a full disk.
    if shutil.disk_usage(loader.box.scratch).free < _LEAST_FREE_BYTES:
        return _report_full_disk()
    if isinstance(error, duckdb.OutOfMemoryException):
        return InputError(
            f"{label}: reading needs more memory or temporary disk than there is. "
            "Simplify `sql` or `by`, or name a roomier folder in TMPDIR."
        )
    written = f"{source.sql or ''} {source.where or ''}".lower()
    causes = [
        fault
        for table in tables.values()
        if isinstance(error, duckdb.ConversionException)
        for fault in report_stray_text(table, [c for c in table.columns if c.lower() in written])
    ]
    fix = "Check `sql` and `where`." if written.strip() else "Check that the file is whole."
    return InputError(*(causes or [f"{label}: cannot be read: {summarise_error(error)}. {fix}"]))


def _prepare_rows(
    box: Sandbox, source: Source, tables: Mapping[str, Columns]
) -> dict[str, SourceRows]:
    ledgers = {name: RowAccount(Counter(table.relation.left_out)) for name, table in tables.items()}
    tables = _drop_ignored(apply_corrections(tables, source, ledgers), source)
    tables = {name: unpivot(table) for name, table in tables.items()}
    names = list(tables)
    if source.sql is not None:
        table, ledger = run_study_sql(box, source.sql, tables, ledgers)
        tables, ledgers = {SINGLE: table}, {SINGLE: ledger}
    kept = _compile_where(source.where, tables, names if source.sql else [])
    return {name: _make_views(box, tables[name], kept[name], ledgers[name]) for name in tables}


def _drop_ignored(tables: Mapping[str, Columns], source: Source) -> dict[str, Columns]:
    tables = dict(tables)
    for heading in source.ignore:
        holders = [name for name, table in tables.items() if table.find_named(heading)]
        for name in holders or list(tables)[:1]:
            table = tables[name]
            with locate_faults("ignore"):
                column = table.require_lettered(heading)
            note = "choice", f"Column '{column}' of {table.label} is not read, as `ignore` asks."
            tables[name] = replace(
                table, relation=table.relation.drop([column]), cautions=[*table.cautions, note]
            )
    return tables


def _compile_where(
    where: str | None, tables: Mapping[str, Columns], names: list[str]
) -> dict[str, str]:
    """`where`, for each table. Of two files, each takes the parts that name its columns."""
    if where is None:
        return dict.fromkeys(tables, "true")
    con, faults = next(iter(tables.values())).con, Faults()
    parts: dict[str, list[str]] = {name: [] for name in tables}
    for part in split_conjunction(parse_expression(con, where, "where", names)):
        fitting = [name for name, table in tables.items() if _has_columns(table, part)]
        for name in fitting or list(tables)[:1]:
            with faults.gather():
                parts[name].append(compile_condition(tables[name], copy.deepcopy(part), "where"))
    faults.raise_any()
    return {name: " AND ".join(found) or "true" for name, found in parts.items()}


def _has_columns(table: Columns, tree: Node) -> bool:
    return all(
        table.find_named(name) for node in walk_nodes(tree) if (name := get_column_name(node))
    )


def _make_views(box: Sandbox, table: Columns, kept: str, ledger: RowAccount) -> SourceRows:
    view, numbered, relation = box.make_name(), box.make_name(), table.relation
    flag = f"coalesce({kept}, false) AS _kept"
    box.con.execute(
        f"CREATE VIEW {view} AS SELECT * EXCLUDE (_row), {flag} FROM ({relation.quick})"
    )
    box.con.execute(f"CREATE VIEW {numbered} AS SELECT *, {flag} FROM ({relation.numbered})")
    return SourceRows(
        box.con,
        table.source,
        relation,
        table.label,
        view,
        numbered,
        ledger,
        kept,
        cautions=table.cautions,
    )
