"""Running a study's steps as Prefect tasks."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from prefect.task_runners import TaskRunner

from ..errors import InputError
from ..steps.block import BLOCKS
from ..steps.fingerprint import list_libraries
from ..steps.job import Job, Outcome
from ..steps.runner import Executor
from ..study.study import Item
from .definitions import Opaque, read_source, run_batch


class TaskExecutor(Executor):
    """Sources are always read here. Batches go to `cluster`, if there is one."""

    def __init__(self, cluster: TaskRunner[Any] | None = None, workers: int = 1) -> None:
        self.cluster = cluster
        self.workers = workers

    def read(self, item: Item, read: Callable[[], Outcome]) -> Outcome:
        return read_source.with_options(task_run_name=f"sources.{item.name}")(
            Opaque(read)
        ).take_content()

    def run(self, item: Item, jobs: Sequence[Job[Any]]) -> Iterator[Outcome | InputError]:
        results = []
        for number, job in enumerate(jobs, 1):
            batch = f" ({number} of {len(jobs)})" if len(jobs) > 1 else ""
            task = run_batch.with_options(
                name=BLOCKS[item.section].task, task_run_name=f"{item.section}.{item.name}{batch}"
            )
            arguments = {"section": item.section, "job": Opaque(job), "expected": list_libraries()}
            if self.cluster is None:
                results.append(partial(task, **arguments))
            else:
                results.append(self.cluster.submit(task, arguments).result)
        for result in results:
            try:
                yield result().take_content()
            except InputError as error:
                yield error
