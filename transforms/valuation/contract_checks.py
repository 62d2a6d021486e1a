"""Faults in a contract's terms, and cautions about terms that are valid but may surprise."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...errors import suggest
from ..multistate.annual import AnnualModel
from ..multistate.model import Model, is_whole
from ..rates.domain import SLACK
from ..variation import Variation
from .contract import Contract
from .streams import Stream
from .terms import Annuity, Endowment, LumpSum


def find_contract_faults(contract: Contract) -> list[str]:
    if unknown := list(_find_unknown_states(contract)):
        return unknown
    faults = [*_check_clocks(contract), *_check_claims(contract), *_check_expenses(contract)]
    for stream in contract.stated_streams:
        faults += [f"{_name_key(stream)}: {fault}" for fault in _check_payable(contract, stream)]
    for name, scenario in contract.scenarios.items():
        held = scenario.hold == "incidence"
        known, trends = _list_stressable(contract.model, held)
        faults += [
            f"scenarios.{name}.{key}: {'with incidence held, ' * held}the contract does not depend "
            f"on a rate '{rate}'. {suggest(rate, known)}"
            for key in ("scale", "scale_q")
            for rate in getattr(scenario, key)
            if rate not in known
        ]
        faults += [
            f"scenarios.{name}.long_term_rate_shift: the contract does not depend on a trend "
            f"'{trend}' that has a long-term rate, as apci has. {suggest(trend, trends)}"
            for trend in scenario.long_term_rate_shift
            if trend not in trends
        ]
        if min(contract.interest.spot_rates) + scenario.interest_shift <= -0.5:
            faults.append(f"scenarios.{name}.interest_shift: write one point lower as -0.01.")
    return faults


class _StressRecorder(dict[str, float]):
    """Stresses that change nothing, and keep the name of each rate or trend that asks for one."""

    def get(self, name: str, default: Any = None) -> Any:
        return self.setdefault(name, self[""])


def _list_stressable(model: Model, holds_incidence: bool) -> tuple[list[str], list[str]]:
    """The rates and the trends that a stress can reach, however deep in the model they lie."""
    rates, trends = _StressRecorder({"": 1.0}), _StressRecorder({"": 0.0})
    model.under(Variation(scales=rates, long_term_shifts=trends, holds_incidence=holds_incidence))
    return list(rates)[1:], list(trends)[1:]


def _name_key(stream: Stream) -> str:
    return f"benefits.{stream.name}" if stream.role == "benefit" else "premium"


def _find_unknown_states(contract: Contract) -> Iterator[str]:
    named: dict[str, Iterable[str | None]] = {
        "start": contract.head_counts or [contract.start_state]
    }
    if contract.premium is not None:
        named["premium.states"] = contract.premium.states or ()
    for name, terms in contract.benefits.items():
        named[f"benefits.{name}.claim_states"] = getattr(terms, "claim_states", None) or ()
        if isinstance(terms, LumpSum):
            named |= {
                f"benefits.{name}.from": terms.from_ or (),
                f"benefits.{name}.to": terms.to or (),
            }
        else:
            named[f"benefits.{name}.states"] = terms.states
    for key, states in named.items():
        for state in (str(state) for state in states if state not in contract.states):
            hint = suggest(state, contract.states)
            yield f"{key}: '{contract.model.name}' has no state '{state}'. {hint}"


def _check_clocks(contract: Contract) -> Iterator[str]:
    model = contract.model
    if model.years is None and contract.year is not None:
        yield f"year: '{model.name}' does not depend on the calendar year. Remove the key."
    if model.years is not None and contract.year is None:
        yield f"'{model.name}' depends on the calendar year. Give the `year` of entry."
    if contract.fractional and not isinstance(model, AnnualModel):
        yield (
            f"fractional: '{model.name}' is already in continuous time. Remove the key, or put it "
            "on a rate that is given as q."
        )
    if model.steps_per_year > 1 and contract.timed_states:
        yield (
            f"'{model.name}' is a chain of several steps a year, which does not follow the time "
            "spent in a state, as a deferred period or a limit on a benefit needs. Give those "
            'steps states of their own, or write intensities with kind = "continuous".'
        )
    starts = np.array(contract.states)[contract.start > 0]
    if contract.start_duration and not contract.timed_states.intersection(starts):
        yield "start_duration: nothing depends on the time spent in that state. Remove the key."


def _check_claims(contract: Contract) -> Iterator[str]:
    """A life has one duration, so a state that is reached within a claim can keep no other."""
    model = contract.model
    timed = {model.states[state] for state in model.timed_states}
    for claim in contract.claims:
        inner = {reached for _, reached in contract.list_moves_among(claim)}
        for state in sorted(inner & timed):
            yield (
                f"clock: the rates out of '{state}' depend on the time in that state, which cannot "
                "be followed beside the time in the claim. Give its early months a state of their "
                "own in place of `duration`, or remove `clock`."
            )
        for stream in contract.stated_streams:
            if not stream.depends_on_duration or stream.claim_states == claim:
                continue
            paying = {state for state in contract.states if stream.flag_states([state])}
            if paying & inner or (
                stream.claim_states in contract.claims and stream.claim_states & claim
            ):
                yield (
                    f"{_name_key(stream)}: it counts time otherwise than the claim in "
                    f'{", ".join(sorted(claim))} does. Give it clock = "claim" and those '
                    "`claim_states`, or value it as a contract of its own."
                )


def _check_expenses(contract: Contract) -> Iterator[str]:
    shares = contract.expenses
    if shares and contract.premium is None and (shares.premium_share or shares.first_year_share):
        yield "expenses: there is no premium to take a share of. Add `premium`, or drop the share."


def _check_payable(contract: Contract, stream: Stream) -> Iterator[str]:
    terms, model = stream.terms, contract.model
    if isinstance(terms, LumpSum) and not stream.flag_moves(model).any():
        moves = dict.fromkeys(f"{model.states[j]} to {model.states[k]}" for j, k in model.moves)
        yield f"'{model.name}' has no such direct move. Its moves are: {', '.join(moves)}."
    deferment, term = getattr(terms, "deferment", 0), contract.term or np.inf
    if deferment >= term or deferment + (terms.term or 0) > term + SLACK:
        yield f"it runs past the contract's term of {term:g}, which includes any deferment."
    if contract.until_age and terms.until_age and terms.until_age > contract.until_age:
        yield f"it runs past the contract's end, at age {contract.until_age:g}. Lower `until_age`."
    if isinstance(terms, Endowment) and stream.pays_at_maturity and contract.for_life:
        yield "an endowment needs an end. Give it, or the contract, a `term` or `until_age`."


def list_contract_cautions(
    contract: Contract, entry_age: float, values: dict[str, float]
) -> Iterator[tuple[str, str]]:
    """Topics and texts, at one entry age where the benefits have these `values`."""
    term = float(contract.terms(np.array(entry_age)))
    yield from (("late_premiums", t) for t in _warn_of_late_premiums(contract, entry_age, term))
    if contract.choose_model(contract.timeline(np.array([entry_age]))) is not contract.model:
        yield from (("recounted_lump_sums", t) for t in warn_of_recounted_lump_sums(contract))
    for stream in contract.stated_streams:
        first, last = stream.first(entry_age), stream.last(entry_age, term)
        if stream.role == "benefit" and values[stream.name] == 0:
            yield "never_paid", f"'{stream.name}' can never be paid, so it is worth 0"
        elif not contract.for_life and term + SLACK < stream.find_own_end(entry_age) < np.inf:
            yield "stops_early", f"'{stream.name}' stops early, when the contract ends"
        if (
            stream.payment_timing != "move"
            and stream.frequency
            and not isinstance(stream.terms, Endowment)
        ):
            ends = last < term or not contract.for_life
            if ends and last > first and not is_whole((last - first) * stream.frequency):
                paid = (
                    "a full instalment" if stream.payment_timing == "advance" else "no instalment"
                )
                text = f"the last period of '{stream.name}' is cut short, and has {paid}"
                yield "short_last_period", text


def warn_of_recounted_lump_sums(contract: Contract) -> Iterator[str]:
    """Where times within the year let a life move twice in it, which the yearly chain does not."""
    chain = contract.model
    if not isinstance(chain, AnnualModel):
        return
    form = chain.within_year(contract.fractional)
    if not any(reached in form.live for _, reached in form.moves):
        return
    left, reached = np.eye(len(chain.states))[np.transpose(chain.moves)]
    fix = "Set `fractional` to keep one move a year"
    if chain.embedded is None:
        fix = "Write the lives as continuous models to count every move alike"
    for stream in contract.stated_streams:
        # A sum that depends only on the states at a route's two ends is the same either way.
        paid = stream.flag_moves(chain)
        levels = np.linalg.lstsq(reached - left, paid, rcond=None)[0]
        if not np.allclose((reached - left) @ levels, paid):
            yield (
                f"times within the year let '{chain.name}' move twice in one, so '{stream.name}' "
                f"counts other moves than it does at whole years, and its value differs. {fix}"
            )


def _warn_of_late_premiums(contract: Contract, entry_age: float, term: float) -> Iterator[str]:
    """Premiums run to the contract's end by default, which is easily overlooked."""
    *benefits, premium = contract.stated_streams
    if premium.role != "premium" or premium.has_own_end:
        return
    fix = "Give `premium` a `term` or `until_age`"
    if max(stream.last(entry_age, term) for stream in benefits) < term - SLACK:
        yield f"premiums go on after the last benefit has ended. {fix}"
    paying = premium.flag_states(contract.states)
    for stream in benefits:
        deferred = isinstance(stream.terms, Annuity) and SLACK < stream.first(entry_age) < term
        if deferred and stream.flag_states(contract.states) @ paying:
            yield f"premiums go on while '{stream.name}' is being paid. {fix}"
