"""What a local Dask worker does as it starts."""

import atexit
import gc
from contextlib import ExitStack
from importlib import import_module

from .console import silence_console

_WHILE_IT_LIVES = ExitStack()


def dask_setup(worker: object) -> None:
    gc.disable()  # Imports make many objects and no garbage, so they are never swept.
    for module in ("prefect_dask", ".definitions", "..steps.rates.fitted"):
        import_module(module, __package__)
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    _WHILE_IT_LIVES.enter_context(silence_console())
