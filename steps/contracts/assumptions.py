"""The defaults that move a contract's premium, in words."""

from collections.abc import Iterator

import numpy as np

from ...transforms.valuation.contract import Contract
from ...transforms.valuation.streams import Stream
from ...transforms.valuation.terms import Annuity, Instalments, LumpSum, Premium
from .general_form import ContractEntry, ModelContract
from .short_forms import LifeAnnuity


def list_assumptions(contract: Contract, entry: ContractEntry) -> Iterator[str]:
    if isinstance(entry, ModelContract):
        yield from _describe_start(contract, entry)
    stated = 1 if isinstance(entry, LifeAnnuity) else len(contract.benefits)
    for stream in contract.streams[:stated]:
        yield from _describe_benefit(contract, stream)
    if isinstance(entry, LifeAnnuity):
        yield from _describe_pension(entry)
    if contract.premium is not None:
        yield from _describe_premium(contract, entry.premium or Premium())
    if contract.model.forces.from_prevalence:
        yield from _describe_derived_scenarios(contract)
    curve = contract.interest
    if not curve.flat and contract.terms(np.array(contract.ages)).max() > curve.maturities[-1]:
        rate, years = curve.spot_rates[-1], curve.maturities[-1]
        yield f"The spot rate stays at {rate:g} after {years:g} years."


def _describe_derived_scenarios(contract: Contract) -> Iterator[str]:
    for name, scenario in contract.scenarios.items():
        stressed = [*scenario.scale, *scenario.scale_q, *scenario.long_term_rate_shift]
        moves, rates = [s for s in stressed if "." in s], [s for s in stressed if "." not in s]
        if rates and "hold" not in scenario.model_fields_set:
            yield (
                f"Scenario '{name}' keeps the prevalence, so incidence is derived again under the "
                f'stress on {_quote(rates)}. To keep incidence instead, write hold = "incidence".'
            )
        if moves:
            yield (
                f"Scenario '{name}' stresses {_quote(moves)} in the derived matrices, where "
                "staying takes the remainder, so the prevalence is no longer met."
            )


def _describe_start(contract: Contract, entry: ModelContract) -> Iterator[str]:
    live = {contract.model.states[state] for state in contract.model.live}
    if entry.start is None and len(live) > 1:
        yield f"Lives enter in '{contract.first_state}', the model's first state (`start`)."
    starts = [state for state, lives in zip(contract.states, contract.start, strict=True) if lives]
    timed = [state for state in starts if state in contract.timed_states - {contract.states[0]}]
    if timed and "start_duration" not in entry.model_fields_set:
        yield f"Lives that enter in {_quote(timed)} have just arrived (`start_duration`)."


def _describe_benefit(contract: Contract, stream: Stream) -> Iterator[str]:
    name, terms, given = stream.name, stream.terms, stream.terms.model_fields_set
    if isinstance(terms, Annuity) and (defaults := _list_instalment_defaults(terms)):
        yield f"'{name}' is paid {', '.join(defaults)}."
    if isinstance(terms, LumpSum) and "frequency" not in given:
        yield f"'{name}' is paid at the end of the year in which it arises (`frequency`)."
    if stream.depends_on_duration and "clock" not in given:
        paying = [state for state in contract.states if stream.flag_states([state])]
        if moves := contract.list_moves_among(paying):
            yield (
                f"A move from '{moves[0][0]}' to '{moves[0][1]}' begins a new stay for '{name}', "
                'so any deferred period and limit start again. clock = "claim" gives one of each.'
            )
    if contract.term and (deferment := getattr(terms, "deferment", 0)) and not terms.term:
        yield (
            f"The term of {contract.term:g} years includes the deferment, so '{name}' runs for "
            f"{contract.term - deferment:g}."
        )


def _describe_pension(entry: LifeAnnuity) -> Iterator[str]:
    if entry.vests_later:
        yield "Nothing is paid on a death before the annuity starts."
    if (spouse := entry.spouse) is None:
        return
    yield "Every annuitant has a spouse at entry, and their lives are independent."
    if "age_gap" not in spouse.model_fields_set:
        yield "The spouse is as old as the annuitant (`age_gap`)."
    if entry.guarantee_years and "overlap" not in spouse.model_fields_set:
        yield "The reversion is paid only once the guarantee has ended (`overlap`)."


def _describe_premium(contract: Contract, given: Premium) -> Iterator[str]:
    stream = contract.stated_streams[-1]
    defaults = _list_instalment_defaults(given)
    if given.states is None and len(contract.states) > 2:
        paying = [state for state in contract.states if stream.flag_states([state])]
        defaults.append(f"only in {_quote(paying)} (`states`)")
    if given.term is None and given.until_age is None:
        end = "the annuity starts" if stream.has_own_end else "the contract ends"
        defaults.append(f"until {end} (`term`)")
    if defaults:
        yield f"Premiums are due {', '.join(defaults)}."


def _list_instalment_defaults(terms: Instalments) -> list[str]:
    words = {"frequency": "once a year", "timing": "in advance"}
    unstated = [] if terms.frequency == "continuous" else words.keys() - terms.model_fields_set
    return [f"{words[key]} (`{key}`)" for key in sorted(unstated)]


def _quote(states: list[str]) -> str:
    return " or ".join(f"'{state}'" for state in states)
