"""What a flow run tells Prefect beside its state: a summary to read, and events to act on."""

import logging
from collections.abc import Sequence
from typing import Literal

import httpx
from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event

from ..reports.sections import Section, format_markdown

_MOST_EVENT_CHARACTERS = 10_000


def attach_summary(
    sections: Sequence[Section], key: str | None = None, description: str | None = None
) -> None:
    """Add a Markdown artifact to the run. The work is done by now, so a refusal only warns."""
    try:
        create_markdown_artifact(format_markdown(sections), key=key, description=description)
    except httpx.HTTPError as error:
        warning = f"Prefect did not take the run's summary, which changes no result ({error})"
        get_run_logger().warning("%s", warning)
        logging.getLogger("gradua").warning("%s", warning)


def emit_build_event(
    outcome: Literal["held", "failed"],
    study: str,
    warehouse: str,
    reason: str,
    version: int | None = None,
) -> None:
    """Emit `gradua.build.held` or `gradua.build.failed`, which an automation can turn into mail."""
    emit_event(
        event=f"gradua.build.{outcome}",
        resource={"prefect.resource.id": f"gradua.study.{study}", "prefect.resource.name": study},
        payload={
            "study": study,
            "version": version,
            "warehouse": warehouse,
            "reason": reason[:_MOST_EVENT_CHARACTERS],
        },
    )
