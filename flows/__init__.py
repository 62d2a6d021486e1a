"""Prefect flows: build, verify and schedule."""

import os

# Prefect reads these as it is imported. Usage reporting is off unless the user has set it, and a
# first start of the temporary server can take far longer than Prefect's own limit.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
