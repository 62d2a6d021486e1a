"""Frames from Python that stand in for a study's sources."""

import hashlib
from collections.abc import Mapping

import pandas as pd

from ...errors import InputError, suggest
from ...study.document import Document
from ...study.overrides import override_keys

FRAME_PATH = "a data frame"
_OF_A_FILE = ("sha256", "encoding", "sheet", "table", "query", "published", "version")


def point_sources_at_frames(document: Document, frames: Mapping[str, pd.DataFrame]) -> Document:
    """Each keeps its other keys. A source that is used but not declared takes the defaults."""
    sources, changes = document.section("sources"), {}
    entries = (e for section in document.raw for e in document.section(section).values())
    known = {*sources, *(str(entry["source"]) for entry in entries if "source" in entry)}
    for name, frame in frames.items():
        if name not in known:
            raise InputError(f"data: the study has no source '{name}'. {suggest(name, known)}")
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"data: '{name}' is a {type(frame).__name__}. Give a pandas frame.")
        if name not in sources:
            changes[f"sources.{name}"] = {"path": FRAME_PATH}
            continue
        changes[f"sources.{name}.path"] = FRAME_PATH
        changes |= {f"sources.{name}.{key}": None for key in _OF_A_FILE if key in sources[name]}
        if "published" in sources[name]:
            changes[f"sources.{name}.kind"] = "table"
    return override_keys(document, changes)


def hash_frame(frame: pd.DataFrame) -> str:
    """It changes with any value, label or type."""
    layout = repr((list(frame.columns), frame.dtypes.tolist(), frame.index.names))
    rows = pd.util.hash_pandas_object(frame).to_numpy()
    return hashlib.sha256(layout.encode() + rows.tobytes()).hexdigest()
