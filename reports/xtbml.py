"""Rates as XTbML, the format of the Society of Actuaries' table collection."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import pandas as pd

from ..errors import InputError
from ..ingest.formats.xtbml import ULTIMATE_PART
from ..warehouse.version import Version
from .sections import escape_control_characters
from .selection import Selection


def write_xtbml(selection: Selection, path: Path) -> int:
    """One table of q for each rate and segment. Returns their count."""
    version = selection.version
    if selection.table not in (None, "rates"):
        raise InputError("XTbML holds only rates. Leave out --table, or write another format.")
    rates = version["rates"].dropna(subset="q")
    groups = rates.groupby(["name", "segment"]).indices
    pairs = [(n, s) for n, labels in selection.segments.items() for s in labels if (n, s) in groups]
    if not pairs:
        raise InputError(
            "XTbML holds only rates. Name an entry of [rates], or write another format."
        )
    root = Element("XTbML")
    _classify(root, version, list(dict.fromkeys(name for name, _ in pairs)))
    for name, label in pairs:
        _add_rate(root, version, name, label, rates.iloc[groups[name, label]])
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    return len(pairs)


def _add_text(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = escape_control_characters(str(text))


def _classify(root: Element, version: Version, names: list[str]) -> None:
    title = f"{version.study}.{names[0]}" if len(names) == 1 else version.study
    credits = "; ".join(version["inputs"]["credit"].dropna().unique())
    record, head = version.record, SubElement(root, "ContentClassification")
    _add_text(head, "TableIdentity", 0)
    _add_text(head, "ProviderDomain", "unspecified")
    _add_text(head, "ProviderName", record["created_by"])
    _add_text(head, "TableReference", credits or f"The study {version.study}")
    _add_text(head, "ContentType", "Unspecified", tc="0")
    _add_text(head, "TableName", title)
    _add_text(head, "TableDescription", f"{title}, version {version.number}: q from exact age")
    hashes = f"Fingerprint {record['fingerprint']}. Output hash {record['output_hash']}."
    _add_text(head, "Comments", f"Built by Gradua. {hashes}")


def _add_rate(root: Element, version: Version, name: str, label: str, rows: pd.DataFrame) -> None:
    """A select table is followed by its ultimate one, as in the Society's collection."""
    description = f"{name}, {label}" if label else name
    ultimate = version.rows("ultimate_rates", name)
    ultimate = ultimate[ultimate["segment"] == label]
    if not ultimate.empty:
        rows = rows.loc[rows["duration"] < ultimate["select_years"].iloc[0]]
    axes = _lay_out_axes(version, name, rows)
    if "Age" in axes:
        axes = axes.query("Age >= 0")  # No life enters before its birth.
    _add_table(root, description, axes, rows["q"])
    if not ultimate.empty:
        ages = _lay_out_axes(version, name, ultimate.assign(duration=None, year=None))
        _add_table(root, f"{description}: {ULTIMATE_PART}", ages, ultimate["q"])


def _add_table(root: Element, description: str, axes: pd.DataFrame, q: pd.Series) -> None:
    table = SubElement(root, "Table")
    meta = SubElement(table, "MetaData")
    _add_text(meta, "ScalingFactor", 0)
    _add_text(meta, "DataType", "Floating Point", tc="2")
    _add_text(meta, "Nation", "Unspecified", tc="0")
    _add_text(meta, "TableDescription", description)
    for axis, values in axes.items():
        _define_axis(meta, str(axis), values)
    values = SubElement(table, "Values")
    cells = axes.assign(q=q).sort_values(axes.columns.tolist())
    for age, line in cells.groupby(axes.columns[0]) if axes.shape[1] > 1 else [(None, cells)]:
        holder = SubElement(
            values if age is None else SubElement(values, "Axis", t=str(age)), "Axis"
        )
        for t, value in zip(line[axes.columns[-1]], line["q"].tolist(), strict=True):
            _add_text(holder, "Y", repr(value), t=str(t))


def _lay_out_axes(version: Version, name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """XTbML counts durations from 1, and reads the ages beside them as ages at entry."""
    axes = rows[["age", "duration", "year"]].dropna(axis="columns", how="all")
    if axes.shape[1] > 2 or (axes % 1 != 0).any(axis=None):
        raise InputError(
            f"XTbML holds whole ages by whole durations or years, and '{name}' does not fit that. "
            "Write CSV, Parquet or a workbook."
        )
    if "duration" in axes:
        attained = version.rows("clocks", name)["age_is"].iloc[0] == "attained"
        if attained and "age" in axes:
            axes = axes.assign(age=axes["age"] - axes["duration"])
        axes = axes.assign(duration=axes["duration"] + 1)
    return axes.astype(int).rename(columns=str.capitalize)


def _define_axis(meta: Element, axis: str, values: pd.Series) -> None:
    definition = SubElement(meta, "AxisDef", id=axis)
    scale, code = ("Age", "3") if axis == "Age" else ("Ordinal Date", "2")
    _add_text(definition, "ScaleType", scale, tc=code)
    _add_text(definition, "AxisName", axis)
    _add_text(definition, "MinScaleValue", values.min())
    _add_text(definition, "MaxScaleValue", values.max())
    _add_text(definition, "Increment", math.gcd(*(values - values.min())) or 1)
