"""A real Prefect server on loopback, for the tests of flows."""

import os
from contextlib import ExitStack
from unittest.mock import patch

from support import free_port, running, wait_until

SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
    "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
    "PREFECT_RUNNER_POLL_FREQUENCY": "1",
}


class PrefectServer:
    def __init__(self):
        self.url, self.stack = None, ExitStack()

    def start(self, tmp_path_factory):
        """Start it unless it is running, point Prefect at it, and return its address."""
        if self.url:
            return self.url
        home, port = tmp_path_factory.mktemp("prefect"), free_port()
        url, enter = f"http://127.0.0.1:{port}/api", self.stack.enter_context
        enter(patch.dict(os.environ, SETTINGS, PREFECT_HOME=str(home), PREFECT_API_URL=url))
        enter(running("-m", "prefect", "server", "start", "--port", port, log=home / "log"))
        import httpx
        from prefect.settings import PREFECT_API_URL, temporary_settings

        wait_until(lambda: httpx.get(f"{url}/health").is_success, ignoring=httpx.HTTPError)
        # Prefect reads the environment once, and an earlier test may have imported it.
        enter(temporary_settings({PREFECT_API_URL: url}))
        self.url = url
        return url

    def stop(self):
        self.url = None
        self.stack.close()
