"""Storing a finished build as a version, and promoting a stored one."""

import json
from functools import partial
from typing import Any

from ..errors import GraduaError, InputError, WarehouseError
from ..warehouse import pending
from ..warehouse.appending import append_promotion, append_version
from ..warehouse.connection import Connection
from ..warehouse.integrity import require_intact
from ..warehouse.reading import Warehouse, load_table, version_records
from ..warehouse.replacing import change
from ..warehouse.rows import Frames
from ..warehouse.version import PASSED_GATES, Version
from .build_status import Build, Request
from .corrections import CORRECTIONS
from .gates import with_gates
from .plan import Plan


class _AlreadyStored(Exception):
    """Another build stored the same version while this one queued."""


def publish(plan: Plan, frames: Frames, request: Request, flow_run_id: str | None = None) -> Build:
    """Store the version whole or not at all. It becomes current unless a gate holds it."""
    path, study = plan.warehouse.path, plan.document.name
    try:
        built = change(path, partial(_store, plan, frames, request, flow_run_id))
    except _AlreadyStored as same:
        built = Build(plan.warehouse.stored(same.args[0]), path, new=False)
    except WarehouseError as error:
        if pending.keep(path, study, plan.fingerprint(), frames):
            error.args = (f"{error} The finished build is kept, and the next build publishes it.",)
        raise
    pending.discard(path, study)
    return built


def kept_build(plan: Plan) -> Frames | None:
    """The finished build of this very plan, if an earlier try could not publish it."""
    try:
        return pending.kept(plan.warehouse.path, plan.document.name, plan.fingerprint())
    except GraduaError:  # Reading the sources reports the fault, or tries again.
        return None


def _store(
    plan: Plan, frames: Frames, request: Request, flow_run_id: str | None, connection: Connection
) -> Build:
    study, fingerprint = plan.document.name, plan.fingerprint()
    records = _records(connection, study)
    if records and records[-1]["fingerprint"] == fingerprint and not request.force:
        raise _AlreadyStored(records[-1])
    current = (Version(r, partial(load_table, connection, r)) for r in records if r["current"])
    frames = with_gates(frames, plan.study, lambda: next(current, None), request.hold)
    passed = bool(frames["gates"]["passed"].fillna(False).all())
    status = "passed" if passed else "held"
    record = plan.provenance() | {
        "status": status,
        "flow_run_id": flow_run_id,
        "note": request.note,
        "corrections": json.dumps([correction.name for correction in CORRECTIONS]),
    }
    number = append_version(connection, study, record, frames)
    if passed:
        append_promotion(connection, study, number, PASSED_GATES)
    stored = Version(_records(connection, study)[-1], frames.__getitem__)
    return Build(stored, plan.warehouse.path, new=True)


def _records(connection: Connection, study: str) -> list[dict[str, Any]]:
    return [record for record in version_records(connection) if record["study"] == study]


def promote(warehouse: Warehouse, study: str, number: int, reason: str) -> bool:
    """Make a stored version current. False if it already is."""
    if not reason.strip():
        raise InputError("a promotion is recorded with its reason. Give one with --reason.")
    record = warehouse.version(study, number).record
    if record["current"]:
        return False

    def make_current(connection: Connection) -> None:
        require_intact(connection, record)
        append_promotion(connection, study, number, reason)

    change(warehouse.path, make_current)
    return True
