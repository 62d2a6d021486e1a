"""Opening a source: its files as rows in a locked DuckDB, corrected, reshaped and flagged."""

import copy
import errno
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import duckdb
import pandas as pd

from ...errors import Faults, InputError, TransientError
from ..files import SINGLE, Files
from ..settings.common import Source
from ..sql.sandbox import Sandbox, complaint, sandbox
from ..sql.syntax import Node, column_of, conjuncts, nodes, parse_expression
from ..types.casting import is_misread
from .columns import Columns
from .conditions import condition, stray_text
from .corrections import corrected
from .loading import Loader
from .reshaping import reshaped
from .rows import Ledger, Rows
from .streaming import misfit
from .wide import lengthened

_FULL_DISK = re.compile("No space left|not enough space|quota exceeded|max_temp_directory_size")

T = TypeVar("T")
Data = Files | pd.DataFrame


def through_rows(source: Source, data: Data, work: Callable[[Rows], T]) -> T:
    """What `work` makes of a source's rows. It should let DuckDB's errors pass: see below."""
    if not isinstance(data, pd.DataFrame) and len(data) > 1 and source.sql is None:
        raise InputError(
            f"path: the files {', '.join(data)} need `sql` to say how they join. Counts may "
            "instead name exactly two, `events` and `exposure`; a glob stacks files of one layout."
        )
    return through_each(source, data, lambda named: work(*named.values()))


def through_each(source: Source, data: Data, work: Callable[[Mapping[str, Rows]], T]) -> T:
    """What `work` makes of the rows of each named file; or, if there is `sql`, of its result.

    A large text file takes its types from its first rows. If a later value does not fit them,
    every row is looked at and `work` runs again.
    """
    try:
        return _attempt(source, data, work, thorough=False)
    except _MiscastError:
        return _attempt(source, data, work, thorough=True)


class _MiscastError(Exception):
    """Types guessed from a file's first rows were wrong."""


def _attempt(
    source: Source, data: Data, work: Callable[[Mapping[str, Rows]], T], thorough: bool
) -> T:
    with _disk_faults(), sandbox() as box:
        loader = Loader(box, source, thorough)
        tables: dict[str, Columns] = {}
        try:
            tables = loader.load({SINGLE: data} if isinstance(data, pd.DataFrame) else data)
            box.lock()
            return work(_prepared(box, source, tables))
        except duckdb.Error as error:
            if not thorough and is_misread(error):
                raise _MiscastError from None
            raise _explained(error, source, loader, tables) from None


@contextmanager
def _disk_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise _no_room() from None
        raise


def _no_room() -> TransientError:
    return TransientError(
        f"{tempfile.gettempdir()}: the disk is too full to unpack or sort the source's files. "
        "Free some space, or name another folder in the environment variable TMPDIR."
    )


def _explained(
    error: duckdb.Error, source: Source, loader: Loader, tables: Mapping[str, Columns]
) -> Exception:
    label = ", ".join(table.label for table in tables.values()) or loader.current
    if "CSV Error" in str(error):
        return misfit(error, loader.labels, label)
    if _FULL_DISK.search(str(error)):
        return _no_room()
    if isinstance(error, duckdb.OutOfMemoryException):
        return InputError(f"{label}: reading needs too much memory. Simplify `sql`, or `by`.")
    written = f"{source.sql or ''} {source.where or ''}".lower()
    causes = [
        fault
        for table in tables.values()
        if isinstance(error, duckdb.ConversionException)
        for fault in stray_text(table, [c for c in table.columns if c.lower() in written])
    ]
    fix = "Check `sql` and `where`." if written.strip() else "Check that the file is whole."
    return InputError(*(causes or [f"{label}: cannot be read: {complaint(error)}. {fix}"]))


def _prepared(box: Sandbox, source: Source, tables: Mapping[str, Columns]) -> dict[str, Rows]:
    ledgers = {name: Ledger(Counter(table.relation.left_out)) for name, table in tables.items()}
    tables = {name: lengthened(t) for name, t in corrected(tables, source, ledgers).items()}
    names = list(tables)
    if source.sql is not None:
        table, ledger = reshaped(box, source.sql, tables, ledgers)
        tables, ledgers = {SINGLE: table}, {SINGLE: ledger}
    kept = _conditions(source.where, tables, names if source.sql else [])
    return {name: _rows(box, tables[name], kept[name], ledgers[name]) for name in tables}


def _conditions(
    where: str | None, tables: Mapping[str, Columns], names: list[str]
) -> dict[str, str]:
    """`where`, for each table. Of two files, each takes the parts that name its columns."""
    if where is None:
        return dict.fromkeys(tables, "true")
    con, faults = next(iter(tables.values())).con, Faults()
    parts: dict[str, list[str]] = {name: [] for name in tables}
    for part in conjuncts(parse_expression(con, where, "where", names)):
        fitting = [name for name, table in tables.items() if _has_columns(table, part)]
        for name in fitting or list(tables)[:1]:
            with faults.gathered():
                parts[name].append(condition(tables[name], copy.deepcopy(part), "where"))
    faults.raise_any()
    return {name: " AND ".join(found) or "true" for name, found in parts.items()}


def _has_columns(table: Columns, tree: Node) -> bool:
    return all(table.named(name) for node in nodes(tree) if (name := column_of(node)))


def _rows(box: Sandbox, table: Columns, kept: str, ledger: Ledger) -> Rows:
    view, numbered, relation = box.new_name(), box.new_name(), table.relation
    flag = f"coalesce({kept}, false) AS _kept"
    box.con.execute(
        f"CREATE VIEW {view} AS SELECT * EXCLUDE (_row), {flag} FROM ({relation.quick})"
    )
    box.con.execute(f"CREATE VIEW {numbered} AS SELECT *, {flag} FROM ({relation.numbered})")
    return Rows(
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
