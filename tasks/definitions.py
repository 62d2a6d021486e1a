"""The Prefect tasks. Each calls one step, and logs what it did."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from ..errors import InputError, TransientError
from ..steps.fingerprint import list_libraries
from ..steps.job import Job, Outcome
from ..steps.runner import run_job

T = TypeVar("T")
Content = TypeVar("Content", covariant=True)
RETRY_DELAYS_SECONDS = [1.0, 3.0, 10.0]


RUN_ONCE: dict[str, Any] = {"retries": 0, "persist_result": False, "log_prints": False}
"""Options of every flow and task, stated so that a user's Prefect defaults cannot change a build.
The fingerprint decides what is rebuilt, and the warehouse is the only store of results."""


class Opaque(Generic[Content]):
    """A large argument or result. Prefect walks every dataclass and collection, but not this."""

    def __init__(self, content: Content) -> None:
        self.content = content

    def take_content(self) -> Content:
        """Give up the content, since Prefect keeps every result until the flow ends."""
        return vars(self).pop("content")


def _is_transient(task: Any, run: Any, state: Any) -> bool:
    return isinstance(state.data, TransientError)


_UNCACHED: dict[str, Any] = RUN_ONCE | {"cache_policy": NO_CACHE}
_RETRIED: dict[str, Any] = _UNCACHED | {
    "retries": len(RETRY_DELAYS_SECONDS),
    "retry_delay_seconds": RETRY_DELAYS_SECONDS,
    "retry_condition_fn": _is_transient,
}


@task(name="read-source", **_RETRIED)
def read_source(read: Opaque[Callable[[], Outcome]]) -> Opaque[Outcome]:
    """Read one source, again after a fault that may pass, such as a time-out."""
    outcome = read.content()
    for file in outcome.frames["inputs"].to_dict("records") if "inputs" in outcome.frames else ():
        get_run_logger().info("Read %(rows_read)s rows of %(path)s (SHA-256 %(sha256)s)", file)
    _log_outcome(outcome)
    return Opaque(outcome)


@task(**_UNCACHED)
def run_batch(section: str, job: Opaque[Job[Any]], expected: dict[str, str]) -> Opaque[Outcome]:
    """Run a batch of one entry's segments, here or on a worker with the `expected` libraries."""
    if differing := [
        name for name, found in list_libraries().items() if found != expected.get(name)
    ]:
        raise InputError(
            f"a worker's {', '.join(differing)} differs from this machine's, so the version's "
            "fingerprint would be untrue. Install the same releases on both."
        )
    outcome = run_job(section, job.content)
    _log_outcome(outcome)
    return Opaque(outcome)


@task(**_UNCACHED)
def _call(work: Opaque[Callable[[], Any]]) -> Opaque[Any]:
    return Opaque(work.take_content()())


def run_as_task(name: str, work: Callable[[], T]) -> T:
    """Run a step that takes the whole study, such as publishing, as a task of that name."""
    return _call.with_options(name=name, task_run_name=name)(Opaque(work)).take_content()


def _log_outcome(outcome: Outcome) -> None:
    rows = ", ".join(f"{len(frame):,} {table}" for table, frame in outcome.frames.items())
    get_run_logger().info("%d segment(s); rows: %s", len(outcome.values), rows or "none")
    if (notes := outcome.frames.get("notes")) is not None:
        for text in notes.loc[notes["kind"] == "caution", "text"].unique()[:20]:
            get_run_logger().warning("%s", text)
