"""`[models.NAME]`: states, and the moves between them."""

from ..block import Block, Figures
from . import report, settings
from .run import run
from .tables import TABLES

BLOCK = Block(
    name="models",
    title="Model",
    task="solve-model",
    settings=settings,
    run=run,
    tables=TABLES,
    summary=report.summarise_entry,
    chapter=report.write_chapter,
    diff=[Figures("Transition probabilities", "transitions", "probability")],
    max_change=[Figures("a one-year probability", "transitions", "probability")],
    sheets=["expectancies", "projections", "experience"],
    explain=report.explain_moves,
)
