"""Keeping Prefect's own log off the terminal, unless PREFECT_LOGGING_LEVEL asks for it."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def silence_console() -> Iterator[None]:
    from prefect.logging.configuration import setup_logging
    from prefect.logging.handlers import PrefectConsoleHandler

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
