"""The Python counterparts of the commands."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd

from .errors import InputError, honour_interrupts
from .flows.launch import launch_build
from .reports.sections import Sections
from .steps.addresses import find_entry, resolve_study_name
from .steps.build_status import Build, Request
from .steps.commands import show as browse
from .steps.job import Place
from .steps.plan import Plan
from .steps.reuse import OutcomeCache
from .transforms.segments import Segment
from .warehouse.queries import run_sql
from .warehouse.reading import Warehouse
from .warehouse.version import Version

PathLike = str | os.PathLike[str]
_RECENT = OutcomeCache()


class _Tables(Version):
    """A version that shows its summary in a notebook."""

    @classmethod
    def of(cls, version: Version) -> Self:
        return cls(version.record, version.__getitem__)

    def _repr_html_(self) -> str:
        from .steps.summary import summarise

        return Sections(summarise(self))._repr_html_()


@honour_interrupts()
def check(
    path: PathLike | Mapping[str, Any],
    warehouse: PathLike | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    data: Mapping[str, pd.DataFrame] | None = None,
) -> Version:
    """Read, fit and test a study, and store nothing. Returns its tables: `check(...)["rates"]`.

    The study is a file, or a dict of the same keys. `set` overrides dotted keys, and a value of
    None removes one. `data` gives frames that stand in for sources, by name. A later call works
    out only the entries that differ.
    """
    from .steps.commands.check import check_plan

    study = path if isinstance(path, Mapping) else Path(path)
    return _Tables.of(check_plan(Plan.of(study, _locate_warehouse(warehouse), set, data), _RECENT))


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
    set: Mapping[str, Any] | None = None,
) -> Build:
    """Run the flow and publish a version, unless nothing has changed.

    The result has `study`, `version`, `status`, `new`, `held`, `current` and `tables`. A version
    that a gate holds raises nothing: look at `held`.
    """
    plan = Plan.of(Path(path), _locate_warehouse(warehouse), set)
    return launch_build(plan, Request(force, hold, note, workers, dask))


def open(path: PathLike | None = None) -> "Reader":
    """A warehouse, for reading."""
    return Reader(_locate_warehouse(path))


class Reader:
    """Holds no connection between calls, so it always sees the newest version and blocks nobody."""

    def __init__(self, path: Path) -> None:
        self._warehouse = Warehouse(path.absolute())
        self._warehouse.records()

    def versions(self, study: str | None = None) -> pd.DataFrame:
        return browse.list_versions(self._warehouse, study)

    def show(
        self, entry: str, version: int | None = None, table: str | None = None
    ) -> pd.DataFrame:
        """The table of `STUDY.NAME`, with a column for each `by`."""
        return browse.show(self._warehouse, entry, version, table)

    def tables(self, study: str, version: int | None = None) -> Version:
        """Every table of a version, by name."""
        return _Tables.of(self._warehouse.version(resolve_study_name(study), version))

    def explain(
        self,
        entry: str,
        age: float | None = None,
        *,
        duration: float | None = None,
        year: float | None = None,
        segment: str | Mapping[str, str] | None = None,
        from_state: str | None = None,
        to_state: str | None = None,
        version: int | None = None,
    ) -> Sections:
        """Trace a figure of `STUDY.NAME` to its parameters, cells and files.

        Gives a list of sections, each with a `title`, `lines` and perhaps a `table`.
        """
        from .steps.commands.explain import trace

        found, name = find_entry(self._warehouse, entry, version)
        place = Place(age, duration, year, from_state, to_state)
        return Sections(trace(self._warehouse, found, name, place, _list_filters(segment)))

    @honour_interrupts()
    def value(
        self,
        contract: str,
        policies: PathLike | pd.DataFrame | None = None,
        *,
        age: float | None = None,
        segment: str | Mapping[str, str] | None = None,
        state: str | None = None,
        amount: float | None = None,
        time_in_force: float | None = None,
        duration: float | None = None,
        year: float | None = None,
        term: float | None = None,
        scenario: str = "base",
        exact: bool = False,
        decimal: Literal[".", ","] | None = None,
        keep_going: bool = False,
        version: int | None = None,
    ) -> pd.DataFrame:
        """Quote one life on `STUDY.CONTRACT`, or value a frame or file of policies.

        The keywords are the options of `gradua value`. What that command says is logged, and kept
        in the result's `attrs["notes"]`. A policy that cannot be valued raises an `InputError`,
        unless `keep_going`, which gives its cause in the column `problem`.
        """
        from .steps.commands.value.policy_file import PolicyFile
        from .steps.commands.value.valuation import ValuationRequest, describe_life, value_request

        life = {"age": age, "state": state, "amount": amount, "time_in_force": time_in_force}
        given = describe_life(life | {"duration": duration, "year": year, "term": term})
        file = None if policies is None else PolicyFile.of(policies, decimal)
        found, name = find_entry(self._warehouse, contract, version)
        request = ValuationRequest(
            self._warehouse, found, name, given, _list_filters(segment), scenario, exact
        )
        valued = value_request(request, file)
        for note in valued.policies.notes:
            logging.getLogger("gradua").warning(note)
        if valued.problems.causes and not keep_going:
            raise InputError(*valued.problems.list_faults(file))
        frame = valued.to_frame(policies, with_problems=keep_going)
        frame.attrs["notes"] = valued.policies.notes
        return frame

    def diff(self, study: str, a: int, b: int | Version, limit: int = 10) -> Sections:
        """What changed from version `a` to `b`, and why. `b` may be what `check` returned."""
        from .steps.commands.diff import compare_versions

        after = b if isinstance(b, Version) else self.tables(study, b)
        return Sections(compare_versions(self.tables(study, a), after, limit))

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


def _list_filters(segment: str | Mapping[str, str] | None) -> list[str]:
    label = Segment.of(segment).label if isinstance(segment, Mapping) else segment
    return [label] if label else []


def _locate_warehouse(given: PathLike | None) -> Path:
    return Path(given or os.environ.get("GRADUA_WAREHOUSE") or "gradua.duckdb")
