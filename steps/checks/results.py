"""Checks on what a study publishes: its rates and its reserves."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...reports.entry_lines import describe_place
from ...transforms.arrays import Array
from ...transforms.rates.domain import Clocks, Points
from ...transforms.rates.rate import DerivedRate, Rate
from ...transforms.rates.tails import SelectRate
from .caution import BuiltStudy, Caution

LEAST_JUMP = 1.3
"""A smaller step, up or down, from the last select year to the ultimate is usual."""
LEAST_JUMP_AFTER_ONE_YEAR = 2.2
TOLERATED_TOTAL = 0.02
NEGLIGIBLE_RESERVE = 0.02
"""As a share of one year's premium."""


def find_select_jumps(built: BuiltStudy) -> Iterator[Caution]:
    """At one attained age, the last step of selection should be like the step before it."""
    for item in built.study.items.values():
        if getattr(item.entry, "ultimate", None) is None:
            continue
        for segment, rate in built.values[item.name].items.items():
            if (join := _find_join(rate)) is not None and (text := _describe_jump(rate, join)):
                yield Caution(item.name, segment.label, "select_jump", text)


def _find_join(rate: Rate) -> float | None:
    while not isinstance(rate, SelectRate) and isinstance(rate, DerivedRate):
        rate = rate.base
    return rate.join if isinstance(rate, SelectRate) else None


def _describe_jump(rate: Rate, join: float) -> str | None:
    ages = np.arange(0.5, 100)
    years = rate.domain.year
    year = None if years is None else max(years.start, min(years.end - 1, 2020)) + 0.5

    def read_log_mu(duration: float) -> Array:
        mu = rate.lookup("mu", rate.clocks.translate(Points.of(ages, duration, year), Clocks()))
        return np.log(np.where(np.isfinite(mu) & (mu > 0), mu, np.nan))

    earlier, last, ultimate = (read_log_mu(join + step) for step in (-1.5, -0.5, 0.5))
    jump = ultimate - last
    allowed = np.maximum(np.log(LEAST_JUMP), 2 * np.abs(last - earlier))
    rise = np.log(LEAST_JUMP_AFTER_ONE_YEAR)
    allowed = np.where(np.isnan(allowed), np.where(jump > 0, rise, np.log(LEAST_JUMP)), allowed)
    odd = np.abs(jump) > allowed
    if np.count_nonzero(odd) <= np.count_nonzero(~np.isnan(jump)) / 4:
        return None
    worst = np.argmax(np.where(odd, np.abs(jump), 0))
    return (
        f"At duration {join:g} the rate jumps to its ultimate, by a factor of "
        f"{np.exp(jump[worst]):.3g} at attained age {ages[worst] - 0.5:g}. Check `age_is`, "
        "`select_years`, and that `ultimate` is by attained age and of the same lives."
    )


def find_unreproduced_totals(built: BuiltStudy) -> Iterator[Caution]:
    """A table that is blended with a standard is meant to differ from its data."""
    cells, metrics = built.frames["experience"], built.frames["metrics"]
    cells = cells.loc[cells["used"].fillna(False) & cells["expected"].notna()]
    gap = cells["events"] - cells["expected"]
    variance = (gap / cells["z"].where(cells["z"].abs() > 1e-6)) ** 2
    sums = cells.assign(variance=variance).groupby(["name", "segment"], sort=False)
    totals = sums[["events", "expected", "variance"]].sum()
    gap = (totals["expected"] - totals["events"]).abs()
    wrong = (gap > TOLERATED_TOTAL * totals["events"]) & (gap**2 > 9 * totals["variance"])
    blends = metrics.loc[(metrics["item"] == "credibility") & (metrics["value"] < 1)]
    wrong &= ~totals.index.isin(pd.MultiIndex.from_frame(blends[["name", "segment"]]))
    for row in totals.loc[wrong].reset_index().to_dict("records"):
        text = (
            f"The table expects {row['expected']:,.0f} events where the data have "
            f"{row['events']:,.0f}. Its method, an extension or a constraint has moved its level: "
            "try another, or fit by likelihood."
        )
        yield Caution(row["name"], row["segment"], "total_not_reproduced", text)


def find_negative_reserves(built: BuiltStudy) -> Iterator[Caution]:
    reserves, values = built.frames["reserves"], built.frames["valuations"]
    reserves = reserves.loc[(reserves["scenario"] == "base") & (reserves["reserve"] < 0)]
    case = ["name", "segment", "scenario", "entry_age", "start_state"]
    rows = reserves.merge(values.loc[values["item"] == "premium", [*case, "value"]], on=case)
    rows = rows.loc[rows["reserve"] < -NEGLIGIBLE_RESERVE * rows["value"].abs()]
    for row in rows.loc[rows.groupby(["name", "segment"])["reserve"].idxmin()].to_dict("records"):
        text = (
            f"The reserve falls to {row['reserve']:,.2f}, at "
            f"{describe_place(row, 'entry_age', 't', 'state')}. Premiums then lag behind the "
            "cover, so a lapse is a loss: end them earlier, or check the rates and the terms."
        )
        yield Caution(row["name"], row["segment"], "negative_reserve", text)
