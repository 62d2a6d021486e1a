"""The cells of an xlsx sheet whose formulas have no result, which calamine reads as empty."""

import re
import zipfile
from pathlib import Path
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from .sheet import column_number

NOT_CALCULATED = "#NOT CALCULATED"
_FAILED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>'
    rb'|(?: s="\d+")?><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)
_RELATION_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"


def failed_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """Row and column, from 0 -> an error such as #REF!. Other kinds of workbook give none."""
    try:
        with zipfile.ZipFile(path) as archive:
            content = archive.read(_part(archive, sheet))
    except (zipfile.BadZipFile, KeyError, ParseError, DefusedXmlException):
        return {}
    return {
        (int(row) - 1, column_number(letters.decode()) - 1): error.decode() or NOT_CALCULATED
        for letters, row, error in _FAILED.findall(content)
    }


def _part(archive: zipfile.ZipFile, sheet: str) -> str:
    """Where a sheet is in the archive."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    ids = {entry.get("name"): entry.get(_RELATION_ID) for entry in book.iterfind(".//{*}sheet")}
    target = {link.get("Id"): link.get("Target", "") for link in links}[ids[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"
