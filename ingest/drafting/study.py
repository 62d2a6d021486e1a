"""Drafting a study for a data file: guess its keys, try them, and say why in comments."""

import copy
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from ...errors import InputError
from ..files import SINGLE, Files, InputFile
from ..formats import detect
from ..read import read_source
from ..settings.common import Source
from ..settings.kinds import GivenTable, parse
from ..tables.opening import through_rows
from . import aggregated, people
from .draft import SOURCE, Draft, comment, some
from .profile import Profile

_KINDS = (aggregated.census, aggregated.counts, people.records, people.survey, aggregated.table)
_REMEDIES: tuple[tuple[str, str, Any, str], ...] = (
    ("`decimal = ", "decimal", ".", 'CHECK: numbers such as 1.234 are ambiguous. Or ","?'),
    ("`date_order = ", "date_order", "dmy", 'CHECK: dates are ambiguous. Or "mdy"?'),
    ("`century_from = ", "century_from", 1930, "CHECK: years have two digits; 29 is read as 2029."),
    ("overlaps the next by", "age_bands", True, "CHECK: a band such as 60-65 is read as 60 to 64."),
    ('`overlap = "', "overlap", "narrowest", 'Some age bands overlap. Or keep the "widest".'),
    ("`unmatched = ", "unmatched", "exclude", "Some cells are in only one of the files."),
    ('`missing = ["", ', "missing", ["", "NA"], "CHECK: rows with blanks are left out."),
    ("max_rejected", "max_rejected", 0.01, "CHECK: a few records are bad. They are set aside."),
)
"""What a fault mentions, and the key, value and comment that answer it."""
_MOST_SHEETS_TRIED = 12


def draft_study(path: Path, folder: Path) -> str:
    """The text of a study, to be saved in `folder`, that reads the file at `path`."""
    InputFile.at(str(path), path)
    failures: list[tuple[Draft | None, InputError]] = []
    for start in _starts(path, folder):
        try:
            drafts = _drafts(start, folder)
        except InputError as error:
            failures.append((None, error))
            continue
        for draft in drafts:
            if (fault := _settled(draft, folder)) is None:
                return _text(path, draft, ())
            failures.append((draft, fault))
    draft, fault = min(failures, key=lambda failure: failure[0] is None)
    if draft is None:
        raise fault
    return _text(path, draft, fault.faults[:5])


def _text(path: Path, draft: Draft, faults: tuple[str, ...]) -> str:
    lines = comment(f"A study drafted from {path.name}. Check each guess, then run `gradua check`.")
    for fault in faults:
        lines += comment(f"TO SETTLE: {fault}")
    draft.guess("credit", "", "The data's origin and licence, for the report.")
    return "\n".join([*lines, "", draft.text(), ""])


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.absolute(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, another drive.
        return path.absolute().as_posix()


def _starts(path: Path, folder: Path) -> Iterator[Draft]:
    """A source with only what it takes to open the file, for each place that may hold data."""

    def start(key: str = "", value: Any = None, reason: str = "") -> Draft:
        draft = Draft(f"sources.{SOURCE}", keys={"path": _relative(path, folder)})
        if key:
            draft.guess(key, value, reason)
        return draft

    cycle = re.search(r"(?i)(_[a-z])?\.xpt.*", path.name)
    design = path.with_name(f"DEMO{cycle[0] if cycle else ''}")
    if cycle and design != path and design.is_file():
        paths = {"answers": _relative(path, folder), "people": _relative(design, folder)}
        draft = start("path", paths, "NHANES keeps ages and the design in a file of their own.")
        draft.guess("sql", "select * from answers right join people using (SEQN)")
        yield draft
    pair = {
        role: path.with_name(re.sub("Deaths|Exposures", word, path.name))
        for role, word in (("events", "Deaths"), ("exposure", "Exposures"))
    }
    if pair["events"] != pair["exposure"] and all(map(Path.is_file, pair.values())):
        paths = {role: _relative(file, folder) for role, file in pair.items()}
        yield start("path", paths, "Deaths and exposures lie side by side, and are joined.")
    sheets = _sheets(path)
    for sheet in sheets[:_MOST_SHEETS_TRIED] if len(sheets) > 1 else ():
        yield start("sheet", sheet, f"Of: {some(sheets)}.")
    if len(sheets) <= 1:
        yield start()


def _sheets(path: Path) -> list[str]:
    from ..formats.workbook import holds_table, sheet_lines

    with path.open("rb") as stream:
        packed = stream.read(2) in (b"PK", b"\xd0\xcf")
    if not packed or not _is_workbook(path):
        return []
    grids = sheet_lines(path, (), ".", path.name)
    return [name for name, lines in grids.items() if holds_table(lines)] or list(grids)


def _is_workbook(path: Path) -> bool:
    try:
        return detect(path, path.name) == "workbook"
    except InputError:
        return False


def _files(path: str | dict[str, str], folder: Path) -> Files:
    """The draft's files. They are hashed when the study is built, not now."""
    named = {SINGLE: path} if isinstance(path, str) else path
    return {
        name: (InputFile(label, path, "", path.stat().st_size),)
        for name, label in named.items()
        for path in [Path(os.path.normpath(folder.resolve() / label))]
    }


def _drafts(start: Draft, folder: Path) -> list[Draft]:
    """A draft for each kind of source that the file might be, the likeliest first."""
    profile = _profile(start, folder)
    if any(_remedy(start, doubt) for doubt in profile.relation.doubts.values()):
        return _drafts(start, folder)
    drafts = [draft for guess in _KINDS if guess(profile, draft := copy.deepcopy(start))]
    if not drafts:
        raise InputError(
            f"{start.keys['path']}: no column of ages was recognised, nor dates of birth, entry "
            f"and exit with an event, among: {some(profile.types, 30)}. Write the study by hand, "
            "and name them in `columns`; `gradua init --example` gives one to start from."
        )
    return drafts


def _profile(start: Draft, folder: Path) -> Profile:
    path = start.keys["path"]
    one = path if isinstance(path, str) or "sql" in start.keys else path["events"]
    return through_rows(
        GivenTable.model_validate(start.keys | {"path": one}), _files(one, folder), Profile.of
    )


def _settled(draft: Draft, folder: Path) -> InputError | None:
    """Read the source, adding the keys that its faults ask for. Returns any fault that is left."""
    while True:
        try:
            read_source(cast(Source, parse(draft.keys)), _files(draft.keys["path"], folder))
        except ValueError as error:
            return InputError(str(error))
        except InputError as error:
            if not _remedy(draft, " ".join(error.faults)):
                return error
        else:
            return None


def _remedy(draft: Draft, fault: str) -> bool:
    for mention, key, value, reason in _REMEDIES:
        if mention in fault and key not in draft.keys:
            draft.guess(key, value, reason)
            return True
    return False
