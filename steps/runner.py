"""Running a study's entries in order. `check`, `build`, `verify` and `value` all come this way."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ..errors import Faults, InputError, locate_faults
from ..study.study import Item, Study
from ..transforms.segments import Segment, Segmented
from ..warehouse.rows import Frames, Rows, combine_frames
from ..warehouse.tables import RESULTS
from .batches import plan_jobs
from .block import BLOCKS
from .job import Job, Outcome, Replay

log = logging.getLogger("gradua")


def run_job(section: str, job: Job[Any]) -> Outcome:
    run = BLOCKS[section].run
    assert run is not None, "data are read, and never run"
    return run(job)


class Executor:
    """Runs steps here, one after another. The flow's executor runs each as a Prefect task."""

    workers = 1

    def read(self, item: Item, read: Callable[[], Outcome]) -> Outcome:
        return read()

    def run(self, item: Item, jobs: Sequence[Job[Any]]) -> Iterator[Outcome | InputError]:
        """Each job's outcome, or its faults, in order."""
        for job in jobs:
            try:
                yield run_job(item.section, job)
            except InputError as error:
                yield error


@dataclass(frozen=True)
class Results:
    values: dict[str, Segmented[Any]]
    parts: list[Frames]


def run_entries(
    study: Study,
    read: Callable[[Item], Outcome],
    executor: Executor,
    replay: Callable[[str], Replay | None] = lambda name: None,
    reuse: Callable[[Item, Callable[[], list[Outcome]]], list[Outcome]] = lambda _, work: work(),
) -> Results:
    """Run every entry whose inputs are sound, and raise the faults of all of them together."""
    results, faults = Results({}, []), Faults()

    def run_entry(item: Item) -> list[Outcome]:
        if BLOCKS[item.section].is_data:
            return [executor.read(item, partial(read, item))]
        jobs = plan_jobs(item, results.values, executor.workers, replay(item.name))
        return _run_jobs(item, jobs, executor)

    for item in study.items.values():
        if not results.values.keys() >= set(item.uses):
            continue
        with faults.gather(), locate_faults(f"{study.document.path}: {item.heading}"):
            outcomes = reuse(item, partial(run_entry, item))
            found = {segment: v for outcome in outcomes for segment, v in outcome.values.items()}
            results.values[item.name] = Segmented(item.name, found)
            results.parts.extend(outcome.frames for outcome in outcomes)
    faults.raise_any()
    return results


def _run_jobs(item: Item, jobs: list[Job[Any]], executor: Executor) -> list[Outcome]:
    outcomes, faults = [], Faults()
    done, total = 0, sum(len(job.segments) for job in jobs)
    log.info("%s", item.heading)
    for job, outcome in zip(jobs, executor.run(item, jobs), strict=True):
        if isinstance(outcome, InputError):
            faults.found.extend(outcome.faults)
        else:
            outcomes.append(outcome)
        done += len(job.segments)
        if len(jobs) > 1:
            log.info("%s %s of %s segments", item.heading, f"{done:,}", f"{total:,}")
    faults.raise_any()
    return outcomes


def tabulate(study: Study, results: Results) -> Frames:
    """Every table of a version, checked against its declaration."""
    from ..warehouse.validation import validate_tables
    from .checks.sense import check_sense

    parts = [*results.parts, *_describe_entries(study, results)]
    with locate_faults(str(study.document.path)):
        for section in dict.fromkeys(item.section for item in study.items.values()):
            if finish := BLOCKS[section].finish:
                parts += finish(study, results)
        frames = combine_frames(parts)
        notes = [frames["notes"], *check_sense(study, results.values, frames)]
        frames["notes"] = pd.concat(notes).drop_duplicates(
            list(RESULTS["notes"].key), ignore_index=True
        )
        validate_tables(frames)
    return frames


def _describe_entries(study: Study, results: Results) -> Iterator[Frames]:
    """Rows of `entries` and `segments`. A model's fits have a segment for each move."""
    fitted: dict[str, set[str]] = {}
    for part in results.parts:
        # A fit across segments has a label of its own, whereas each segment has its curve.
        if len(fits := part.get("curves", part.get("fits", pd.DataFrame()))):
            fitted.setdefault(fits["name"].iloc[0], set()).update(fits["segment"])
    for position, item in enumerate(study.items.values()):
        rows, given = Rows(item.name), dict(study.document.section(item.section)[item.name])
        rows.add(
            "entries",
            position=position,
            section=item.section,
            description=given.pop("description", None),
            settings=json.dumps(given, ensure_ascii=False, default=str),
            uses=json.dumps(item.uses),
        )
        values = results.values[item.name].items
        for segment in sorted({*values, *map(Segment.from_label, fitted.get(item.name, ()))}):
            for key, text in segment.pairs:
                rows.add("segments", segment, key=key, value=text)
        yield rows.frames()
