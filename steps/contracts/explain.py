"""What `explain` adds for a contract: the ages and the parts of its rates that a price rests on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...errors import InputError
from ...reports.sections import Section, format_value
from ...transforms.rates.domain import describe_ages
from ...transforms.segments import Segment
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.sensitivity import RISE, Sensitivity, measure_sensitivities
from ...warehouse.version import Version
from ..explaining import select_rows_at
from ..job import Place
from ..replay import restore

_LEAST_CHANGE = 5e-7
"""Anything smaller would show as 0, and is left out of the table."""


def explain_price(version: Version, name: str, label: str, place: Place) -> Iterator[Section]:
    """On the base scenario, at the published entry age that is nearest to the place."""
    values = select_rows_at(version.rows("valuations", name, label), Place(place.age))
    if values.empty:
        return
    age = float(values["entry_age"].iloc[0])
    yield _tabulate_payments(version, name, label, age)
    title = f"{name}: the rates that it rests on"
    try:
        contract: Contract = restore(version, name)[1].at(Segment.from_label(label))
        is_solved = contract.premium is not None and contract.premium.amount is None
        found = measure_sensitivities(contract, age, "premium" if is_solved else "benefits")
    except InputError as error:
        yield Section(title, [f"This cannot be worked out: {error.faults[0]}"])
        return
    figure = "the premium" if is_solved else "the value of benefits"
    section = _tabulate_sensitivities(title, figure, found)
    if contract.model.forces.from_prevalence:
        lines = [*section.lines, *_describe_prevalence(version, name, label, age)]
        section = Section(title, lines, section.table)
    yield section


def _describe_prevalence(version: Version, name: str, label: str, age: float) -> Iterator[str]:
    yield "Prevalence is held in these changes, and has no share of them."
    flows = _select_payments(version, name, label, age).query("item != 'premium'")
    for entry in version.ancestry(name):
        own = Segment.from_label(label).only(version.by_columns(entry))
        beyond = version.rows("prevalence", entry, own.label).query("origin == 'extrapolated'")
        paid = flows.loc[flows["age"].isin(beyond["age"])]
        if len(paid):
            share = paid["present_value"].sum() / flows["present_value"].sum()
            yield (
                f"'{entry}' is extrapolated at {describe_ages(paid['age'])}, where {share:.1%} "
                "of the value of benefits is paid."
            )


def _select_payments(version: Version, name: str, label: str, age: float) -> pd.DataFrame:
    """Benefits and net premiums, with the whole age at the start of their year."""
    flows = version.rows("cash_flows", name, label)
    flows = flows.loc[(flows["scenario"] == "base") & (flows["entry_age"] == age)]
    flows = flows.loc[~flows["item"].isin(["loading", "expenses"]) & (flows["present_value"] > 0)]
    return flows.assign(age=np.floor(age + flows["t"]).astype(int))


def _tabulate_payments(version: Version, name: str, label: str, age: float) -> Section:
    """The shares of the present values of benefits and of premiums, by decade of attained age."""
    flows = _select_payments(version, name, label, age)
    title = f"{name}: the ages at which it pays"
    if flows.empty:
        return Section(title)
    ages = flows["age"]
    decade = (ages // 10).clip(upper=10)
    side = flows["item"].eq("premium").map({True: "premiums_percent", False: "benefits_percent"})
    sums = flows["present_value"].groupby([decade, side]).sum().unstack(fill_value=0)
    table = (100 * sums / sums.sum()).round(2).rename_axis(columns=None)
    table.insert(0, "ages", ages.groupby(decade).agg(lambda own: _name_ages(own.min(), own.max())))
    line = f"Shares of the present value at entry age {format_value(age)}, by age at payment."
    return Section(title, [line], table.reset_index(drop=True))


def _tabulate_sensitivities(title: str, figure: str, found: list[Sensitivity]) -> Section:
    shown = [each for each in found if abs(each.change) >= _LEAST_CHANGE]
    if not shown:
        return Section(title, [f"No rate moves {figure}."])
    total = sum(abs(each.change) for each in found)
    table = pd.DataFrame(
        {
            "rate": each.part.rate,
            "ages": _name_ages(each.first_age, each.last_age),
            "origin": each.part.origin,
            "change_percent": round(100 * each.change, 4),
            "share_percent": round(100 * abs(each.change) / total, 2),
        }
        for each in shown
    )
    beyond = sum(abs(each.change) for each in found if each.part.origin == "extrapolated")
    verdict = f"Extrapolated rates make up {beyond / total:.1%} of what {figure} rests on."
    if not beyond:
        verdict = f"No rate that {figure} rests on is extrapolated here."
        verdict += " A given rate may have been, by its maker." * ("given" in set(table["origin"]))
    method = (
        f"Each row is the change in {figure} if that part of a rate's intensity is {RISE:.0%} "
        "higher, and its share of all such changes, whatever their sign."
    )
    return Section(title, [verdict, method], table)


def _name_ages(first: int, last: int) -> str:
    return f"{first}-{last}" if last > first else str(first)
