"""`[sources.NAME]`: the data, read from files or from another study."""

from ...transforms.cells import COORDINATES
from ..block import Block, Figures
from . import report, settings
from .tables import TABLES

_CELL = ("name", "segment", *COORDINATES, "measure")

BLOCK = Block(
    name="sources",
    title="Data",
    task="read-source",
    settings=settings,
    run=None,
    tables=TABLES,
    summary=report.summarise_entry,
    chapter=report.write_chapter,
    diff=[Figures("Data cells", "source_cells", "value", own_key=_CELL)],
    explain=report.show_cells_at,
)
