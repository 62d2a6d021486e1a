"""Storing a finished build as a version."""

import json
from functools import partial

from ..errors import GraduaError, WarehouseError
from ..warehouse import pending
from ..warehouse.appending import append_promotion, append_version
from ..warehouse.connection import Connection
from ..warehouse.replacing import change
from ..warehouse.rows import Frames
from ..warehouse.version import PASSED_GATES, Version
from .build_status import Build, Request
from .corrections import CORRECTIONS
from .plan import Plan
from .release.gates import decide_gates, require_sign_off
from .release.history import StudyHistory


class _AlreadyStored(Exception):
    """Another build stored the same version while this one queued."""


def publish(plan: Plan, frames: Frames, request: Request, flow_run_id: str | None = None) -> Build:
    """Store the version whole or not at all. It becomes current unless a gate holds it."""
    path, study = plan.warehouse.path, plan.document.name
    try:
        built = change(path, partial(_store, plan, frames, request, flow_run_id))
    except _AlreadyStored as same:
        built = Build(plan.warehouse.open_version(same.args[0]), path, new=False)
    except WarehouseError as error:
        if pending.keep(path, study, plan.fingerprint(), frames):
            error.args = (f"{error} The finished build is kept, and the next build publishes it.",)
        raise
    pending.discard(path, study)
    return built


def load_kept_build(plan: Plan) -> Frames | None:
    """The finished build of this very plan, if an earlier try could not publish it."""
    try:
        return pending.load_kept_frames(plan.warehouse.path, plan.document.name, plan.fingerprint())
    except GraduaError:  # Reading the sources reports the fault, or tries again.
        return None


def _store(
    plan: Plan, frames: Frames, request: Request, flow_run_id: str | None, connection: Connection
) -> Build:
    study = plan.document.name
    history = StudyHistory.read(connection, study)
    latest = history.latest
    if latest and latest.record["fingerprint"] == plan.fingerprint() and not request.force:
        raise _AlreadyStored(latest.record)
    draft = decide_gates(plan.make_draft(frames), plan.study.settings["release"], history)
    draft = require_sign_off(draft, history, request.hold)
    passed = bool(draft["gates"]["passed"].fillna(False).all())
    record = {
        **draft.record,
        "status": "passed" if passed else "held",
        "flow_run_id": flow_run_id,
        "note": request.note,
        "corrections": json.dumps([correction.name for correction in CORRECTIONS]),
    }
    number = append_version(connection, study, record, draft)
    if passed:
        append_promotion(connection, study, number, PASSED_GATES)
    stored = StudyHistory.read(connection, study).versions[number].record
    return Build(Version(stored, draft.__getitem__), plan.warehouse.path, new=True)
