"""File formats: telling them apart by their contents, and reading each as text."""

import re
import zipfile
from importlib import import_module
from pathlib import Path

from ...errors import InputError
from ..limits import MOST_WHOLE_FILE_BYTES
from ..settings.common import Source
from .archives import is_workbook, unpack_file
from .sheet import Sheet
from .text import guess_encoding

__all__ = ["detect_format", "read_sheets", "unpack_file"]

_SIGNATURES = {
    rb"PAR1": "parquet",
    rb".{8}DUCK": "duckdb",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"\0{12}\xc2\xea\x81\x60": "sas",
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\0": "stata",
    rb"\$FL[23]": "spss",
}
_OPENINGS = {
    r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*|<!DOCTYPE.*?>\s*)*<XTbML": "xtbml",
    r"\s*\{\s*\"": "jsonstat",
    r"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX|DECIMALS|CREATION-DATE)\s*=": "pcaxis",
    r"[\w,]+\\(?i:time|time_period|geo|\w+)\s*\t": "eurostat",
    r"(?i)[\" ]*notes[\" ]*[\t,;](?=[^\n]*deaths|[^\n]*population)[^\n]* code\b": "wonder",
    r"[^\n]*\n\s*\n +Year +Age ": "hmd",
}
_REFUSED = {
    r"\s*(<!(?i:doctype html)|<(?i:html))": "a web page. Fetch the data, not the page",
    r"%PDF": "a PDF. Save its table as CSV or a workbook",
    r"version https://git-lfs": "a Git LFS pointer. Run `git lfs pull`",
    r"SQLite format": "a SQLite database. Write its path as sqlite:///name, with a `table`",
    r"\s*<\?xml|\s*\[\s*[{\[]": "XML or JSON of an unknown kind. Save it as CSV or a workbook",
    r".*[\0-\x08]": "neither text (it has control bytes) nor of a known format. Save it as CSV",
}
_READERS = {
    "workbook": "workbook.read_workbook",
    "hmd": "offices.read_hmd",
    "wonder": "offices.read_wonder",
    "eurostat": "offices.read_eurostat",
    "jsonstat": "cubes.read_jsonstat",
    "pcaxis": "cubes.read_pcaxis",
    "xtbml": "xtbml.read_xtbml",
}


def detect_format(path: Path, label: str) -> str:
    """A file's format. Its name is no guide: CDC WONDER's ".xls" is text."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    for signature, format in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return format
    if head.startswith(b"PK\3\4") and zipfile.is_zipfile(path) and is_workbook(path):
        return "workbook"
    text = head.decode(guess_encoding(head), "ignore")
    for opening, format in _OPENINGS.items():
        if re.match(opening, text, re.DOTALL):
            return format
    for opening, what in _REFUSED.items():
        if re.match(opening, text, re.DOTALL):
            raise InputError(f"{label}: it is {what}.")
    return "csv"


def read_sheets(path: Path, format: str, source: Source, label: str) -> list[Sheet]:
    """The table or tables of a file that is read into memory."""
    if path.stat().st_size > MOST_WHOLE_FILE_BYTES:
        raise InputError(
            f"{label}: a file of this layout may be {MOST_WHOLE_FILE_BYTES // 2**20} MB at most. "
            "Save it as Parquet, or as CSV: those have no such limit."
        )
    module, _, function = _READERS[format].partition(".")
    return getattr(import_module(f".{module}", __name__), function)(path, source, label)
