"""A DuckDB connection that can reach a source's files and nothing else."""

import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from ..limits import MEMORY
from .quoting import list_literals


@dataclass
class Sandbox:
    con: duckdb.DuckDBPyConnection
    scratch: Path
    """A folder for unpacked files, removed afterwards."""
    streamed: list[Path] = field(default_factory=list)
    """The files that views still read once the connection is locked."""
    names_given: int = 0

    def make_name(self) -> str:
        """A name that no other table, view or scratch file has."""
        self.names_given += 1
        return f"_gradua_{self.names_given}"

    def allow_file(self, path: Path) -> Path:
        """Allow views to read a file. DuckDB would take a name with * ? or [ for a pattern."""
        path = path.resolve()
        if re.search(r"[*?\[]", str(path)):
            path = Path(shutil.copyfile(path, self.scratch.resolve() / self.make_name()))
        self.streamed.append(path)
        return path

    def lock(self) -> None:
        """From here on the study's own SQL may run."""
        self.con.execute(f"SET allowed_paths = [{list_literals(map(str, self.streamed))}]")
        self.con.execute("SET enable_external_access = false; SET lock_configuration = true")


@contextmanager
def open_sandbox() -> Iterator[Sandbox]:
    with TemporaryDirectory(prefix="gradua-", ignore_cleanup_errors=True) as folder:
        settings = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "memory_limit": MEMORY,
            "temp_directory": str(Path(folder) / "spill"),
        }
        with duckdb.connect(config=settings) as con:
            con.execute("SET python_enable_replacements = false; SET enable_progress_bar = false")
            # Otherwise the machine's zone and language would decide what day a time falls on.
            con.execute("SET TimeZone = 'UTC'; SET Calendar = 'gregorian'")
            yield Sandbox(con, Path(folder))


def evaluate_on_texts(write_sql: Callable[[str], str], texts: Iterable[str]) -> dict[str, Any]:
    """Each text -> the value for it of an expression of ours, given SQL for the text."""
    values = f"SELECT unnest([{list_literals(texts)}]::VARCHAR[]) AS text"
    with _connect_for_values().cursor() as con:
        return dict(con.execute(f"SELECT text, {write_sql('text')} FROM ({values})").fetchall())


@cache
def _connect_for_values() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"threads": 1})


def fetch_value(con: duckdb.DuckDBPyConnection, query: str) -> Any:
    return con.execute(query).fetchall()[0][0]


def describe_columns(con: duckdb.DuckDBPyConnection, query: str) -> dict[str, str]:
    return {row[0]: row[1] for row in con.execute(f"DESCRIBE {query}").fetchall()}


def summarise_error(error: duckdb.Error) -> str:
    """DuckDB's reason, without its echo of the query."""
    text = re.split(r"\n\s*(?:LINE \d+:|Candidate functions|Possible fix)", str(error))[0]
    return " ".join(re.sub(r"^[A-Za-z ]+ Error: ", "", text).split())[:400].rstrip(".")
