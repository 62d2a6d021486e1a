"""`[treaties.NAME]`: reinsurance of a contract."""

from ..block import Block, Figures
from . import report, settings
from .run import run
from .tables import TABLES

BLOCK = Block(
    name="treaties",
    title="Treaty",
    task="price-treaty",
    settings=settings,
    run=run,
    tables=TABLES,
    summary=report.summarise_entry,
    chapter=report.write_chapter,
    diff=[Figures("Reinsurance", "reinsurance", "value")],
    max_change=[Figures("the cost", "reinsurance", "value", {"item": ("cost",)})],
    sheets=["reinsurer_risk"],
)
