"""Guards against a rebuild that would quietly undo what an earlier one settled."""

from pathlib import Path

from ...transforms.segments import Segment
from ...warehouse.rows import Rows
from ...warehouse.version import Version
from .history import StudyHistory

_DECIDED_BY_PEOPLE = ("hold", "approval", "max_change", "new_cautions", "inputs", "overtaken")
"""Gates that wait for a person. A failed test of fit is simply run again."""


def hold_returning_inputs(rows: Rows, draft: Version, history: StudyHistory) -> None:
    """Data that were rolled back, or that await sign-off, cannot go live under a new version."""
    rolled_back, own = history.find_rolled_back(), _list_inputs(draft)
    released = {n for n, v in history.versions.items() if v.record["promoted"]} - rolled_back
    for number in sorted(history.versions.keys() - released, reverse=True):
        version = history.versions[number]
        returning = own.keys() & _list_inputs(version).keys()
        for accepted in (history.versions[n] for n in sorted(released, reverse=True) if returning):
            returning -= _list_inputs(accepted).keys()
        if returning and (number in rolled_back or _awaits_sign_off(version)):
            fate = "was rolled back" if number in rolled_back else "awaits sign-off"
            detail = (
                f"{', '.join(sorted(own[key] for key in returning))} is as in version {number}, "
                f"which {fate}. Put the right data in place, or release this version by hand."
            )
            rows.add("gates", gate="inputs", passed=False, detail=detail)
            return


def _list_inputs(version: Version) -> dict[str, str]:
    """What identifies each input -> its name. A file is known by its bytes, under any name."""
    parents = [
        "{parent_study} version {parent_version}".format_map(parent)
        for parent in version["lineage"].to_dict("records")
    ]
    files = version["inputs"]
    return dict(zip([*files["sha256"], *parents], [*files["path"], *parents], strict=True))


def _awaits_sign_off(version: Version) -> bool:
    gates = version["gates"]
    return bool((gates["gate"].isin(_DECIDED_BY_PEOPLE) & ~gates["passed"].fillna(False)).any())


def hold_overtaken_build(rows: Rows, draft: Version, history: StudyHistory) -> None:
    """A slow build must not replace one that read the study and its data later."""
    for version in reversed(history.versions.values()):
        read_at, fingerprint = version.record["read_at"], version.record["fingerprint"]
        is_later = read_at is not None and read_at > draft.record["read_at"]
        if is_later and fingerprint != draft.record["fingerprint"]:
            detail = (
                f"Version {version.number} read the study and its data later than this build did, "
                "and they had changed. So this version is out of date."
            )
            rows.add("gates", gate="overtaken", passed=False, detail=detail)
            return


def caution_on_namesake(rows: Rows, draft: Version, history: StudyHistory) -> None:
    """A file that has only moved is the same study. Another file of that name may not be."""
    earlier = history.current or history.latest
    if earlier is None or earlier.record["study_path"] in (None, draft.record["study_path"]):
        return
    path = earlier.record["study_path"]
    same_text = earlier.record["study_text"] == draft.record["study_text"]
    if same_text and not Path(path).exists():
        return
    rows.note(
        Segment(),
        "caution:another_study_file",
        f"Version {earlier.number} of '{draft.study}' was built from another file, {path}. If the "
        'two are different studies, give each its own name = "..." at the top, and roll back.',
    )
