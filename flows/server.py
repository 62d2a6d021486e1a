"""Reaching a Prefect server: the user's, or else a temporary one."""

import atexit
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from threading import Thread, Timer
from urllib.request import getproxies

from filelock import FileLock
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from ..errors import GraduaError
from ..tasks.console import silence_console

log = logging.getLogger("gradua")
STARTUP_SECONDS = 180
"""A first start creates Prefect's database, and can take far longer than its own limit of 20."""


def start_server() -> Future[str]:
    """The server to report to. A temporary one starts now, while the caller does other work."""
    if not (url := get_current_settings().api.url):
        return _start_temporary_server()
    known: Future[str] = Future()
    known.set_result(url)
    return known


@contextmanager
def connect_to_server() -> Iterator[None]:
    """Flows run inside report to a server, and Prefect's own log stays off the terminal."""
    with silence_console(), temporary_settings({PREFECT_API_URL: start_server().result()}):
        require_server()
        yield


def require_server() -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise GraduaError(
                f"the Prefect server at {client.api_url} does not answer: {error}. Start it, or "
                "unset PREFECT_API_URL."
            )


@cache
def _start_temporary_server() -> Future[str]:
    """One server serves all of this process's flows."""
    log.info("Starting Prefect's temporary server (the first start is the slowest)")
    _bypass_proxy()
    home, url = get_current_settings().home, Future[str]()
    output = home / "gradua-server.log"

    def start() -> None:
        try:
            home.mkdir(parents=True, exist_ok=True)
            # Two first starts at once would both create Prefect's database.
            with FileLock(home / "gradua-server.lock"):
                url.set_result(f"http://127.0.0.1:{_spawn_server(output)}/api")
        except Exception as error:
            fix = "Set PREFECT_HOME to a new, writable folder, or PREFECT_API_URL to a server."
            url.set_exception(
                GraduaError(f"Prefect's temporary server did not start: {error}. {fix}")
            )

    Thread(target=start, daemon=True).start()
    return url


def _bypass_proxy() -> None:
    """Keep reports to the temporary server on this machine, whatever proxy is set."""
    proxies = getproxies()
    if proxies and (exempt := proxies.get("no", "")) != "*":
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{exempt},127.0.0.1".lstrip(",")


def _spawn_server(output: Path) -> int:
    """Start the server and return its port.

    Its messages go to a file, since it prints tracebacks as it stops, even after success.
    """
    command = [sys.executable, "-P", Path(__file__).with_name("temporary_server.py")]
    with output.open("wb") as errors:
        server = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors
        )
    atexit.register(server.communicate)
    limit = Timer(STARTUP_SECONDS, server.kill)
    limit.daemon = True
    limit.start()
    port = next((line for line in server.stdout or () if line.strip().isdigit()), None)
    limit.cancel()
    if port is None:
        raise RuntimeError(f"its output is in {output}")
    return int(port)
