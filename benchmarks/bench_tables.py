"""Every table that pymort ships: drafted by `init`, built, written as XTbML and read again."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pymort
from harness import Comparison

import gradua
from gradua.errors import InputError
from gradua.ingest.drafting.study import draft_study
from gradua.reports.selection import Selection
from gradua.reports.xtbml import write_xtbml
from gradua.warehouse.version import Version

TABLES = sorted((Path(pymort.__file__).parent / "table_xml").glob("*.xml"))
SAME = "are the same after a round trip"
WRONG = "DIFFER after a round trip"


def build_table(file: Path, folder: Path) -> Version:
    (folder / "table.toml").write_text(draft_study(file, folder))
    return gradua.check(folder / "table.toml", warehouse=folder / "unused.duckdb")


def list_rates(version: Version) -> pd.DataFrame:
    rates = pd.concat([version["rates"], version["ultimate_rates"]])
    return rates.dropna(subset="q")[["age", "duration", "year", "q"]].astype(float)


def make_round_trip(file: Path, folder: Path) -> str:
    """What becomes of one table, in words."""
    try:
        first = build_table(file, folder)
    except InputError as error:
        return f"are refused: {name_cause(error)}"
    if first["rates"].empty:
        return "load, but are no rate of their own"
    names = first["rates"]["name"].unique().tolist()
    record = first.record | {"version": 1, "created_by": "", "output_hash": ""}
    selection = Selection(Version(record, first.__getitem__), {names[0]: [""]}, None, names, [])
    try:
        write_xtbml(selection, folder / "again.xml")
    except InputError as error:
        return f"load, but are not written: {name_cause(error)}"
    before, after = list_rates(first), list_rates(build_table(folder / "again.xml", folder))
    is_same = before.shape == after.shape and np.allclose(before, after, 1e-12, 0, equal_nan=True)
    return SAME if is_same else WRONG


def name_cause(error: InputError) -> str:
    """The first sentence of a message, less its place and its numbers."""
    cause = re.sub(r".*(\]|\.xml|, row \d+): ", "", error.faults[0].split(". ")[0])
    return re.sub(r"-?\d[\d.,e-]*", "N", cause)


def compare(folder: Path) -> Iterator[Comparison]:
    fates = Counter(make_round_trip(file, folder) for file in TABLES)
    measured = "; ".join(f"{count:,} {fate}" for fate, count in fates.most_common())
    work = f"The {len(TABLES):,} tables of the Society of Actuaries"
    yield Comparison(work, "Themselves", measured, "none differs", not fates[WRONG])
