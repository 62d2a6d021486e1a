"""What a build is asked for, where it leaves a study, and whether it is needed at all."""

from dataclasses import dataclass
from pathlib import Path

from ..errors import GraduaError, InputError
from ..reports.sections import Section, Sections
from ..warehouse.version import Version
from .plan import Plan


@dataclass(frozen=True)
class Request:
    """The options of `gradua build`."""

    force: bool = False
    hold: bool = False
    note: str | None = None
    workers: int = 1
    dask: str | None = None

    def __post_init__(self) -> None:
        if self.workers < 1 or (self.workers > 1 and self.dask):
            raise InputError("give --workers a number from 1 up, or give --dask, but not both.")


@dataclass(frozen=True)
class Build:
    """What `gradua.build` returns."""

    tables: Version
    """The version's tables as frames, by name: `tables["rates"]`."""
    warehouse: Path
    new: bool
    """Whether this build stored the version. If not, nothing had changed since it."""

    @property
    def study(self) -> str:
        return self.tables.study

    @property
    def version(self) -> int:
        return self.tables.record["version"]

    @property
    def status(self) -> str:
        """`passed` or `held`, as it was when the version was stored."""
        return self.tables.record["status"]

    @property
    def current(self) -> bool:
        return self.tables.record["current"]

    @property
    def held(self) -> bool:
        """Whether the version still waits for `promote` or `approve`."""
        return self.status == "held" and not self.tables.record["promoted"]

    def _repr_html_(self) -> str:
        from .summary import summarise

        return Sections([Section(self.study, [str(self)]), *summarise(self.tables)])._repr_html_()

    def __str__(self) -> str:
        subject = f"{self.study} version {self.version}"
        if self.new and not self.held:
            return f"Published {subject} in {self.warehouse}."
        needs_approval = self.held and self.tables["gates"]["gate"].eq("approval").any()
        command = "approve" if needs_approval else "promote"
        release = f"To release it: gradua {command} {self.study} {self.version} --reason TEXT"
        if self.new:
            return f"Stored {subject} in {self.warehouse} as held, so it is not current. {release}"
        unchanged = f"Nothing has changed since {subject}, so nothing is published."
        if self.held:
            return f"{unchanged} It is still held. {release}"
        return unchanged if self.current else f"{unchanged} It was rolled back, and stays so."


def find_unchanged_build(plan: Plan) -> Build | None:
    """The study's latest version, if it has the plan's fingerprint.

    A fault in the study or its files is left for validation, which reports all faults together.
    """
    try:
        own = [r for r in plan.warehouse.records() if r["study"] == plan.document.name]
        if not own or own[-1]["fingerprint"] != plan.fingerprint():
            return None
    except GraduaError:
        return None
    return Build(plan.warehouse.open_version(own[-1]), plan.warehouse.path, new=False)
