"""Serving the build flow as a Prefect deployment."""

import asyncio
import hashlib
import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from prefect.client.orchestration import get_client
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.server.schemas.schedules import CronSchedule as ServerCronSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from ..errors import InputError
from .build import FLOW_NAME, build_studies
from .server import require_server

_TARGET = ("path", "warehouse")


def list_next_times(cron: str, timezone: str, count: int = 3) -> list[datetime]:
    """When the schedule will next fire, by the Prefect server's own reckoning."""
    example = "Give five cron fields, such as '0 6 * * 1' for Mondays at 06:00."
    try:
        schedule = ServerCronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        raise InputError(
            f"'{cron}' in the time zone '{timezone}' is not a schedule: {error.errors()[0]['msg']} "
            f"{example}"
        ) from None
    try:
        return list(asyncio.run(schedule.get_dates(n=count)))
    except ValueError:  # The search ends with no date, as for 30 February.
        raise InputError(f"'{cron}' never fires, since no date matches it. {example}") from None


def serve_schedule(
    path: Path,
    cron: str,
    timezone: str,
    parameters: dict[str, Any],
    announce: Callable[[str], None],
) -> None:
    """Run scheduled builds, one at a time, until this process is stopped."""
    times = [f"{time:%a %Y-%m-%d %H:%M:%S}" for time in list_next_times(cron, timezone)]
    if not get_current_settings().api.url:
        raise InputError(
            "a schedule needs a lasting Prefect server. Run `prefect server start`, and set "
            "PREFECT_API_URL to the address that it prints. Or run `gradua build` from cron."
        )
    require_server()
    parameters = {"path": str(path.resolve())} | parameters
    announce(f"The next builds are at {', '.join(times)} ({timezone}).")
    build_studies.serve(
        name=_choose_deployment_name(parameters),
        schedules=[CronSchedule(cron=cron, timezone=timezone)],
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
        limit=1,
        pause_on_shutdown=False,  # A newer process may be serving the same deployment.
    )


def _choose_deployment_name(parameters: dict[str, Any]) -> str:
    """The study's or folder's name. A namesake's deployment is never taken over."""
    name = re.sub(r"\W", "-", Path(parameters["path"]).stem)
    target = [parameters[key] for key in _TARGET]
    with get_client(sync_client=True) as client:
        try:
            existing = client.read_deployment_by_name(f"{FLOW_NAME}/{name}").parameters
        except ObjectNotFound:
            return name
    if [existing.get(key) for key in _TARGET] == target:
        return name
    return f"{name}-{hashlib.sha256(ascii(target).encode()).hexdigest()[:8]}"
