"""The verify flow."""

from contextlib import suppress

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from ..errors import GraduaError
from ..reports.sections import as_markdown
from ..steps.commands.verify import Audit, Finding, Verdict
from ..tasks.executor import TaskExecutor
from ..tasks.kinds import step
from .server import prefect_server


class NotVerified(GraduaError):
    """Fails the flow run, with the findings."""


def run_verify(audit: Audit) -> Verdict:
    findings: list[Finding] = []

    @flow(name="gradua-verify", flow_run_name=audit.subject, persist_result=False)
    def verify(study: str, version: int) -> None:
        findings.extend(step("check-storage", audit.check_storage))
        findings.extend(audit.check_rebuild(TaskExecutor()))
        findings.extend(step("check-parents", audit.check_parents))
        findings.extend(step("check-files", audit.check_files))
        create_markdown_artifact(as_markdown(Verdict(audit.subject, findings).sections()))
        if failed := [f"{f.check}: {f.detail}" for f in findings if f.passed is False]:
            raise NotVerified(*failed)

    with prefect_server(), suppress(NotVerified):
        verify(audit.version.study, audit.version.record["version"])
    return Verdict(audit.subject, findings)
