"""Dask workers, on this machine or on a cluster."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import cast

from ..errors import InputError
from .executor import TaskExecutor

_CONNECT_SECONDS = 20


@contextmanager
def executor_for(workers: int, dask: str | None) -> Iterator[TaskExecutor]:
    if dask is None and workers == 1:
        yield TaskExecutor()
        return
    from prefect_dask.task_runners import DaskTaskRunner

    with ExitStack() as stack:
        try:
            address = dask or stack.enter_context(_local_scheduler(workers))
            runner = DaskTaskRunner(address=address, client_kwargs={"timeout": _CONNECT_SECONDS})
            client = stack.enter_context(runner).client
            client.wait_for_workers(1 if dask else workers, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask worker could be reached at {dask or 'this machine'}: {error}. "
                "Check that the scheduler is running and has workers."
            ) from None
        yield TaskExecutor(runner, len(cast(dict[str, int], client.nthreads())))


@contextmanager
def _local_scheduler(workers: int) -> Iterator[str]:
    """Each worker imports the tasks as it starts, and so is ready when the server is."""
    import dask.config
    from distributed import LocalCluster

    with dask.config.set({"distributed.worker.profile.enabled": False}):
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
