"""Publishing under kills and under a reader, and its cost once the warehouse is large."""

import multiprocessing
import random
import shutil
import time
from collections.abc import Callable, Iterator
from multiprocessing.synchronize import Event
from pathlib import Path

import duckdb
from harness import Comparison, time_best_call

from gradua.steps.build_status import Request
from gradua.steps.commands.init import copy_example
from gradua.steps.plan import Plan
from gradua.steps.publish import publish
from gradua.steps.runner import Executor, run_entries, tabulate
from gradua.warehouse.output_hash import hash_output
from gradua.warehouse.reading import Warehouse
from gradua.warehouse.rows import Frames
from gradua.warehouse.tables import TABLES

KILLS, PUBLICATIONS, VERSIONS = 200, 50, 200
_PROCESSES = multiprocessing.get_context("forkserver")


def compare(folder: Path) -> Iterator[Comparison]:
    _PROCESSES.set_forkserver_preload(
        ["gradua.steps.publish", "gradua.steps.rates.settings", "gradua.ingest.settings.kinds"]
    )
    studies = [path for path in copy_example("all", folder) if path.suffix == ".toml"]
    yield _survive_kills(folder / "cmi_deaths.toml", folder / "kills.duckdb")
    yield _read_while_publishing(folder / "cmi_deaths.toml", folder / "read.duckdb")
    yield _compare_large_warehouse(studies, folder / "large.duckdb")


def _calculate_tables(study: Path, warehouse: Path) -> tuple[Plan, Frames]:
    plan = Plan.of(study, warehouse)
    return plan, tabulate(plan.study, run_entries(plan.study, plan.read, Executor()))


def _make_publisher(study: Path, warehouse: Path) -> Callable[[], object]:
    plan, frames = _calculate_tables(study, warehouse)
    return lambda: publish(plan, frames, Request(force=True))


def _publish_when_ready(study: Path, warehouse: Path, frames: Frames, ready: Event) -> None:
    plan = Plan.of(study, warehouse)
    assert plan.study.items and plan.fingerprint()
    ready.set()
    publish(plan, frames, Request(force=True))


def _survive_kills(study: Path, path: Path) -> Comparison:
    plan, frames = _calculate_tables(study, path)
    publish(plan, frames, Request())
    generator, window, versions, faults, landed = random.Random(1), 0.0, 1, 0, 0
    for attempt in range(KILLS + 1):
        ready = _PROCESSES.Event()
        child = _PROCESSES.Process(target=_publish_when_ready, args=(study, path, frames, ready))
        child.start()
        ready.wait()
        start = time.perf_counter()
        child.join(generator.uniform(0, window) if attempt else None)  # The first is only timed.
        window = window or 1.1 * (time.perf_counter() - start)
        child.kill()
        child.join()
        found = _count_whole_versions(path)
        faults += found is None or found < versions
        landed += bool(attempt) and (found or 0) > versions
        versions = found or versions
    measured = f"{faults} lost or partial; {landed} fell after the rename"
    return Comparison(f"{KILLS} kills while publishing", "", measured, "none", faults == 0)


def _count_whole_versions(path: Path) -> int | None:
    """The count of versions, or None if the last is not whole or a row belongs to none."""
    warehouse = Warehouse(path)
    last = warehouse.records()[-1]
    with warehouse.connect() as connection:
        tops = " UNION ".join(
            f"SELECT max(version) AS top FROM history.{table}" for table in TABLES
        )
        [(top,)] = connection.execute(f"SELECT max(top) FROM ({tops})").fetchall()
        whole = hash_output(connection, last["study"], last["version"]) == last["output_hash"]
    return last["version"] if whole and last["current"] and top == last["version"] else None


def _read_until(path: Path, stop: Event, answers: "multiprocessing.Queue[list[int]]") -> None:
    counts = []
    while not stop.is_set():
        try:
            with duckdb.connect(path, read_only=True) as connection:
                counts.append(connection.sql("SELECT count(*) FROM rates").fetchall()[0][0])
        except duckdb.Error:
            counts.append(-1)
    answers.put(counts)


def _read_while_publishing(study: Path, path: Path) -> Comparison:
    again = _make_publisher(study, path)
    again()
    stop, answers = _PROCESSES.Event(), _PROCESSES.Queue()
    _PROCESSES.Process(target=_read_until, args=(path, stop, answers)).start()
    for _ in range(PUBLICATIONS):
        again()
    stop.set()
    counts, expected = answers.get(), len(Warehouse(path).version(study.stem)["rates"])
    failed = sum(count != expected for count in counts)
    work, measured = (
        f"A reader through {PUBLICATIONS} publications",
        f"{failed} of {len(counts):,} queries failed",
    )
    return Comparison(work, "", measured, "none", failed == 0)


def _compare_large_warehouse(studies: list[Path], path: Path) -> Comparison:
    """Every example has 199 versions first. To save time, they are copies of its first.

    The plain copy and each publication are timed alike, as the best of a few.
    """
    publishers = [_make_publisher(study, path) for study in studies]
    for again in publishers:
        again()
    with duckdb.connect(path) as connection:
        for table in TABLES:
            also = ", n AS sequence" if table == "promotions" else ""
            connection.execute(
                f"INSERT INTO history.{table} SELECT h.* REPLACE (n AS version{also}) "
                f"FROM history.{table} h, range(2, {VERSIONS}) numbers(n) ORDER BY n"
            )
    copy = time_best_call(lambda: shutil.copyfile(path, path.with_suffix(".copy")))
    slowest = max(time_best_call(again) for again in publishers)
    return Comparison(
        f"Publishing version {VERSIONS} of the slowest example",
        f"Copying the {path.stat().st_size / 2**20:.0f} MB file ({copy:.2f} s)",
        f"{slowest:.2f} s",
        "under twice that, plus 1 s",
        slowest < 2 * copy + 1,
    )
