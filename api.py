"""The Python counterparts of the commands."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from .errors import honour_interrupts
from .flows.launch import launch_build
from .steps.addresses import resolve_study_name
from .steps.build_status import Build, Request
from .steps.commands import show as browse
from .steps.plan import Plan
from .warehouse.queries import run_sql
from .warehouse.reading import Warehouse
from .warehouse.version import Version

PathLike = str | os.PathLike[str]


@honour_interrupts()
def check(path: PathLike, warehouse: PathLike | None = None) -> Version:
    """Read, fit and test a study, and store nothing. Returns its tables: `check(...)["rates"]`."""
    from .steps.commands.check import check_plan

    return check_plan(Plan.of(Path(path), _warehouse(warehouse)))


@honour_interrupts()
def build(
    path: PathLike,
    warehouse: PathLike | None = None,
    *,
    force: bool = False,
    hold: bool = False,
    note: str | None = None,
    workers: int = 1,
    dask: str | None = None,
) -> Build:
    """Run the flow and publish a version, unless nothing has changed.

    The result has `study`, `version`, `status`, `new`, `held`, `current` and `tables`. A version
    that a gate holds raises nothing: look at `held`.
    """
    plan = Plan.of(Path(path), _warehouse(warehouse))
    return launch_build(plan, Request(force, hold, note, workers, dask))


def open(path: PathLike | None = None) -> "Reader":
    """A warehouse, for reading."""
    return Reader(_warehouse(path))


class Reader:
    """Holds no connection between calls, so it always sees the newest version and blocks nobody."""

    def __init__(self, path: Path) -> None:
        self._warehouse = Warehouse(path.absolute())
        self._warehouse.records()

    def versions(self, study: str | None = None) -> pd.DataFrame:
        return browse.versions(self._warehouse, study)

    def show(
        self, entry: str, version: int | None = None, table: str | None = None
    ) -> pd.DataFrame:
        """The table of `STUDY.NAME`, with a column for each `by`."""
        return browse.show(self._warehouse, entry, version, table)

    def tables(self, study: str, version: int | None = None) -> Version:
        """Every table of a version, by name."""
        return self._warehouse.version(resolve_study_name(study), version)

    @honour_interrupts()
    def sql(
        self, query: str, parameters: Sequence[Any] = (), version: int | None = None
    ) -> pd.DataFrame:
        return run_sql(self._warehouse, query, parameters, version)

    def close(self) -> None:
        """There is nothing to close; this lets a reader stand where a connection would."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()


def _warehouse(given: PathLike | None) -> Path:
    return Path(given or os.environ.get("GRADUA_WAREHOUSE") or "gradua.duckdb")
