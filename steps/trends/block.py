"""`[trends.NAME]`: a model of mortality by age, year and cohort, and its forecast."""

from ..block import Block, Figures
from . import report, settings
from .run import run
from .tables import TABLES

BLOCK = Block(
    name="trends",
    title="Trend",
    task="fit-trend",
    settings=settings,
    run=run,
    tables=TABLES,
    summary=report.summarise_entry,
    chapter=report.write_chapter,
    diff=[
        Figures("Trend (q)", "trends", "q"),
        Figures("Life expectancy under the trend", "trend_expectancies", "e"),
    ],
    max_change=[Figures("q", "trends", "q")],
    sheets=["trend_expectancies", "trend_backtests"],
)
