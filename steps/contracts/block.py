"""`[contracts.NAME]`: benefits on a model, with their premiums and reserves."""

from ..block import Block, Figures
from . import report, settings
from .explain import explain_price
from .run import run
from .tables import TABLES

_PREMIUMS = {"item": ("premium", "gross_premium")}
_BENEFITS = {"item": ("benefits",)}
_BASE = {"scenario": ("base",)}

BLOCK = Block(
    name="contracts",
    title="Contract",
    task="value-contract",
    settings=settings,
    run=run,
    tables=TABLES,
    summary=report.summarise_entry,
    chapter=report.write_chapter,
    diff=[
        # A variance moves as a square, so its moves would crowd out those of the values.
        Figures("Values and premiums", "valuations", "value", last={"item": ("variance",)}),
        Figures("Reserves", "reserves", "reserve", relative=False),
    ],
    max_change=[
        Figures("a premium", "valuations", "value", _PREMIUMS),
        Figures("the value of benefits", "valuations", "value", _BENEFITS),
    ],
    headlines=[
        Figures("a premium", "valuations", "value", _BASE | {"item": ("premium",)}),
        Figures("the value of benefits", "valuations", "value", _BASE | _BENEFITS),
    ],
    explain=explain_price,
    sheets=["reserves", "cash_flows", "distributions"],
)
