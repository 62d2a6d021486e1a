"""Text formats of the Human Mortality Database, CDC WONDER and Eurostat."""

import re
from pathlib import Path

from ...errors import InputError
from ..settings.common import Source
from ..types.numbers import NumberStyle
from ..types.vocabulary import parse_sex, slugify
from .delimited_fields import find_delimiter, split_lines
from .sheet import Line, Sheet
from .text import read_text

_FLAGS = re.compile(r"(?:@[A-Z]+|[ a-z])+(?=\t|$)")
_HMD_MEASURES = {
    "Deaths": "deaths",
    "Exposure": "exposure",
    "Death rates": "mx",
    "Population": "population",
    "Life expectancy": "ex",
}


def _make_sheet(names: list[str], lines: list[Line], label: str) -> Sheet:
    if faults := [
        f"{label}, row {number}: it has {len(cells)} fields under {len(names)} headings. The file "
        "may have been cut short or edited: fetch it again."
        for number, cells in lines
        if len(cells) != len(names)
    ]:
        raise InputError(*faults)
    return Sheet([(name,) for name in names], lines, NumberStyle("."))


def read_hmd(path: Path, source: Source, label: str) -> list[Sheet]:
    """A title, a blank line, then columns aligned with spaces. Life tables name the sex above."""
    text, _ = read_text(path, source, label)
    lines = [(n, row.split()) for n, row in enumerate(text.split("\n"), 1) if row.strip()]
    head = next((i for i, (_, cells) in enumerate(lines) if cells[:2] == ["Year", "Age"]), None)
    if head is None:
        raise InputError(f"{label}: it has no headings 'Year Age', as HMD's have. Remove `format`.")
    # In a year when the territory changed, 1959- is the old one and 1959+ the new.
    data = [(n, [cells[0].rstrip("+"), *cells[1:]]) for n, cells in lines[head + 1 :]]
    sheet = _make_sheet(lines[head][1], [line for line in data if line[1][0][-1:] != "-"], label)
    sheet.left_out = {"the territory before a change of borders": len(data) - len(sheet.lines)}
    sheet.title = " ".join(word for _, cells in lines[:head] for word in cells)
    sheet.place = sheet.title.partition(",")[0]
    if changes := sorted({cells[0][:-1] for _, cells in data if cells[0].endswith("-")}):
        text = f"the territory changed in {', '.join(changes)}, and the new one's count is used"
        mixed = "As a census, the year before mixes the two"
        sheet.notes.append(
            ("caution:territory_changed", f"{label}: {text}. {mixed}: leave it out with `where`.")
        )
    if "(cohort" in sheet.title.lower():
        sheet.headings[0] = ("Cohort",)
    sheet.measure = next((m for word, m in _HMD_MEASURES.items() if word in sheet.title), "value")
    if (
        sex := re.search(r"\), (Females|Males|Total)\b", sheet.title)
    ) and "Male" not in sheet.names:
        sheet.add("sex", [parse_sex(sex[1]) or ""] * len(sheet.lines))
    return [sheet]


def read_wonder(path: Path, source: Source, label: str) -> list[Sheet]:
    """Notes follow "---". A row of totals says so under Notes, and leaves its labels blank."""
    text, notes = read_text(path, source, label)
    table, *footer = re.split(r'(?m)^"?---"?[\t,;]*$', text, maxsplit=1)
    delimiter = source.delimiter or find_delimiter(table)
    (_, names), *lines = split_lines(table, delimiter, label)
    words = [slugify(name) for name in names]
    labels = [i for i, word in enumerate(words) if f"{word}_code" in words or word[-5:] == "_code"]
    lines = [line for line in lines if any(line[1])]
    for _, cells in lines:
        # A rate from few deaths is written "12.3 (Unreliable)".
        cells[:] = [re.sub(r" *\(Unreliable\)$", "", cell) for cell in cells]
        for index in labels if cells[0].lower() == "total" and len(cells) == len(names) else ():
            cells[index] = cells[index] or "Total"
    sheet = _make_sheet(names, lines, label)
    sheet.notes, sheet.title = notes, "".join(footer)
    sheet.style = NumberStyle(source.decimal or (None if delimiter == ";" else "."))
    if re.search(r"Show (Suppressed|Zero Values): (False|Disabled)", sheet.title):
        text = "the export hides rows with few or no deaths. If ages are absent, export it again"
        sheet.notes.append(("caution:rows_hidden", f"{label}: {text} with those rows shown."))
    return [sheet]


def read_eurostat(path: Path, source: Source, label: str) -> list[Sheet]:
    """Keys packed with commas into the first column, and a flag after a value: "22.1 b"."""
    text, _ = read_text(path, source, label)
    heading, _, data = text.partition("\n")
    keys, *across = heading.split("\t")
    keys, _, axis = keys.strip().partition("\\")
    lines = [
        (number, [*packed.strip().split(","), *_FLAGS.sub("", values).split("\t")])
        for number, row in enumerate(data.split("\n"), 2)
        if row.strip()
        for packed, _, values in [row.partition("\t")]
    ]
    sheet = _make_sheet([*keys.split(","), *map(str.strip, across)], lines, label)
    sheet.title = f"Eurostat, with {axis} across"
    return [sheet]
