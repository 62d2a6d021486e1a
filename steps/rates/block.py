"""`[rates.NAME]`: a rate of one kind of event, fitted to data or given."""

from ..block import Block, Figures
from . import report, settings
from .formula_ranges import finish_rates
from .run import run
from .tables import TABLES

_Q = Figures("q", "rates", "q")

BLOCK = Block(
    name="rates",
    title="Rate",
    task="build-rate",
    settings=settings,
    run=run,
    tables=TABLES,
    summary=report.summarise_entry,
    chapter=report.write_chapter,
    diff=[Figures("Rates (q)", "rates", "q"), Figures("Life expectancy", "life_tables", "e")],
    max_change=[_Q],
    headlines=[_Q],
    sheets=["life_tables", "ultimate_rates", "experience", "relativities", "term_tests"],
    explain=report.show_nearby_cells,
    draw_moves=report.draw_moves,
    finish=finish_rates,
)
