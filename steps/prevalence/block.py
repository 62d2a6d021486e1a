"""`[prevalence.NAME]`: the shares of the living in each state, from a survey or given."""

from ..block import Block, Figures
from . import report, settings
from .run import run
from .tables import TABLES

BLOCK = Block(
    name="prevalence",
    title="Prevalence",
    task="graduate-prevalence",
    settings=settings,
    run=run,
    tables=TABLES,
    summary=report.summarise_entry,
    chapter=report.write_chapter,
    diff=[Figures("Prevalence", "prevalence", "fitted")],
    max_change=[Figures("a share", "prevalence", "fitted")],
    sheets=["health_expectancies"],
)
