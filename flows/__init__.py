"""Prefect flows: build, verify and schedule."""

import os

# Prefect reads these as it is imported. Usage reporting is off unless the user has set it.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
