"""Reaching a Prefect server: the user's, or else a temporary one."""

import atexit
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock
from prefect.client.orchestration import get_client
from prefect.logging.configuration import setup_logging
from prefect.logging.handlers import PrefectConsoleHandler
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from ..errors import GraduaError

log = logging.getLogger("gradua")
_MOST_STARTS = 3

# Stops the server when our end of a pipe closes, which happens even if we are killed.
_WATCHDOG = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.stdin.read()
os.kill(int(sys.argv[1]), signal.SIGTERM)
"""


@contextmanager
def prefect_server() -> Iterator[None]:
    """Flows run inside report to a server, and Prefect's own log stays off the terminal."""
    with _quiet_console():
        url = get_current_settings().api.url
        with temporary_settings({PREFECT_API_URL: url or _temporary_server()}):
            if url:
                require_server(url)
            yield


def require_server(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise GraduaError(
                f"the Prefect server at {url} does not answer: {error}. Start it, or unset "
                "PREFECT_API_URL."
            )


@contextmanager
def _quiet_console() -> Iterator[None]:
    setup_logging()
    consoles = [h for h in logging.getLogger().handlers if isinstance(h, PrefectConsoleHandler)]
    levels = [console.level for console in consoles]
    for console in consoles if "PREFECT_LOGGING_LEVEL" not in os.environ else ():
        console.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for console, level in zip(consoles, levels, strict=True):
            console.setLevel(level)


@cache
def _temporary_server() -> str:
    """Prefect's own temporary server, which lasts as long as this process. Returns its URL."""
    log.info("Starting Prefect's temporary server (the first start is the slowest)")
    from prefect.server.api.server import SubprocessASGIServer, subprocess_server_logger

    subprocess_server_logger.addFilter(lambda record: "temporary server" not in record.getMessage())

    home = get_current_settings().home
    output = home / "gradua-server.log"

    class QuietServer(SubprocessASGIServer):
        starts = 0

        def _run_uvicorn_command(self) -> "subprocess.Popen[Any]":
            self.starts += 1
            if self.starts > _MOST_STARTS:
                raise RuntimeError("it stops as soon as it starts")
            with _children_write_to(output):
                return _watched(super()._run_uvicorn_command())

    try:
        home.mkdir(parents=True, exist_ok=True)
        # Two first starts at once would both create Prefect's database.
        with FileLock(home / "gradua-server.lock"):
            server = QuietServer()
            server.start(int(os.environ["PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"]))
    except Exception as error:
        raise GraduaError(
            f"Prefect's temporary server did not start: {error}. Its output is in {output}. Set "
            "PREFECT_HOME to a new, writable folder, or PREFECT_API_URL to a running server."
        ) from None
    return server.api_url


@contextmanager
def _children_write_to(path: Path) -> Iterator[None]:
    """The server prints cancellation tracebacks as it stops, even after a flow has succeeded."""
    sys.stdout.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        with path.open("wb") as output:
            for stream in saved:
                os.dup2(output.fileno(), stream)
        yield
    finally:
        for stream, original in saved.items():
            os.dup2(original, stream)
            os.close(original)


def _watched(server: "subprocess.Popen[Any]") -> "subprocess.Popen[Any]":
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(server.pid)]
    atexit.register(subprocess.Popen(command, stdin=subprocess.PIPE).kill)
    return server
