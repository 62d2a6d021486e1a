"""A contract's rows: its values, reserves, cash flows and occupancy, in every scenario."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from ...errors import Faults, InputError, locate_faults
from ...transforms.arrays import Array
from ...transforms.segments import Segment
from ...transforms.valuation.commutation import compute_commutation_columns
from ...transforms.valuation.confidence_bands import apply_scenario, compute_band_factors
from ...transforms.valuation.contract import Contract
from ...transforms.valuation.contract_checks import list_contract_cautions
from ...transforms.valuation.distribution import distribute_present_values
from ...transforms.valuation.reserves import EntryValuation
from ...transforms.valuation.risk_measures import FEWEST_BEYOND, can_resolve
from ...transforms.valuation.terms import Distribution, Scenario
from ...warehouse.rows import Rows
from .assumptions import list_assumptions
from .general_form import BASE, ContractEntry

_NO_STRESS = Scenario(interest_shift=0)
_MOST_ERRORS, _GRID_ERROR = 5, 0.005
_STRAINED = (
    "Lives move both ways several times a year, for decades, so values and reserves can be out by "
    "a few parts in a thousand. A shorter term, or fewer payment dates, is followed more closely."
)


def add_contract_rows(
    rows: Rows, segment: Segment, contract: Contract, entry: ContractEntry
) -> None:
    if getattr(entry, "durations", None) and not contract.timed_states:
        raise InputError("durations: no reserve depends on the time in a state. Remove the key.")
    base: list[dict[str, float]] = []
    for name, scenario in ({BASE: _NO_STRESS} | entry.scenarios).items():
        with nullcontext() if name == BASE else locate_faults(f"scenario {name}"):
            case = {"scenario": name, "start_state": contract.start_state}
            values = _add_statements(rows, segment, apply_scenario(contract, scenario), entry, case)
            bands = _compute_bands(rows, segment, contract, scenario, entry.draws)
        base = base or values
        for age, items, factors, unstressed in zip(contract.ages, values, bands, base, strict=True):
            if name != BASE and contract.premium is not None:
                items["strain"] = (
                    items["benefits"] - unstressed["premium"] * items["premium_annuity"]
                )
            _add_items(rows, segment, items, factors, case | {"entry_age": age})
    _add_cautions(rows, segment, contract, base)
    for assumption in list_assumptions(contract, entry):
        rows.note(segment, "assumption", assumption)
    if (found := compute_commutation_columns(contract)) is not None:
        for item, column in found[1].items():
            rows.add("metrics", segment, age=found[0], item=item, value=column)


def _add_statements(
    rows: Rows, segment: Segment, by_age: list[Contract], entry: ContractEntry, case: dict[str, Any]
) -> list[dict[str, float]]:
    """Each entry age's figures. A fault that several ages share is reported once."""
    values, stopped = [], defaultdict(list)
    for age, contract in zip(by_age[0].ages, by_age, strict=True):
        faults = Faults()
        with faults.gather():
            statement = EntryValuation(contract, age, getattr(entry, "durations", None))
            values.append(statement.items)
            _add_schedules(rows, segment, statement, case | {"entry_age": age})
            if entry.distribution is not None:
                _add_distribution(
                    rows, segment, statement, entry.distribution, case | {"entry_age": age}
                )
        for fault in faults.found:
            stopped[fault].append(age)
    if stopped:
        raise InputError(
            *(f"{_describe_entry_ages(ages)}: {fault}" for fault, ages in stopped.items())
        )
    return values


def _add_schedules(
    rows: Rows, segment: Segment, statement: EntryValuation, case: dict[str, Any]
) -> None:
    t, states = statement.times[:, None], statement.contract.states
    rows.add("occupancy", segment, **case, t=t, state=states, value=statement.occupancy())
    if statement.solution.strained:
        rows.note(segment, "caution:coarse_grid", _STRAINED)
    rows.add("reserves", segment, **case, **statement.reserves())
    for item, (t, amount, value) in statement.cash_flows().items():
        if len(t):
            rows.add(
                "cash_flows", segment, **case, t=t, item=item, amount=amount, present_value=value
            )


def _add_distribution(
    rows: Rows, segment: Segment, statement: EntryValuation, wanted: Distribution, case: dict
) -> None:
    for quantity, measures in distribute_present_values(statement, wanted):
        rows.add("distributions", segment, **case, quantity=quantity, **vars(measures))
        if measures.se is None or quantity != "benefits":
            continue
        if "percentiles" in wanted.model_fields_set:
            note_unresolved_percentiles(rows, segment, wanted.percentiles, wanted.paths)
        mean, exact = measures.value[0], statement.items["benefits"]
        if abs(mean - exact) > _MOST_ERRORS * measures.se[0] + _GRID_ERROR * exact:
            text = (
                f"At entry age {statement.entry_age:g}, the simulated lives' benefits average "
                f"{mean:.6g}, where their value is {exact:.6g}, so the distribution is unreliable. "
                "If claims are rare, raise `distribution.paths`."
            )
            rows.note(segment, "caution:simulation_astray", text)


def note_unresolved_percentiles(
    rows: Rows, segment: Segment, percentiles: Sequence[float], paths: int
) -> None:
    if left_out := [f"{level:g}%" for level in percentiles if not can_resolve(level, paths)]:
        text = (
            f"There is no percentile at {', '.join(left_out)}, since under {FEWEST_BEYOND} of the "
            f"{paths:,} paths lie beyond it. Raise `paths`."
        )
        rows.note(segment, "caution:too_few_paths", text)


def _add_items(
    rows: Rows, segment: Segment, items: dict[str, float], factors: dict[str, Array], case: dict
) -> None:
    values = np.array(list(items.values()))
    lower, upper = np.array([factors.get(item, (np.nan, np.nan)) for item in items]).T * values
    rows.add(
        "valuations", segment, **case, item=list(items), value=values, lower=lower, upper=upper
    )


def _compute_bands(
    rows: Rows, segment: Segment, contract: Contract, scenario: Scenario, draws: int
) -> list[dict[str, Array]]:
    if draws and contract.model.uncertain and scenario.percentile is None:
        try:
            return compute_band_factors(contract, scenario, draws)
        except InputError as error:
            text = (
                f"There are no bands, as a draw of the fitted rates is invalid: {error.faults[0]}"
            )
            rows.note(segment, "caution:no_bands", text)
    return [{}] * len(contract.ages)


def _add_cautions(rows: Rows, segment: Segment, contract: Contract, base: list[dict]) -> None:
    found = defaultdict(list)
    for age, items in zip(contract.ages, base, strict=True):
        for caution in list_contract_cautions(contract, age, items):
            found[caution].append(age)
    for (topic, text), ages in found.items():
        rows.note(segment, f"caution:{topic}", f"At {_describe_entry_ages(ages)}, {text}.")


def _describe_entry_ages(ages: list[float]) -> str:
    if len(ages) > 3 and (np.diff(ages) == 1).all():
        return f"entry ages {ages[0]:g} to {ages[-1]:g}"
    return f"entry age{'s' * (len(ages) > 1)} {', '.join(f'{age:g}' for age in ages)}"
