"""Releasing a stored version by hand: `approve` and `promote`, and the audit of both."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...warehouse.appending import append_approval, append_promotion, find_user, make_storable
from ...warehouse.connection import Connection
from ...warehouse.integrity import require_intact
from ...warehouse.reading import Warehouse
from ...warehouse.replacing import change
from ...warehouse.version import Version
from .history import StudyHistory
from .settings import find_deciding_approvers


def promote(warehouse: Warehouse, study: str, number: int, reason: str) -> bool:
    """Make a stored version current. If it already is, record a review and return False."""
    _check_request(warehouse, study, number, reason)

    def make_current(connection: Connection) -> bool:
        history = StudyHistory.read(connection, study)
        version = history.versions[number]
        require_intact(connection, version.record)
        moves = not version.record["current"]
        approvers = find_deciding_approvers(version, history.current)
        if moves and approvers and number not in _find_approved(history):
            raise InputError(
                f"{study} version {number} needs the approval of {' or '.join(approvers)}: "
                f"gradua approve {study} {number} --reason TEXT"
            )
        append_promotion(connection, study, number, reason)
        return moves

    return change(warehouse.path, make_current)


def approve(
    warehouse: Warehouse, study: str, number: int, reason: str, key_file: Path | None = None
) -> bool:
    """Record an approval, and make the version current. False if it already was."""
    _check_request(warehouse, study, number, reason)
    approval: dict[str, Any] = {"approved_by": find_user(), "reason": make_storable(reason)}
    if key_file is not None:
        from .signatures import load_private_key, sign_statement

        statement = write_statement(warehouse.version(study, number), approval)
        approval["signature"] = sign_statement(load_private_key(key_file), statement)

    def record_approval(connection: Connection) -> bool:
        history = StudyHistory.read(connection, study)
        version = history.versions[number]
        require_intact(connection, version.record)
        approvers = find_deciding_approvers(version, history.current)
        if fault := _find_fault(approval, version, approvers):
            raise InputError(f"{study} version {number} is not approved: {fault}")
        append_approval(
            connection, study, number, approval | {"promotions": len(history.promotions)}
        )
        if moves := not version.record["current"]:
            append_promotion(connection, study, number, reason)
        return moves

    return change(warehouse.path, record_approval)


def _check_request(warehouse: Warehouse, study: str, number: int, reason: str) -> None:
    if not reason.strip():
        raise InputError("a release is recorded with its reason. Give one with --reason.")
    warehouse.version(study, number)


def write_statement(version: Version, approval: Mapping[str, Any]) -> bytes:
    """What an approver signs. It is part of the warehouse's format."""
    subject = [version.study, version.number, version.record["output_hash"]]
    words = ["gradua approval", *subject, approval["approved_by"], approval["reason"]]
    return json.dumps(words).encode()


def _find_fault(
    approval: Mapping[str, Any], version: Version, approvers: Mapping[str, str | None]
) -> str | None:
    """Why an approval does not count, if it does not."""
    user, signature = approval["approved_by"], approval.get("signature")
    if user.strip().casefold() == version.record["created_by"].strip().casefold():
        return f"{user} built it, so another person must approve it."
    if approvers and user not in approvers:
        return f"{user} is not among its approvers, who are {', '.join(approvers)}."
    if (public_key := approvers.get(user)) is None:
        return "the study lists no key to check a signature by." if signature else None
    if not signature:
        return f"its approvals are signed. Give the private key of {user} with --key FILE."
    from .signatures import is_signed_by

    if not is_signed_by(public_key, write_statement(version, approval), signature):
        return f"the signature does not match the public key that the study lists for {user}."
    return None


def _judge_approvals(history: StudyHistory) -> Iterator[tuple[dict[str, Any], str | None]]:
    """Each approval and its fault, by the approvers who decided when it was given."""
    for approval in history.approvals:
        version = history.versions.get(approval["version"])
        earlier = history.promotions[: approval["promotions"]]
        current = history.versions.get(earlier[-1]["version"]) if earlier else None
        if version is None:
            yield approval, "there is no such version."
        else:
            yield (
                approval,
                _find_fault(approval, version, find_deciding_approvers(version, current)),
            )


def _find_approved(history: StudyHistory) -> set[int]:
    return {approval["version"] for approval, fault in _judge_approvals(history) if not fault}


def find_approval_faults(history: StudyHistory) -> Iterator[str]:
    """Approvals that do not count, and releases that lack one."""
    for approval, fault in _judge_approvals(history):
        if fault:
            yield f"Approval {approval['sequence']}, of version {approval['version']}: {fault}"
    approved, current = _find_approved(history), None
    for promotion in history.promotions:
        version = history.versions.get(promotion["version"])
        if version is not None and version is not current:
            if find_deciding_approvers(version, current) and version.number not in approved:
                yield f"Version {version.number} was made current without an approval."
            current = version
