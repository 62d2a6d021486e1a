"""The `[release]` table of a study file."""

import tomllib
from typing import Self

from pydantic import StrictBool, model_validator

from ...transforms.settings import Settings
from ...warehouse.version import Version


class ReleaseRules(Settings):
    """What a build needs, beyond its entries' own gates, before it becomes current."""

    approvers: tuple[str, ...] | dict[str, str] = ()
    """Users who may release a version with `gradua approve`, or a table of each one's SSH public
    key, and approvals are then signed. Nobody approves their own build."""
    hold_new_cautions: StrictBool = False
    """Hold a version that draws a caution which the current one lacks."""

    @model_validator(mode="after")
    def _check_approvers(self) -> Self:
        if "approvers" in self.model_fields_set and not self.approvers:
            raise ValueError("`approvers` names nobody. Name someone, or remove the key")
        if not all(name.strip() for name in self.approvers):
            raise ValueError("`approvers` has an empty name. Remove it")
        if isinstance(self.approvers, dict):
            from .signatures import check_public_keys

            check_public_keys(self.approvers)
        return self


def read_approvers(version: Version) -> dict[str, str | None]:
    """Name -> public key, if it has one, from the study file that the version holds."""
    given = tomllib.loads(version.record["study_text"]).get("release", {}).get("approvers", ())
    return dict(given) if isinstance(given, dict) else dict.fromkeys(given)


def find_deciding_approvers(version: Version, current: Version | None) -> dict[str, str | None]:
    """The current version's list decides, so that changing or removing it needs approval too."""
    return (read_approvers(current) if current is not None else {}) or read_approvers(version)
