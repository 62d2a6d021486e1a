"""What a report says first: where the version stands, and what a reviewer should look at."""

from dataclasses import dataclass

import pandas as pd

from ..warehouse.version import PASSED_GATES, Version
from .sections import format_count

_MOST_CAUTIONS = 8
_MOST_GATES = 12


@dataclass(frozen=True)
class ReleaseStatus:
    headline: str
    lines: list[str]
    tone: str
    """good, mixed or bad."""


def assess_version(version: Version) -> ReleaseStatus:
    failed, chosen = describe_failed_gates(version), version["fits"].query("chosen")
    tests = version["fit_tests"].merge(chosen[["name", "segment", "candidate"]])
    tests = tests.dropna(subset="passed")
    cautions = _list_cautions(version)
    lines = [
        *_describe_release(version),
        *([f"Failed gate, {line}" for line in failed] or [_count_gates(version)]),
        *_tally_tests(tests),
        *cautions,
        *filter(None, [version.record.get("withheld")]),
    ]
    doubts = bool(cautions) or not tests["passed"].all()
    tone = "bad" if failed else "mixed" if doubts else "good"
    return ReleaseStatus(_write_headline(version, bool(failed)), lines, tone)


def describe_failed_gates(version: Version) -> list[str]:
    gates = version["gates"]
    failed = gates.loc[~gates["passed"].fillna(False)]
    lines = [
        f"{' '.join(filter(None, (gate['name'], gate['segment'], gate['gate'])))}: {gate['detail']}"
        for gate in failed.head(_MOST_GATES).to_dict("records")
    ]
    if len(failed) > _MOST_GATES:
        lines.append(f"... and {len(failed) - _MOST_GATES:,} more.")
    return lines


def _write_headline(version: Version, held: bool) -> str:
    record = version.record
    if version.number is None:
        return f"A draft, not stored. A build would be {'held' if held else 'published'}."
    if not record["promoted"]:
        return "Held. This version has not been released."
    passage = "Held, and then released by hand" if held else "Published"
    return f"{passage}. {'This is the' if record['current'] else 'No longer the'} current version."


def _describe_release(version: Version) -> list[str]:
    record = version.record
    if record.get("promoted_reason") in (None, PASSED_GATES):
        return []
    when = f"{record['promoted_at']:%Y-%m-%d %H:%M} UTC"
    return [f"Made current by {record['promoted_by']} at {when}: {record['promoted_reason']}"]


def _count_gates(version: Version) -> str:
    if count := len(version["gates"]):
        return f"It passed {'its one gate' if count == 1 else f'all {count:,} gates'}."
    return "The study sets no gate, so no test could have held it."


def _tally_tests(tests: pd.DataFrame) -> list[str]:
    lines = []
    for name, own in tests.groupby("name", sort=False):
        failed = own.loc[~own["passed"], "test"].str.replace("_", " ").value_counts()
        several = own["segment"].nunique() > 1
        names = ", ".join(f"{t} ({n:,})" if several else str(t) for t, n in failed.items())
        tally = f"{name}: {own['passed'].sum():,} of {len(own):,} tests of fit passed"
        lines.append(f"{tally}; failed: {names}." if names else f"{tally}.")
    advice = (
        "A test only advises unless the study requires it. One in twenty fails by chance, and very "
        "large data fail any smooth curve."
    )
    return lines + [advice] * (not tests["passed"].all())


def _list_cautions(version: Version) -> list[str]:
    noted = version["notes"].query("kind == 'caution'").drop_duplicates(["name", "text"])
    lines = [
        f"Caution, {name}: {format_count(count, 'value')} had to be moved to be valid."
        for name, count in version["adjustments"]["name"].value_counts(sort=False).items()
    ]
    lines += [
        f"Caution, {note['name'] or version.study}: {note['text']}"
        for note in noted.to_dict("records")
    ]
    if (rest := len(lines) - _MOST_CAUTIONS) > 0:
        lines[_MOST_CAUTIONS:] = [f"{format_count(rest, 'more caution')}: see the entries."]
    return lines
