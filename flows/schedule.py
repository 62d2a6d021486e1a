"""Serving the build flow as a Prefect deployment."""

import hashlib
import re
from pathlib import Path
from typing import Any

from prefect.client.orchestration import get_client
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from ..errors import InputError
from .build import FLOW_NAME, build_studies
from .server import require_server

_TARGET = ("path", "warehouse")


def serve(path: Path, cron: str, timezone: str, parameters: dict[str, Any]) -> None:
    """Run scheduled builds, one at a time, until this process is stopped."""
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        raise InputError(
            f"'{cron}' in the time zone '{timezone}' is not a schedule: {error.errors()[0]['msg']} "
            "Give five cron fields, such as '0 6 * * 1' for Mondays at 06:00."
        ) from None
    if not get_current_settings().api.url:
        raise InputError(
            "a schedule needs a lasting Prefect server. Run `prefect server start`, and set "
            "PREFECT_API_URL to the address that it prints. Or run `gradua build` from cron."
        )
    require_server()
    parameters = {"path": str(path.resolve())} | parameters
    build_studies.serve(
        name=_deployment_name(parameters),
        schedules=[schedule],
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
        limit=1,
    )


def _deployment_name(parameters: dict[str, Any]) -> str:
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
