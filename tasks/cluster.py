"""Dask workers, on this machine or on a cluster."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import cast

from ..errors import InputError
from .console import silence_console
from .executor import TaskExecutor

_CONNECT_SECONDS = 20


@contextmanager
def open_executor(workers: int, dask: str | None) -> Iterator[TaskExecutor]:
    """An executor that runs tasks here, on so many local workers, or on the cluster at `dask`."""
    with start_workers(workers, dask) as scheduler, ExitStack() as stack:
        if scheduler is None:
            yield TaskExecutor()
            return
        from prefect_dask.task_runners import DaskTaskRunner

        try:
            runner = DaskTaskRunner(address=scheduler, client_kwargs={"timeout": _CONNECT_SECONDS})
            client = stack.enter_context(runner).client
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask worker could be reached at {scheduler}: {error}. "
                "Check that the scheduler is running and has workers."
            ) from None
        yield TaskExecutor(runner, len(cast(dict[str, int], client.nthreads())))


@contextmanager
def start_workers(workers: int, dask: str | None) -> Iterator[str | None]:
    """The address of the scheduler to use, if any: that of new local workers, or else `dask`.

    Each local worker imports the tasks as it starts, and so is ready when the server is.
    """
    if workers == 1:
        yield dask
        return
    from dask import config
    from distributed import LocalCluster

    with silence_console(), config.set({"distributed.worker.profile.enabled": False}):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            dashboard_address=None,  # pyright: ignore[reportArgumentType]
            silence_logs=logging.CRITICAL,
            preload=[f"{__package__}.worker"],
        )
        with cluster:
            yield cluster.scheduler_address
