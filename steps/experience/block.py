"""`[experience.NAME]`: actual against expected, on several bases and in several views."""

from ..block import Block, Figures
from . import report, settings
from .run import run
from .tables import TABLES

_RATIO = Figures("a ratio", "actual_expected", "ratio")

BLOCK = Block(
    name="experience",
    title="Experience",
    task="study-experience",
    settings=settings,
    run=run,
    tables=TABLES,
    summary=report.summarise_entry,
    chapter=report.write_chapter,
    diff=[
        Figures("Actual to expected", "actual_expected", "ratio"),
        Figures("Crude rates", "actual_expected", "crude"),
    ],
    max_change=[_RATIO],
    headlines=[_RATIO],
    sheet_per="view",
    pick_segments=report.pick_level,
    explain=report.explain_level,
)
