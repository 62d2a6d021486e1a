"""The Prefect tasks. Each calls one step, and logs what it did."""

from collections.abc import Callable
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from ..errors import InputError, TransientError
from ..steps.fingerprint import libraries
from ..steps.job import Job, Outcome
from ..steps.runner import run_job
from .opaque import Parcel

T = TypeVar("T")
RETRY_DELAYS_SECONDS = [1.0, 3.0, 10.0]

TASK_NAMES = {
    "rates": "build-rate",
    "prevalence": "graduate-prevalence",
    "models": "solve-model",
    "contracts": "value-contract",
    "treaties": "price-treaty",
}


def _may_pass(task: Any, run: Any, state: Any) -> bool:
    return isinstance(state.data, TransientError)


# The fingerprint decides what is rebuilt, and the warehouse is the only store of results.
_PLAIN: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False}
_RETRIED: dict[str, Any] = _PLAIN | {
    "retries": len(RETRY_DELAYS_SECONDS),
    "retry_delay_seconds": RETRY_DELAYS_SECONDS,
    "retry_condition_fn": _may_pass,
}


@task(name="read-source", **_RETRIED)
def read_source(read: Parcel[Callable[[], Outcome]]) -> Parcel[Outcome]:
    outcome = read.content()
    for file in outcome.frames["inputs"].to_dict("records") if "inputs" in outcome.frames else ():
        get_run_logger().info("Read %(rows_read)s rows of %(path)s (SHA-256 %(sha256)s)", file)
    return Parcel(_logged(outcome))


@task(**_PLAIN)
def run_batch(section: str, job: Parcel[Job[Any]], expected: dict[str, str]) -> Parcel[Outcome]:
    if differing := [name for name, found in libraries().items() if found != expected.get(name)]:
        raise InputError(
            f"a worker's {', '.join(differing)} differs from this machine's, so the version's "
            "fingerprint would be untrue. Install the same releases on both."
        )
    return Parcel(_logged(run_job(section, job.content)))


@task(**_PLAIN)
def _run_step(step: Parcel[Callable[[], Any]]) -> Parcel[Any]:
    return Parcel(step.emptied()())


def step(name: str, work: Callable[[], T]) -> T:
    """Run a step that takes the whole study, such as publishing, as a task of that name."""
    return _run_step.with_options(name=name, task_run_name=name)(Parcel(work)).emptied()


def _logged(outcome: Outcome) -> Outcome:
    rows = ", ".join(f"{len(frame):,} {table}" for table, frame in outcome.frames.items())
    get_run_logger().info("%d segment(s); rows: %s", len(outcome.values), rows or "none")
    if (notes := outcome.frames.get("notes")) is not None:
        for text in notes.loc[notes["kind"] == "caution", "text"].unique()[:20]:
            get_run_logger().warning("%s", text)
    return outcome
