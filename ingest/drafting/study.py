"""Drafting a study for a data file: guess its keys, try them, and say why in comments."""

import copy
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, cast

from ...errors import InputError
from ..files import SINGLE, Files, InputFile
from ..formats import detect_format
from ..read import read_source
from ..remedies import list_remedies
from ..settings.common import Source
from ..settings.kinds import TableSource, parse
from ..tables.opening import process_rows
from . import aggregated, people
from .draft import SOURCE, Draft, FileProfile, list_some, write_comment

_KINDS = (
    aggregated.draft_census,
    aggregated.draft_counts,
    people.draft_records,
    people.draft_survey,
    aggregated.draft_table,
)
_REMEDIES: dict[str, tuple[Any, str]] = {
    "decimal": (".", 'CHECK: numbers such as 1.234 are ambiguous. Or ","?'),
    "date_order": ("dmy", 'CHECK: dates are ambiguous. Or "mdy"?'),
    "century_from": (1930, "CHECK: years have two digits; 29 is read as 2029."),
    "age_bands": (True, "CHECK: a band such as 60-65 is read as 60 to 64."),
    "overlap": ("narrowest", 'Some age bands overlap. Or keep the "widest".'),
    "unmatched": ("exclude", "Some cells are in only one of the files."),
    "missing": (["", "NA"], "CHECK: rows with blanks are left out."),
    "max_rejected": (0.01, "CHECK: a few records are bad. They are set aside."),
}
"""A key that a fault asks for -> the value to try, and a comment."""
_MOST_SHEETS_TRIED = 12


def draft_study(path: Path, folder: Path) -> str:
    """The text of a study, to be saved in `folder`, that reads the file at `path`."""
    InputFile.at(str(path), path)
    failures: list[tuple[Draft | None, InputError]] = []
    for start in _list_starts(path, folder):
        try:
            drafts = _draft_each_kind(start, folder)
        except InputError as error:
            failures.append((None, error))
            continue
        for draft in drafts:
            if (fault := _settle_faults(draft, folder)) is None:
                return _write_study(path, draft, ())
            failures.append((draft, fault))
    draft, fault = min(failures, key=lambda failure: failure[0] is None)
    if draft is None:
        raise fault
    return _write_study(path, draft, fault.faults[:5])


def _write_study(path: Path, draft: Draft, faults: tuple[str, ...]) -> str:
    lines = write_comment(
        f"A study drafted from {path.name}. Check each guess, then run `gradua check`."
    )
    for fault in faults:
        lines += write_comment(f"TO SETTLE: {fault}")
    draft.guess("credit", "", "The data's origin and licence, for the report.")
    release = [
        "[release]",
        "# Nobody reads a scheduled build's cautions, so a new one holds the version.",
        "hold_new_cautions = true",
    ]
    return "\n".join([*lines, "", *release, "", draft.write_toml(), ""])


def _make_relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.absolute(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, another drive.
        return path.absolute().as_posix()


def _list_starts(path: Path, folder: Path) -> Iterator[Draft]:
    """A source with only what it takes to open the file, for each place that may hold data."""

    def start(key: str = "", value: Any = None, reason: str = "") -> Draft:
        draft = Draft(f"sources.{SOURCE}", keys={"path": _make_relative(path, folder)})
        if key:
            draft.guess(key, value, reason)
        return draft

    cycle = re.search(r"(?i)(_[a-z])?\.xpt.*", path.name)
    design = path.with_name(f"DEMO{cycle[0] if cycle else ''}")
    if cycle and design != path and design.is_file():
        paths = {"answers": _make_relative(path, folder), "people": _make_relative(design, folder)}
        draft = start("path", paths, "NHANES keeps ages and the design in a file of their own.")
        draft.guess("sql", "select * from answers right join people using (SEQN)")
        yield draft
    pair = {
        role: path.with_name(re.sub("Deaths|Exposures", word, path.name))
        for role, word in (("events", "Deaths"), ("exposure", "Exposures"))
    }
    if pair["events"] != pair["exposure"] and all(map(Path.is_file, pair.values())):
        paths = {role: _make_relative(file, folder) for role, file in pair.items()}
        yield start("path", paths, "Deaths and exposures lie side by side, and are joined.")
    sheets = _list_sheets(path)
    for sheet in sheets[:_MOST_SHEETS_TRIED] if len(sheets) > 1 else ():
        yield start("sheet", sheet, f"Of: {list_some(sheets)}.")
    if len(sheets) <= 1:
        yield start()


def _list_sheets(path: Path) -> list[str]:
    from ..formats.workbook import holds_table, read_sheet_lines

    with path.open("rb") as stream:
        packed = stream.read(2) in (b"PK", b"\xd0\xcf")
    if not packed or not _is_workbook(path):
        return []
    grids = read_sheet_lines(path, (), ".", path.name)
    return [name for name, lines in grids.items() if holds_table(lines)] or list(grids)


def _is_workbook(path: Path) -> bool:
    try:
        return detect_format(path, path.name) == "workbook"
    except InputError:
        return False


def _locate_unhashed(path: str | dict[str, str], folder: Path) -> Files:
    """The draft's files. They are hashed when the study is built, not now."""
    named = {SINGLE: path} if isinstance(path, str) else path
    return {
        name: (InputFile(label, path, "", path.stat().st_size),)
        for name, label in named.items()
        for path in [Path(os.path.normpath(folder.resolve() / label))]
    }


def _draft_each_kind(start: Draft, folder: Path) -> list[Draft]:
    """A draft for each kind of source that the file might be, the likeliest first."""
    profile = _profile_file(start, folder)
    if any(_apply_remedy(start, doubt.keys) for doubt in profile.relation.doubts.values()):
        return _draft_each_kind(start, folder)
    drafts = [draft for guess in _KINDS if guess(profile, draft := copy.deepcopy(start))]
    if not drafts:
        raise InputError(
            f"{start.keys['path']}: no column of ages was recognised, nor dates of birth, entry "
            f"and exit with an event, among: {list_some(profile.types, 30)}. Write the "
            "study by hand, "
            "and name them in `columns`; `gradua init --example` gives one to start from."
        )
    return drafts


def _profile_file(start: Draft, folder: Path) -> FileProfile:
    path = start.keys["path"]
    one = path if isinstance(path, str) or "sql" in start.keys else path["events"]
    return process_rows(
        TableSource.model_validate(start.keys | {"path": one}),
        _locate_unhashed(one, folder),
        FileProfile.of,
    )


def _settle_faults(draft: Draft, folder: Path) -> InputError | None:
    """Read the source, adding the keys that its faults ask for. Returns any fault that is left."""
    while True:
        try:
            read_source(
                cast(Source, parse(draft.keys)), _locate_unhashed(draft.keys["path"], folder)
            )
        except ValueError as error:
            return InputError(str(error))
        except InputError as error:
            if not _apply_remedy(draft, list_remedies(error.faults)):
                return error
        else:
            return None


def _apply_remedy(draft: Draft, asked: Collection[str]) -> bool:
    for key, (value, reason) in _REMEDIES.items():
        if key in asked and key not in draft.keys:
            draft.guess(key, value, reason)
            return True
    return False
