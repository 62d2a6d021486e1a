"""Sentences on one entry: its settings, notes, formulas and files."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ..transforms.segments import Segment
from ..warehouse.version import MOVE_KEYS, Version
from .sections import format_count, format_value

_MOST_NOTES = 6


def flatten_settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each dotted key and its value, as TOML spells them."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from flatten_settings(value, f"{prefix}{key}.")
        else:
            yield prefix + key, _format_toml_value(value)


def _format_toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(f"{key} = {_format_toml_value(item)}" for key, item in value.items())
            + " }"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_format_toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False)


def list_settings(version: Version, name: str) -> list[str]:
    """An entry's keys. A source's credit stands with its files."""
    pairs = flatten_settings(version.settings(name))
    return [f"{key} = {value}" for key, value in pairs if key != "credit"]


def list_notes(
    version: Version, name: str, label: str | None = None, most: int = _MOST_NOTES
) -> list[str]:
    """An entry's notes, cautions first, with one line for a note that segments share."""
    rows = version.rows("notes", name)
    rows = rows.sort_values("kind", key=lambda kinds: kinds != "caution", kind="stable")
    if label is not None:
        rows = rows.loc[rows["segment"].isin(["", label, *version.moves(name, [label])])]
    groups = rows.groupby(["kind", "text"], sort=False)["segment"].agg(["first", "size"])
    if label is None and len(groups) > most:  # Each segment's own choice is for `explain`.
        groups = groups.loc[(groups["size"] > 1) | (groups.index.get_level_values(0) != "choice")]
    every = set(version.by(name))
    lines = []
    for group in groups.head(most).reset_index().to_dict("records"):
        first, count = str(group["first"]), group["size"]
        where = f" ({format_segment(first) if count == 1 else f'{count:,} segments'})"
        if first in ("", label) or (first in every and count == len(every)):
            where = ""
        lines.append(f"{group['kind'].title()}{where}: {group['text']}")
    if len(groups) > most:
        rest = format_count(len(groups) - most, "more note")
        lines.append(f"{rest}. {suggest_listing_command(version, name, 'notes')}")
    return lines


def suggest_listing_command(version: Version, name: str, table: str) -> str:
    if version.number is None:
        return f"A build stores them all, in the table {table}."
    command = f"gradua show {version.study}.{name} --table {table} --version {version.number}"
    return f"To list them all: {command}"


def format_segment(label: str) -> str:
    """A segment for people. A model's move reads `active → dead`."""
    segment = Segment.from_label(label)
    values = dict(segment.pairs)
    parts = [f"{key}={value}" for key, value in segment.without(MOVE_KEYS).pairs]
    if values.keys() >= set(MOVE_KEYS):
        parts.append(" → ".join(values[key] for key in MOVE_KEYS))
    return format_value(", ".join(parts))


def describe_curves(version: Version, name: str, label: str) -> list[str]:
    """The formula of each stored curve that has one."""
    relative = version.rows("metrics", name, label)["item"].eq("actual_to_standard").any()
    lines = []
    for row in version.rows("curves", name, label).to_dict("records"):
        curve = json.loads(row["definition"])
        ratio = relative and row["part"] == "curve"
        part = "" if row["part"] == "curve" else f" of the {row['part']}"
        scale = "ratio to the standard" if ratio else curve.get("scale", "mu")
        if "formula" in curve:
            values = ", ".join(
                f"{k} = {format_value(v, 8)}" for k, v in curve["parameters"].items()
            )
            lines.append(f"Formula{part}: {scale} = {curve['formula']}, with {values}")
        elif curve.get("kind") == "grid":
            lines.append(f"The curve{part} is a grid of log {scale}, joined by straight lines.")
        elif curve.get("kind") == "steps":
            lines.append(f"The curve{part} is a grid of log {scale}, level over each cell.")
    return lines


def describe_source(version: Version, name: str) -> list[str]:
    files = version.rows("inputs", name)
    paths = files["path"].iloc[0] if len(files) == 1 else f"{len(files)} files"
    used = f", {files['rows_used'].sum():,} used" if files["rows_used"].notna().all() else ""
    lines = [f"{paths}: {files['rows_read'].sum():,} rows read{used}."] if len(files) else []
    lines += [
        "From {parent_study}.{parent_name}, version {parent_version}.".format_map(parent)
        for parent in version.rows("lineage", name).to_dict("records")
    ]
    left_out = version.rows("exclusions", name).to_dict("records")
    return lines + [f"Left out, {format_count(r['rows'], 'row')}: {r['reason']}" for r in left_out]


def describe_span(rows: pd.DataFrame) -> str:
    """Such as `ages 20-110, years 1995-2019`."""
    axes = (a for a in ("age", "duration", "year") if a in rows and rows[a].notna().any())
    spans = {a: f"{a}s {format_value(rows[a].min())}-{format_value(rows[a].max())}" for a in axes}
    if "duration_weeks" in rows and len(weeks := rows["duration_weeks"].dropna()):
        spans["duration"] = f"durations {weeks.min():,.0f}-{weeks.max():,.0f} weeks"
    return ", ".join(spans.values())


def describe_place(row: Any, *columns: str) -> str:
    """Such as `duration 0, year 2019`. A column that does not apply is left out."""
    values = {column.replace("_", " "): format_value(row.get(column)) for column in columns}
    return ", ".join(f"{column} {value}" for column, value in values.items() if value)
