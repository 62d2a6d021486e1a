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

    if dask is None:
        local = {"n_workers": workers, "threads_per_worker": 1, "memory_limit": None}
        private = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
        runner = DaskTaskRunner(cluster_kwargs=local | private)
    else:
        runner = DaskTaskRunner(address=dask, client_kwargs={"timeout": _CONNECT_SECONDS})
    with ExitStack() as stack:
        try:
            client = stack.enter_context(runner).client
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask worker could be reached at {dask or 'this machine'}: {error}. "
                "Check that the scheduler is running and has workers."
            ) from None
        yield TaskExecutor(runner, len(cast(dict[str, int], client.nthreads())))
