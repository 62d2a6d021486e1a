"""Serving the build flow as a Prefect deployment."""

import re
from pathlib import Path
from typing import Any

from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from ..errors import InputError
from .build import build_studies
from .server import require_server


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
    build_studies.serve(
        name=re.sub(r"\W", "-", path.resolve().stem),
        schedules=[schedule],
        parameters={"path": str(path.resolve())} | parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
        limit=1,
    )
