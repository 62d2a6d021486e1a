"""The verify flow."""

from contextlib import suppress

from prefect import flow

from ..errors import GraduaError
from ..steps.commands.verify import Audit, Finding, Verdict
from ..tasks.definitions import RUN_ONCE, run_as_task
from ..tasks.executor import TaskExecutor
from .notices import attach_summary
from .server import connect_to_server


class NotVerified(GraduaError):
    """Fails the flow run, with the findings."""


def run_verify(audit: Audit) -> Verdict:
    findings: list[Finding] = []

    @flow(name="gradua-verify", flow_run_name=audit.subject, **RUN_ONCE)
    def verify(study: str, version: int) -> None:
        findings.extend(run_as_task("check-storage", audit.check_storage))
        findings.extend(audit.check_rebuild(TaskExecutor()))
        findings.extend(run_as_task("check-parents", audit.check_parents))
        findings.extend(run_as_task("check-files", audit.check_files))
        attach_summary(Verdict(audit.subject, findings).sections())
        if failed := [f"{f.check}: {f.detail}" for f in findings if f.passed is False]:
            raise NotVerified(*failed)

    with connect_to_server(), suppress(NotVerified):
        verify(audit.version.study, audit.version.record["version"])
    return Verdict(audit.subject, findings)
